"""A result that its type cannot hold is announced."""

import numpy as np
import pytest
from astropy.io import fits
from scipy import ndimage

from tests.files.samples import write_dicom
from tests.jobs.conftest import cli as cli

WORDS = "--psf", 1.5, "--sigma", 2, "--preset", "draft", "-q"


def spot(peak):
    light = ndimage.gaussian_filter(np.pad([[1.0]], 16), 1.5)
    return 100 + light * (peak / light.max())


@pytest.mark.parametrize("dtype", ["u2", "f2"])
def test_a_sharpened_spot_is_cut_at_the_top_and_not_hollowed(cli, dtype):
    np.save("a.npy", spot(50_000).astype(dtype))
    assert "clipped; --dtype float32" in cli("deblur", "a.npy", "-o", "b.npy", *WORDS).err
    assert np.load("b.npy")[16, 16] > 65_000
    assert cli("deblur", "a.npy", "-o", "c.npy", "--dtype", "float32", *WORDS).err == ""


def test_a_files_own_limits_count_too(cli, tmp_path):
    unit = fits.PrimaryHDU(spot(3000))
    unit.scale("int16", bscale=0.1, bzero=0)
    unit.writeto("a.fits")
    write_dicom(tmp_path / "a.dcm", spot(3000).astype("u2"), BitsStored=12, HighBit=11)
    (tmp_path / "a.pgm").write_bytes(b"P5 33 33 4095\n" + spot(3000).astype(">u2").tobytes())
    for name in ("a.fits", "a.dcm", "a.pgm"):
        assert "clipped" in cli("deblur", name, *WORDS).err


def test_a_decimal_comma_in_a_width_is_pointed_out(cli):
    np.save("a.npy", spot(100))
    assert "1.5 has a point" in cli("deblur", "a.npy", "--psf", "1,5", *WORDS[2:]).err
