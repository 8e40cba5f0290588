"""Each operation gives one result, whether an array is in memory, lazy, in a file or in a store."""

import io
import tempfile
from contextlib import chdir
from functools import partial
from typing import NamedTuple

import dask.array as da
import numpy as np
import pytest
import tifffile
import zarr
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from PIL import Image
from scipy import ndimage

import rrc_gpu
from rrc_gpu.cli import main
from rrc_gpu.engine import lazy
from rrc_gpu.engine.running import Running
from rrc_gpu.jobs.stores import regions
from rrc_gpu.operations.deblocking import Deblock
from tests.support import add_noise, photograph

SIGMA = 10
SEAM = {"denoise": 2.0, "deblur": 2.0, "deblock": 3.5, "restore": 4.0}
"""The most by which any row, column or frame may differ from the whole's, as a root mean square."""


class Case(NamedTuple):
    axes: str
    sides: tuple[int, ...]
    flags: str
    options: dict


CASES = {
    "denoise": Case("yx", (170, 260), "", {}),
    "denoise with sigma": Case("cyx", (2, 150, 200), "--sigma 10", {"sigma": SIGMA}),
    "denoise a stack": Case("zyx", (8, 40, 230), "", {}),
    "denoise a deep stack": Case("zyx", (70, 32, 40), "", {}),
    "deblur": Case("yx", (100, 400), "--psf 1", {"psf": 1}),
    "deblur a volume": Case("zyx", (6, 32, 380), "--psf 0.6,1,1", {"psf": (0.6, 1, 1)}),
    "deblock": Case("yx", (96, 700), "", {}),
    "restore": Case("yx", (96, 1100), "", {}),
    "restore a stack": Case("zyx", (8, 40, 230), "", {}),
}


def degraded(command, shape, seed):
    height, width = shape[-2:]
    scene = np.roll(np.tile(photograph("camera"), 3), seed, (0, 1))[:height, :width]
    if command == "deblock":
        Image.fromarray(scene).save(file := io.BytesIO(), "JPEG", quality=20)
        return np.asarray(Image.open(file))[seed % 8 :, seed % 5 :]
    if command == "restore" and len(shape) == 2:
        grainy = add_noise(scene, 2 * SIGMA, seed).clip(0, 255).astype("u1")
        Image.fromarray(grainy).save(file := io.BytesIO(), "JPEG", quality=70)
        return np.asarray(Image.open(file))
    scene = ndimage.gaussian_filter(300.0 + scene, 1.0 * (command == "deblur"))
    return add_noise(np.broadcast_to(scene, shape), SIGMA, seed).round().astype("u2")


def through_files(words, pixels, axes, chunks):
    tifffile.imwrite("a.tif", pixels, imagej=True, metadata={"axes": axes.upper()})
    zarr.create_array("a.zarr", data=pixels, chunks=chunks, dimension_names=list(axes))
    for suffix in (".tif", ".zarr"):
        assert main([*words, "-q", "--preset", "draft", f"a{suffix}", "-o", f"b{suffix}"]) == 0
    return tifffile.imread("b.tif"), zarr.open_array("b.zarr")[:]


def worst_line(first, second):
    squares = np.square(first.astype(float) - second)
    others = (tuple({*range(squares.ndim)} - {axis}) for axis in range(squares.ndim))
    return max(squares.mean(axis=axes).max() for axes in others) ** 0.5


@pytest.mark.parametrize("name", CASES)
@settings(max_examples=2, phases=[Phase.generate])
@given(seed=st.integers(0, 400), side=st.integers(48, 120))
def test_every_container_gives_the_same(name, seed, side):
    (axes, shape, flags, options), command = CASES[name], name.split()[0]
    pixels = degraded(command, shape, seed)
    chunks = tuple(side if axis in "yx" else 16 for axis in axes)
    named = {f"{role}_axis": 0 for role, axis in (("channel", "c"), ("stack", "z")) if axis in axes}
    function = "denoise" if name == "restore a stack" else command  # which does no more to one
    restore = partial(getattr(rrc_gpu, function), preset="draft", **named, **options)
    whole = restore(pixels)
    with pytest.MonkeyPatch.context() as patch, tempfile.TemporaryDirectory() as folder:
        patch.setattr(lazy, "_LEAST_SIDE_IN_HALOS", 1)
        patch.setattr(regions, "_PIECE_SAMPLES", 50_000)
        with chdir(folder):
            file, store = through_files([command, *flags.split()], pixels, axes, chunks)
        source = da.from_array(pixels, chunks)
        results = [store, np.asarray(restore(source))]
        if command == "deblock":  # its function computes a lazy array whole
            operation = Deblock(preset="draft")
            results += [lazy.restore_lazily(operation, source, None, (None, None), Running())]
        assert max(worst_line(whole, np.asarray(each)) for each in results) < SEAM[command]
    np.testing.assert_array_equal(file, whole)
    assert worst_line(whole, pixels) > 2 * max(worst_line(whole, each) for each in (store, file))


@pytest.mark.parametrize("flags", ["denoise", "denoise --stack frames", "deblur --psf 1"])
@pytest.mark.parametrize(
    ("axes", "outer"), [("yxc", (3,)), ("yxc", (5,)), ("cyx", (3,)), ("tzyx", (3, 5))], ids=str
)
def test_a_tiff_and_a_store_group_their_channels_alike(tmp_path, monkeypatch, flags, axes, outer):
    monkeypatch.chdir(tmp_path)
    pixels = degraded("denoise", (*outer, 48, 56), 150)
    if axes == "yxc":
        pixels = np.moveaxis(pixels, 0, -1)
        tifffile.imwrite("a.tif", pixels, photometric="minisblack", planarconfig="contig")
    else:
        tifffile.imwrite("a.tif", pixels, imagej=True, metadata={"axes": axes.upper()})
    zarr.create_array("a.zarr", data=pixels, dimension_names=list(axes))
    for suffix in (".tif", ".zarr"):
        assert main([*flags.split(), "--preset", "draft", f"a{suffix}", "-o", f"b{suffix}"]) == 0
    np.testing.assert_array_equal(tifffile.imread("b.tif"), zarr.open_array("b.zarr")[:])
