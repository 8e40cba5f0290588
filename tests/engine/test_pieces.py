"""Pieces cover an array exactly once, and read their halos."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from rrc_gpu.planes.pieces import ALIGNMENT, cut, sliding


@given(
    st.tuples(st.integers(1, 60), st.integers(1, 400), st.integers(1, 400)),
    st.tuples(st.integers(0, 5), st.integers(8, 40), st.integers(8, 40)),
    st.integers(20_000, 1_000_000),
)
def test_each_pixel_is_kept_once_with_its_halo_around_it(shape, halo, most):
    counts = np.zeros((shape[0], 1, *shape[1:]), "u1")
    for piece in cut(shape, halo, most):
        piece.of(counts)[piece.slices("own")] += 1
        assert not np.mod(piece.origin, ALIGNMENT).any()
        for (read, kept), reach, side in zip(piece.spans, halo, shape, strict=True):
            assert read.start <= max(kept.start - reach, 0)
            assert read.stop == min(kept.stop + reach, side)
    assert (counts == 1).all()


@given(st.integers(1, 200), st.integers(8, 50), st.integers(0, 3))
def test_sliding_pieces_give_each_item_once(count, length, halo):
    pieces = list(sliding(range(count), lambda _: length, halo))
    assert [item for held, own in pieces for item in held[own]] == list(range(count))
    assert max(len(held) for held, _ in pieces) <= length
