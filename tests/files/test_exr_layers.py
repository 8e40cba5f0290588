"""Which layers of a render are light, and how they go with their alpha."""

import numpy as np
import OpenEXR
import pytest

from tests.files.samples import read_exr, rgb, write_exr
from tests.jobs.conftest import cli as cli
from tests.support import rms

QUICK = "--preset", "draft", "--sigma", 0.1


def restored_layers(cli, tmp_path, layers, **header):
    channels = {name: plane for layer in layers for name, plane in rgb(layer).items()}
    before = read_exr(write_exr(tmp_path / "a.exr", ("", channels), **header))
    result = cli("denoise", "a.exr", "-o", "b.exr", *QUICK)
    after = read_exr("b.exr")
    return [
        n for n in layers if not np.array_equal(after["", f"{n}R"], before["", f"{n}R"])
    ], result


def test_the_view_is_not_the_layer_and_a_lamp_is_not_a_position(cli, tmp_path):
    light = [
        "",
        "right.",
        "spec.right.",
        "pointLight1.",
        "RGBA_point2.",
        "View.Combined_spot.right.",
    ]
    data = ["normals.right.", "View.Normal.right.", "point.", "light_mask.", "diffuse_albedo."]
    restored, result = restored_layers(cli, tmp_path, light + data, multiView=["left", "right"])
    assert restored == light
    assert "layers restored: 'main', " in result.err and "copied: 'View.Normal" in result.err


def test_a_cryptomatte_is_known_by_its_header(cli, tmp_path):
    header = {"cryptomatte/0a1b2c3/name": "things"}
    layers = ["", "things.", "things00.", "things01.", "thingsToo."]
    assert restored_layers(cli, tmp_path, layers, **header)[0] == ["", "thingsToo."]


def test_a_file_that_calls_itself_data_is_no_picture(cli, tmp_path):
    write_exr(tmp_path / "a.exr", ("", rgb()), colorInteropID="data")
    assert "not a picture" in cli("denoise", "a.exr").err


def test_the_digest_of_the_old_pixels_goes(cli, tmp_path):
    header = {"oiio:SHA-1": "A" * 40, "comments": f"oiio:SHA-1={'A' * 40} wood"}
    restored_layers(cli, tmp_path, [""], **header)
    result = OpenEXR.File("b.exr").header()
    assert "oiio:SHA-1" not in result and result["comments"] == "wood"


@pytest.mark.parametrize(("layer", "name"), [("", "A"), ("fg.", "fg.alpha"), ("fg.spec.", "fg.A")])
def test_colour_stays_consistent_with_a_noisy_alpha(cli, tmp_path, layer, name):
    random, cover = (
        np.random.default_rng(2),
        np.linspace(-0.3, 1.3, 96).clip(0, 1) * np.ones((96, 1)),
    )
    alpha = (random.binomial(12, cover) / 12).astype("f4")
    light = (0.5 * alpha * random.normal(1, 0.1, (3, 96, 96))).astype("f4")
    channels = {layer + c: plane for c, plane in zip("RGB", light, strict=True)} | {name: alpha}
    write_exr(tmp_path / "a.exr", ("", channels))
    cli("denoise", "a.exr", "-o", "b.exr", "--preset", "draft")
    result = read_exr("b.exr")
    np.testing.assert_array_equal(result["", name], alpha)
    after, before = (rms(c + 0.5 * (1 - alpha), 0.5) for c in (result["", f"{layer}R"], light[0]))
    assert after < before / 2
