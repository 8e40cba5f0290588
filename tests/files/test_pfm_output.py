import numpy as np
import tifffile
from PIL import Image

from rrc_gpu.cli import main

RAMP = np.arange(6, dtype=np.float32).reshape(2, 3)


def test_another_dtype_gets_another_format(tmp_path):
    Image.fromarray(RAMP).save(tmp_path / "a.pfm")
    assert main(["denoise", str(tmp_path / "a.pfm"), "--sigma", "0", "--dtype", "uint8"]) == 0
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "a.denoised.tif"), RAMP)


def test_a_turned_picture_is_written_upright(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", RAMP, extratags=[(274, "H", 1, 3)])
    assert (
        main(["denoise", str(tmp_path / "a.tif"), "--sigma", "0", "-o", str(tmp_path / "b.pfm")])
        == 0
    )
    np.testing.assert_array_equal(Image.open(tmp_path / "b.pfm"), RAMP[::-1, ::-1])
