import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rrc_gpu.backends.driver import dense_ended_axis, grid_axis, run_pass
from rrc_gpu.backends.interface import GroupSpec
from rrc_gpu.backends.reference import NumpyBackend
from tests.support import add_noise, grey_photo


class Cramped(NumpyBackend):
    """Starts with one strip for the whole image, and has memory for `room` references."""

    def __init__(self, room):
        self.room = room

    def strip_size(self, planes, spec):
        return 10**6

    def filter(self, planes, grid, *rest):
        if len(grid.rows) * len(grid.columns) > self.room:
            raise MemoryError
        super().filter(planes, grid, *rest)


def one_pass(backend, progress=None):
    planes = add_noise(grey_photo(40, 44), 20)[None]
    grid = backend.grid(grid_axis(40, 4, 2), grid_axis(44, 4, 2))
    spec = GroupSpec(4, 8, 3, (3.0,), 4)
    return run_pass(backend, planes, grid, np.float32(20), np.float32(99), spec, progress=progress)


@pytest.mark.parametrize("room", [64, 130, 200])
def test_bands_shrink_when_memory_runs_out_and_the_bits_stay(room):
    fractions = []
    np.testing.assert_array_equal(one_pass(Cramped(room), fractions.append), one_pass(Cramped(999)))
    assert len(fractions) > 1
    assert fractions == sorted(set(fractions))
    assert fractions[-1] == 1


def test_running_out_of_memory_on_one_tile_is_an_error():
    with pytest.raises(MemoryError):
        one_pass(Cramped(10))


@given(st.integers(1, 16), st.integers(0, 40), st.integers(1, 20), st.integers(0, 15))
def test_references_cover_every_pixel(patch, extra, stride, shift):
    side = patch + extra
    for axis in grid_axis(side, patch, stride, shift), dense_ended_axis(side, patch, stride):
        assert (np.diff(axis) > 0).all()
        assert set((axis[:, None] + np.arange(patch)).ravel()) == set(range(side))
