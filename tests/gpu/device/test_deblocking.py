"""The GPU deblocks files and arrays as the CPU does."""

import numpy as np
import pytest

import rrc_gpu
from tests.support import colour_photo, slow_except

from .support import assert_same_change, colour, decoded, grey, jpeg, textured

pytestmark = pytest.mark.gpu

FILES = {
    "grey": lambda: (jpeg(textured(grey())), {}),
    # Over the paper's many passes, `textured` drifts too far even between the CPU's own targets.
    "paper": lambda: (jpeg(colour_photo(27, 35), "L"), {"preset": "paper"}),
    "4:2:0": lambda: (jpeg(textured(colour(56))[:50], subsampling="4:2:0"), {}),
    "4:2:2": lambda: (jpeg(textured(colour(35))[:27], subsampling="4:2:2"), {"preset": "fast"}),
    "CMYK": lambda: (jpeg(textured(colour(35))[:27], "CMYK"), {"preset": "fast"}),
    "saved twice": lambda: (
        jpeg(decoded(jpeg(textured(colour(96)))), quality=95),
        {"preset": "fast"},
    ),
}


@pytest.mark.parametrize("name", slow_except(FILES, "4:2:0"))
def test_a_file(name):
    data, options = FILES[name]()
    found, wanted = (rrc_gpu.deblock(data, backend=each, **options) for each in ("cuda", "cpu"))
    assert_same_change(found, wanted, decoded(data))


@pytest.mark.slow
@pytest.mark.parametrize("mode", ["L", "RGB"])
@pytest.mark.parametrize(("quality", "dtype"), [(None, np.uint8), (20, np.float32)])
def test_a_device_array(cupy, mode, quality, dtype):
    image = decoded(jpeg(textured(colour(96)), mode)).astype(dtype)
    options = {"quality": quality, "preset": "fast", "channel_axis": -1 if mode == "RGB" else None}
    found = rrc_gpu.deblock(cupy.asarray(image), backend="cuda", **options).get()
    assert_same_change(found, rrc_gpu.deblock(image, backend="cpu", **options), image)
