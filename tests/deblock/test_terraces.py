"""The terraces of a JPEG's sky."""

import io

import numpy as np
import pytest
from PIL import Image

from rrc_gpu import deblock
from rrc_gpu.presets.deblocking import PRESETS
from rrc_gpu.presets.denoising import TUNED
from tests.noise.fields import to_bytes
from tests.support import psnr, slow_except

TUNED_NAMES = slow_except(list(TUNED), "draft", "balanced")


def jpeg_sky(quality):
    y, x = np.mgrid[:320, :320] / 320
    clean, file = (
        to_bytes([70, 110, 170] + (x * x + 0.7 * y)[..., None] * [70, 60, 35]),
        io.BytesIO(),
    )
    Image.fromarray(clean).save(file, "JPEG", quality=quality)
    return clean, file.getvalue(), np.asarray(Image.open(file))


@pytest.mark.parametrize("preset", TUNED_NAMES)
def test_a_jpeg_sky_loses_its_terraces(preset):
    clean, file, plain = jpeg_sky(10)
    assert psnr(deblock(file, preset=preset), clean) > psnr(plain, clean) + 4
    assert (
        psnr(deblock(plain, channel_axis=-1, quality=10, preset=preset), clean)
        > psnr(plain, clean) + 3
    )


def test_a_recipe_of_ones_own_keeps_its_widths():
    clean, file, plain = jpeg_sky(10)
    assert psnr(deblock(file, preset=PRESETS["draft"]), clean) < psnr(plain, clean) + 2
