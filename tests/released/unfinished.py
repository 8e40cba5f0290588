"""A store that a release left half finished. Public names and the `zarr` package only."""

import io
import os
from contextlib import chdir, redirect_stderr
from unittest import mock

import numpy as np
import zarr

from tests.released.cases import photo
from tests.released.command import call_script
from tests.support import add_noise

WORDS = "denoise", "a.zarr", "-o", "b.zarr", "--preset", "draft", "--resume"
SHAPE, CHUNKS = (2, 70, 16, 16), (1, 32, 16, 16)  # three regions, of both channels


def with_fixed_times(folder):
    """A workspace knows its input by the files' times, which git does not keep."""
    for path in (folder / "a.zarr").rglob("*"):
        os.utime(path, ns=(10**18, 10**18))


def write_half_finished(folder):
    scene = np.broadcast_to(photo("grey", 16, 16), SHAPE)
    pixels = add_noise(scene, 10).clip(0, 255).astype("u1")
    zarr.create_array(folder / "a.zarr", data=pixels, chunks=CHUNKS, dimension_names=list("czyx"))
    with_fixed_times(folder)
    write, written = zarr.Array.__setitem__, []

    def only_once(array, index, values):
        if written:
            raise MemoryError
        written.append(write(array, index, values))

    with (
        chdir(folder),
        redirect_stderr(io.StringIO()),
        mock.patch.object(zarr.Array, "__setitem__", only_once),
    ):
        assert call_script(*WORDS) == 1
