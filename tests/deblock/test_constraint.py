"""Every coefficient of the result lies in its quantisation interval."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.fft import dctn

from rrc_gpu.backends import select_backend
from rrc_gpu.io.formats.jpeg.coefficients import open_bitstream
from rrc_gpu.jpeg.deblocker import deblocker_for
from rrc_gpu.jpeg.files import picture_of
from rrc_gpu.presets.deblocking import PRESETS
from tests.support import rms

from .support import colour, compress, grey, plain_decode, restore, sampled, text_page


def excursions(jpeg, recipe, strength=1.0):
    """For each component, how many steps each coefficient lies from its level."""
    picture = picture_of(open_bitstream(jpeg))
    planes = deblocker_for(select_backend("cpu", 1), recipe, strength).restore_components(picture)
    for plane, component in zip(planes, picture.components, strict=True):
        blocks = plane.astype(float).reshape(len(plane) // 8, 8, -1, 8).swapaxes(1, 2)
        steps = dctn(blocks, axes=(2, 3), norm="ortho") / component.table
        yield np.abs(steps - component.levels), component.levels


@given(
    content=st.sampled_from(["photo", "text", "noise", "binary"]),
    shape=st.tuples(st.integers(1, 28), st.integers(1, 28)),
    quality=st.integers(1, 100),
    sampling=st.sampled_from(["grey", "444", "422", "420", "440", "411"]),
    preset=st.sampled_from(list(PRESETS)),
    strength=st.sampled_from([0.3, 1.0, 50.0]),
)
def test_coefficients_stay_in_their_intervals(
    with_jpeglib, content, shape, quality, sampling, preset, strength
):
    noise = np.random.default_rng(quality).integers(0, 256, (*shape, 3), np.uint8)
    text = np.dstack([text_page(80, 64)[14 : 14 + shape[0], 14 : 14 + shape[1]]] * 3)
    image = {"photo": colour(*shape), "text": text, "noise": noise, "binary": noise // 128 * 255}
    if sampling == "grey":
        jpeg = compress(image[content][..., 1], quality)
    else:
        jpeg = sampled(image[content], quality, sampling)
    for distance, _ in excursions(jpeg, PRESETS[preset], strength):
        assert distance.max() <= 0.5 + 1e-3


@pytest.mark.parametrize("soft", [False, True])
def test_the_recipes_widths_are_reached_and_kept(with_jpeglib, soft):
    recipe = replace(PRESETS["fast"], width=0.1, zero_width=0.05, soft=soft)
    [(distance, levels)] = excursions(compress(grey(), 20), recipe)
    assert distance[levels != 0].max() == pytest.approx(0.1, abs=2e-3)
    assert distance[levels == 0].max() == pytest.approx(0.05, abs=2e-3)


@pytest.mark.slow
def test_numpy_agrees_with_the_native_core():
    jpeg = compress(colour(32, 40), 20)
    result = restore(jpeg, backend="numpy")[0]
    assert rms(result, restore(jpeg)[0]) < 0.25 * rms(result, plain_decode(jpeg))
