"""Small DICOM, OpenEXR and Zarr files, as their own libraries write them.

`python -m tests.files.samples FOLDER FIRST_SEED COUNT` restores damaged copies of them.
"""

import contextlib
import io
import os
import random
import resource
import shutil
import sys
from collections import Counter
from pathlib import Path

import imagecodecs
import numpy as np
import OpenEXR
import pydicom
import zarr
from pydicom import uid
from pydicom.encaps import encapsulate

from rrc_gpu.cli import main
from tests.files.mutations import mutated

PATIENT = "Ribeiro^Confidential"
CODECS = {
    uid.JPEGLosslessSV1: lambda pixels: imagecodecs.jpeg8_encode(
        pixels, lossless=True, bitspersample=8 * pixels.itemsize
    ),
    uid.JPEGLSLossless: imagecodecs.jpegls_encode,
    uid.JPEG2000Lossless: lambda pixels: imagecodecs.jpeg2k_encode(pixels, codecformat="j2k"),
}
SYNTAXES = (
    *(uid.ExplicitVRLittleEndian, uid.ImplicitVRLittleEndian, uid.ExplicitVRBigEndian),
    *(uid.DeflatedExplicitVRLittleEndian, uid.RLELossless, *CODECS),
)


def noisy(shape, dtype="u2", seed=0):
    return np.random.default_rng(seed).normal(100, 10, shape).astype(dtype)


def write_dicom(path, pixels, syntax=uid.ExplicitVRLittleEndian, depth=0.0, series=1, **tags):
    dataset = pydicom.Dataset()
    dataset.SOPClassUID, dataset.PatientName = uid.CTImageStorage, PATIENT
    dataset.SeriesInstanceUID, dataset.ImageType = (
        f"1.2.3.{series}",
        ["ORIGINAL", "PRIMARY", "AXIAL"],
    )
    # The slices are coronal, so that their order is not that of the last coordinate.
    dataset.ImageOrientationPatient = [1, 0, 0, 0, 0, -1]
    dataset.ImagePositionPatient = [-5, depth, 7]
    colour = "RGB" if pixels.shape[-1] == 3 else "MONOCHROME2"
    dataset.set_pixel_data(pixels, colour, 8 * pixels.itemsize, generate_instance_uid=False)
    if syntax == uid.RLELossless:
        dataset.compress(syntax, encoding_plugin="pydicom")
    elif syntax in CODECS:
        frames = pixels if "NumberOfFrames" in dataset else [pixels]
        dataset.PixelData = encapsulate([bytes(CODECS[syntax](frame)) for frame in frames])
    elif syntax == uid.ExplicitVRBigEndian:
        dataset.PixelData = pixels.byteswap().tobytes()
    dataset.file_meta.TransferSyntaxUID = syntax
    dataset.SOPInstanceUID = uid.generate_uid(entropy_srcs=[path.name, str(series)])
    dataset.update(tags)
    path.parent.mkdir(parents=True, exist_ok=True)
    pydicom.dcmwrite(path, dataset, enforce_file_format=True)
    return path


def write_exr(path, *parts, **header):
    """Each part is a name and its channels."""
    header = {"type": OpenEXR.scanlineimage, "compression": OpenEXR.PIZ_COMPRESSION} | header
    made = [OpenEXR.Part(dict(header), dict(channels), name) for name, channels in parts]
    OpenEXR.File(made).write(str(path))
    return path


def read_exr(path):
    image = OpenEXR.File(str(path), separate_channels=True)
    return {(p.name(), name): c.pixels for p in image.parts for name, c in p.channels.items()}


def rgb(prefix="", shape=(24, 28), dtype="f2"):
    return {prefix + name: noisy(shape, dtype, seed) / 100 for seed, name in enumerate("RGB")}


def write_ome_zarr(path, pixels, axes="zyx", version="0.5", chunks=None, shards=None, labels=True):
    """With a level of half the height and width."""
    kinds = {"t": "time", "c": "channel"}

    def image(group, values, **more):
        datasets = []
        for level in range(2):
            own = values[..., :: 2**level, :: 2**level]
            naming = {"dimension_names": list(axes), "shards": shards} if version == "0.5" else {}
            group.create_array(str(level), data=own, chunks=chunks or own.shape, **naming)
            scale = [0.5 * 2**level if axis in "yx" else 1.0 for axis in axes]
            steps = [{"type": "scale", "scale": scale}]
            datasets.append({"path": str(level), "coordinateTransformations": steps})
        named = [{"name": axis, "type": kinds.get(axis, "space")} for axis in axes]
        own_version = {"version": version} if version == "0.4" else {}
        describe(group, multiscales=[{"axes": named, "datasets": datasets} | own_version], **more)

    def describe(group, **fields):
        group.attrs.update({"ome": fields | {"version": version}} if version == "0.5" else fields)

    root = zarr.open_group(path, mode="w", zarr_format=3 if version == "0.5" else 2)
    image(root, pixels)
    if labels:
        describe(group := root.create_group("labels"), labels=["cells"])
        label = {"image-label": {"colors": [{"label-value": 1, "rgba": [255, 0, 0, 255]}]}}
        image(group.create_group("cells"), noisy(pixels.shape, "u1", 5), **label)
    return path


def write_variety(folder):
    for number, syntax in enumerate(SYNTAXES):
        write_dicom(folder / f"{number}.dcm", noisy((2, 18, 20)), syntax, RescaleSlope=2)
    write_dicom(folder / "rgb.dcm", noisy((18, 20, 3), "u1"))
    write_exr(folder / "parts.exr", ("left", rgb()), ("depth", {"Z": noisy((24, 28), "f4")}))
    for version in ("0.4", "0.5"):
        write_ome_zarr(
            folder / f"{version}.zarr", noisy((2, 18, 20)), version=version, labels=False
        )
    return sorted(folder.iterdir())


def run(folder, seeds):
    outcomes = Counter()
    (folder / "sound").mkdir()
    for sound in write_variety(folder / "sound"):
        for seed in seeds:
            generator, work = random.Random(f"{sound.name} {seed}"), folder / "work"
            shutil.rmtree(work, ignore_errors=True)
            work.mkdir()
            source = victim = (shutil.copytree if sound.is_dir() else shutil.copy)(
                sound, work / sound.name
            )
            if source.is_dir():
                victim = generator.choice(sorted(p for p in source.rglob("*") if p.is_file()))
            data = victim.read_bytes()
            start = generator.choice([0, generator.randrange(len(data))])
            victim.write_bytes(data[:start] + mutated(data[start:], generator))
            flags = "--sigma", "5", "--preset", "draft", "--max-pixels", "1e6", "--quiet"
            with contextlib.redirect_stderr(io.StringIO()) as printed:
                status = main(["denoise", str(source), *flags])
            lines, case = printed.getvalue().splitlines(), (sound.name, seed, printed.getvalue())
            assert "Confidential" not in printed.getvalue(), case
            if status:
                assert len(errors := [line for line in lines if ": error: " in line]) == 1, case
                assert all(line.startswith("rrc-gpu: ") for line in lines), case
                assert sound.name in errors[0] and "Error: " not in errors[0], case
                assert [path.name for path in work.iterdir()] == [sound.name], case
            outcomes["refused" if status else "restored"] += 1
    return outcomes


if __name__ == "__main__":
    os.fsync = lambda descriptor: None
    resource.setrlimit(resource.RLIMIT_DATA, (1 << 30, 1 << 30))
    first, count = map(int, sys.argv[2:])
    found = run(Path(sys.argv[1]), range(first, first + count))
    print(found["restored"], found["refused"])
