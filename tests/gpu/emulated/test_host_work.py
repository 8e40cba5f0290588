"""How much the host does for one call. Small frames would otherwise leave a GPU idle."""

from typing import NamedTuple

import numpy as np
import pytest

import rrc_gpu
from rrc_gpu.backends.cuda import launcher
from rrc_gpu.noise.parts import Noise
from tests.support import add_noise, colour_photo, grey_photo

from .support import QUICK, SIGMA, noisy

# The row follows from `quantiles` and `fit_gain`. No other kernel steers the host.
IDLE = (
    "search",
    "filter",
    "average",
    "residual_power",
    "scale",
    "scale_sigma",
    "mix",
    "noise_left",
    "add_change",
)


class Work(NamedTuple):
    calls: int
    operations: int
    launches: int
    distinct: int
    waits: int


def work_of(machine, image, *sigma, **options):
    """On a device of an RTX 4090's size, to which nothing has been uploaded yet."""
    launcher._uploaded.cache_clear()
    machine.reset(idle_kernels=(*IDLE, *["formula"] * bool(sigma)))  # blind, one gives an index
    rrc_gpu.denoise(image, *sigma, **options)
    operations, distinct = machine.operations, set(machine.operations) - {None}
    return Work(machine.calls, len(operations), len(machine.launches), len(distinct), machine.waits)


@pytest.fixture(autouse=True)
def large_device(machine, monkeypatch):
    monkeypatch.setattr(launcher, "_limits", lambda *_: (128, machine.shared_limit))


def photos(cupy, colour, count, dtype=np.float32):
    clean = (colour_photo if colour else grey_photo)(256, 256)
    frames = np.stack([add_noise(clean, 25, seed) for seed in range(count)])
    return cupy.asarray(frames.clip(0, 255).astype(dtype)), {"channel_axis": -1} if colour else {}


@pytest.mark.parametrize(("colour", "dtype"), [(False, np.float32), (True, np.uint8)])
def test_a_frame_takes_few_calls_and_a_batch_hardly_more(cupy, machine, colour, dtype):
    frames, options = photos(cupy, colour, 8, dtype)
    one, eight = (work_of(machine, image, 25, **options) for image in (frames[0], frames))
    assert one.operations <= one.calls <= 450
    assert one.launches <= 220  # four levels of a pyramid, and four of faint things
    assert one.distinct <= 24
    assert one.waits <= 4
    assert all(many <= 1.5 * few for few, many in zip(one, eight, strict=True)), (one, eight)


@pytest.mark.parametrize("colour", [False, True])
def test_blind_denoising_seldom_waits(cupy, machine, colour):
    frames, options = photos(cupy, colour, 1)
    assert work_of(machine, frames[0, :64, :64], **options).waits <= 4


@pytest.mark.filterwarnings("ignore::rrc_gpu.RestorationWarning")
def test_more_bands_take_no_more_waits(cupy, machine):
    def waits(count):
        bands = np.stack([add_noise(grey_photo(32, 32), 5, seed) for seed in range(count)])
        noise = rrc_gpu.NoiseModel((Noise((5.0,)),) * count)
        return work_of(machine, cupy.asarray(bands), channel_axis=0, noise=noise).waits

    assert waits(4) == waits(16) <= 4


def test_the_counter_misses_no_work_and_counts_no_view(cupy, machine):
    array = cupy.asarray(np.ones((2, 3), np.float32))
    array[0].reshape(3, 1).swapaxes(0, 1), cupy.empty(3), cupy.ascontiguousarray(array)
    assert machine.operations == [None]
    array + 1, array + 2, array + array, array.astype(np.float64) + 1, array.T.reshape(-1)
    array[0] = array[[1]][0]
    assert (len(machine.operations), len(set(machine.operations) - {None})) == (10, 7)


def test_grids_and_windows_are_uploaded_once(cupy, machine):
    image, sigma = cupy.asarray(noisy()), cupy.asarray(SIGMA)
    rrc_gpu.denoise(image, sigma, preset=QUICK)
    machine.reset()
    rrc_gpu.denoise(image, sigma, preset=QUICK)
    assert machine.launches
    assert machine.uploaded_bytes == 0


def test_a_batch_is_cut_to_fit_the_free_memory(cupy, machine):
    frames = cupy.asarray(np.stack([noisy() * gain for gain in (1, 2, 3, 4, 5)]))
    whole = rrc_gpu.denoise(frames, SIGMA, preset=QUICK).get()
    machine.reset(free_bytes=50_000)
    fractions = []
    cut = rrc_gpu.denoise(frames, SIGMA, preset=QUICK, progress=fractions.append).get()
    assert sum(each.kernel.startswith("scale<") for each in machine.launches) == 3
    assert fractions == sorted(fractions)
    np.testing.assert_array_equal(cut, whole)
