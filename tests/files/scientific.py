"""Small FITS, NIfTI and MRC files, as their own libraries write them.

`python -m tests.files.scientific FOLDER FIRST_SEED COUNT` reads and writes damaged copies of them.
"""

import faulthandler
import gzip
import os
import random
import resource
import sys
from collections import Counter
from pathlib import Path

import mrcfile
import nibabel
import numpy as np
from astropy.io import fits

from rrc_gpu.errors import ImageFileError
from rrc_gpu.io.reading import open_image
from rrc_gpu.io.writing import write_image
from tests.files.mutations import mutated

AFFINE = np.array([[0, -2, 0, 9], [1.5, 0, 0, -4], [0, 0, 3, 7], [0, 0, 0, 1]])


def values(shape, dtype):
    return np.random.default_rng(0).uniform(1, 120, shape).astype(dtype)


def with_cards(hdu, **cards):
    hdu.header.update(OBJECT="M 13", CRVAL1=250.4226, **cards)
    return hdu


def write_fits(path, *hdus):
    first = [] if isinstance(hdus[0], fits.PrimaryHDU) else [fits.PrimaryHDU()]
    fits.HDUList([*first, *hdus]).writeto(path, checksum=True)
    return path


def write_nifti(path, data, kind=nibabel.Nifti1Image, order="<", scaling=None):
    image = kind(data, AFFINE, kind.header_class(endianness=order), dtype=data.dtype)
    image.header.extensions.append(nibabel.nifti1.Nifti1Extension("comment", b"a remark"))
    if scaling:
        image.header.set_slope_inter(*scaling)
    image.to_filename(path)
    return path


def write_mrc(path, data, image_stack=False):
    with mrcfile.new(path, data, compression="gzip" if path.suffix == ".gz" else None) as file:
        if image_stack:
            file.set_image_stack()
        file.voxel_size, file.header.origin = (1.5, 2, 2.5), (3, 4, 5)
        file.set_extended_header(np.frombuffer(b"extended" * 10, "V1"))
        file.header.exttyp = b"CCP4"
        file.add_label("a label")
    return path


def write_variety(folder):
    flat, cube = (18, 20), (3, 18, 20)
    holed = values(flat, "f4")
    holed[3:6, 4:9] = np.nan
    for dtype in ("u1", "i1", "u2", "i4", "u8", "f8"):
        write_fits(folder / f"{dtype}.fits", with_cards(fits.PrimaryHDU(values(flat, dtype))))
    scaling = {"BSCALE": 0.25, "BZERO": -7.5, "BLANK": 50}
    write_fits(folder / "blank.fit", with_cards(fits.PrimaryHDU(values(cube, "i2")), **scaling))
    write_fits(
        folder / "several.fits.gz",
        with_cards(fits.PrimaryHDU(holed)),
        fits.BinTableHDU.from_columns([fits.Column("flux", "E", array=np.arange(5))]),
        fits.ImageHDU(values((2, 3, 9, 11), "i2"), name="CUBE"),
        fits.ImageHDU(values(flat, "u1"), name="DQ"),
        fits.CompImageHDU(values(flat, "u2")),
        fits.ImageHDU(values(30, "f4"), name="SPECTRUM"),
    )
    for method in ("RICE_1", "GZIP_1", "GZIP_2", "PLIO_1", "HCOMPRESS_1", "NOCOMPRESS"):
        tiled = fits.CompImageHDU(values(cube, "i2"), compression_type=method)
        write_fits(folder / f"{method}.fits.fz", with_cards(tiled))
    deep = fits.CompImageHDU(values(cube, "i4"), tile_shape=(2, 7, 8))
    write_fits(folder / "deep.fits", with_cards(deep, **scaling))
    write_fits(folder / "quantised.fits", fits.CompImageHDU(holed))
    write_nifti(folder / "big.nii", values(cube, ">i2"), order=">", scaling=(0.3, -11))
    write_nifti(folder / "time.nii.gz", values((12, 10, 4, 2), "f4"))
    write_nifti(folder / "two.nii", values(cube, "u2"), nibabel.Nifti2Image)
    write_nifti(folder / "sagittal.nii", values((1, 18, 20), "f8"), scaling=(2, 0))
    write_nifti(
        folder / "rgb.nii", values((*cube, 3), "u1").view([(c, "u1") for c in "RGB"])[..., 0]
    )
    for dtype in ("i1", "u2", ">i2", "f2"):
        write_mrc(folder / f"mode-{dtype[-2:]}.mrc", values(cube, dtype))
    write_mrc(folder / "image.map.gz", values(flat, "f4"))
    write_mrc(folder / "particles.mrcs", values(cube, "f4"), image_stack=True)
    write_mrc(folder / "volumes.rec", values((2, *cube), "f4"))
    return sorted(folder.iterdir())


def damaged(data, generator):
    if data.startswith(b"\x1f\x8b") and generator.random() < 0.8:  # get past the checksum
        return gzip.compress(damaged(gzip.decompress(data), generator), 1)
    # `mutated` favours the start, and most of a FITS file's cards and tiles lie further on.
    starts = range(0, len(data.rstrip(b"\0")), 80) if data.startswith(b"SIMPLE") else [0]
    start = generator.choice([n for n in starts if data[n : n + 80].strip()])
    return data[:start] + mutated(data[start:], generator)


def run(folder, seeds):
    outcomes, source = Counter(), folder / "damaged"
    for path in write_variety(folder):
        for seed in seeds:
            source.write_bytes(damaged(path.read_bytes(), random.Random(f"{path.name} {seed}")))
            (folder / "current").write_text(f"{path.name} {seed}")
            faulthandler.dump_traceback_later(60, exit=True)
            try:
                with open_image(source, max_pixels=1_000_000) as image:
                    output = folder / f"out{image.lossless_suffix}"
                    write_image(output, image, image.frames())
                output.unlink()
                outcomes["read"] += 1
            except ImageFileError as error:
                assert len(str(error).splitlines()) == 1
                assert not [*folder.glob("out*"), *folder.glob(".*")]
                outcomes["refused"] += 1
    return outcomes


if __name__ == "__main__":
    os.fsync = lambda descriptor: None  # waiting for the disk would take most of the time
    resource.setrlimit(resource.RLIMIT_AS, (1 << 30, 1 << 30))
    first, count = map(int, sys.argv[2:])
    found = run(Path(sys.argv[1]), range(first, first + count))
    print(found["read"], found["refused"])
