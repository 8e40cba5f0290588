"""Calls that were probably meant otherwise, and the commands that are suggested for them."""

import os
import subprocess
from pathlib import Path
from types import SimpleNamespace

import imagecodecs
import nibabel
import numpy as np
import pytest

from rrc_gpu.cli import hints
from tests.jobs.support import COMMAND, QUICK, noisy_pixels, save_photo, save_photos


def suggested(text):
    """The suggested command's arguments, as bash reads them."""
    (line,) = [line for line in text.splitlines() if "; try: " in line]
    script = "rrc-gpu() { printf '%s\\0' \"$@\"; }; " + line.partition("; try: ")[2]
    words = subprocess.run(["bash", "-c", script], capture_output=True, check=True).stdout
    return os.fsdecode(words).split("\0")[:-1]


@pytest.mark.parametrize("command", ["denoise", "deblock"])
@pytest.mark.parametrize(
    ("given", "meant"),
    [
        (["a.jpg", "b.png"], ["a.jpg", "-o", "b.png"]),
        (["a.jpg", "it's $HOME; é.png"], ["a.jpg", "-o", "it's $HOME; é.png"]),
        (["a.jpg", "fast", "--preset", "fast"], ["a.jpg", "-o", "fast", "--preset", "fast"]),
        (["--", "a.jpg", "-b.png"], ["-o", "./-b.png", "--", "a.jpg"]),
        (["in", "out"], ["in", "-o", "out"]),
        (["a.jpg", "in", "v1.2/"], ["a.jpg", "in", "-o", "v1.2/"]),
    ],
)
def test_a_forgotten_o_gets_a_command_that_works(cli, command, given, meant):
    save_photo(Path("a.jpg"), quality=90)
    save_photos(Path("in"), 1)
    result = cli(command, *given)
    assert (result.status, result.out) == (1, "")
    assert "needs -o" in result.err.splitlines()[0]
    assert list(Path().rglob("*.de*ed.png"))  # the inputs that exist are still restored
    assert suggested(result.err) == [command, *meant]
    assert cli(command, *meant).status == 0 and Path(meant[meant.index("-o") + 1]).exists()


@pytest.mark.parametrize("given", [("-", "b.png"), ("a.png", "-"), ("a.png", "-q", "b.png")])
def test_a_forgotten_o_in_a_call_that_cannot_run(cli, given):
    save_photo(Path("a.png"))
    assert suggested(cli("denoise", *given).err) == ["denoise", *given[:-1], "-o", given[-1]]


def test_a_name_that_cannot_be_printed_gets_advice_but_no_command(cli):
    result = cli("denoise", save_photo(Path("a.png")), "b\n\x1b.png")
    assert "b\\n\\x1b.png does not exist, and an output needs -o before it\n" in result.err


def test_windows_gets_double_quotes(monkeypatch):
    monkeypatch.setattr(hints, "os", SimpleNamespace(name="nt"))
    assert hints.with_command("x", ["C:\\a.png", "b&c"]) == 'x; try: rrc-gpu C:\\a.png "b&c"'
    assert hints.with_command("x", ["%PATH%.png"]) == "x"


def test_two_files_that_exist_are_two_inputs(cli):
    files = save_photos(Path(), 2)
    before = files[1].read_bytes()
    result = cli("denoise", *files, "-q", "--overwrite", *QUICK)
    assert (result.status, result.err) == (0, "")
    assert len(list(Path().glob("*.denoised.png"))) == 2 and files[1].read_bytes() == before
    assert "-o" not in cli("denoise", files[0], "000.denoised.png", "--resume", *QUICK).err


def test_an_earlier_result_is_a_second_input_with_a_warning(cli):
    cli("denoise", save_photo(Path("a.png")), "-o", "b.png", "--resume", *QUICK)
    before = Path("b.png").read_bytes()
    result = cli("denoise", "a.png", "b.png", *QUICK)
    assert result.status == 0 and result.err.startswith("rrc-gpu: warning: b.png was made from")
    assert suggested(result.err) == ["denoise", "a.png", "-o", "b.png", *QUICK]
    assert Path("b.denoised.png").exists() and Path("b.png").read_bytes() == before


@pytest.mark.parametrize(("name", "make"), [("out", Path.mkdir), ("b.png", Path.touch)])
def test_an_empty_last_input_gets_a_warning(cli, name, make):
    make(Path(name))
    result = cli("denoise", save_photo(Path("a.png")), name, *QUICK)
    assert result.status == 1 and suggested(result.err)[2:4] == ["-o", name]


@pytest.mark.parametrize("rest", [["*.tif"], ["b.heic"], ["in", "b.png"], ["b.png", "-o", "out"]])
def test_a_missing_input_that_cannot_be_the_output_only_fails_itself(cli, rest):
    save_photos(Path("in"), 1)
    result = cli("denoise", save_photo(Path("a.png")), *rest, *QUICK)
    assert result.status == 1 and "a.png -> " in result.err and "needs -o" not in result.err


def test_heavily_compressed_jpegs_get_one_hint_for_the_job(cli):
    for name, quality in ("a.jpg", 95), ("b c.jpg", 20), ("d.jpg", 10):
        save_photo(Path("-in", name), quality=quality)
    result = cli("denoise", "./-in", "--json", *QUICK)
    assert result.statuses == ["done"] * 3 and "deblock" not in result.out
    assert "(quality 20)" in result.err
    assert suggested(result.err) == ["deblock", "./-in/b c.jpg"]


@pytest.mark.parametrize(
    ("command", "quality", "flags", "hinted"),
    [
        ("denoise", 50, [], True),
        ("denoise", 51, [], False),
        ("denoise", 20, ["-q"], False),
        ("deblock", 20, [], False),
    ],
)
def test_who_gets_the_hint(cli, command, quality, flags, hinted):
    result = cli(command, save_photo(Path("a.jpg"), quality=quality), *flags)
    assert result.status == 0 and ("hint" in result.err) == hinted


@pytest.mark.parametrize("kind", [{"lossless": True}, {"level": 20, "bitspersample": 12}])
def test_lossless_and_12_bit_jpegs_get_no_hint(cli, kind):
    pixels = noisy_pixels().astype("u2") * 16 if "level" in kind else noisy_pixels()
    Path("a.jpg").write_bytes(imagecodecs.jpeg8_encode(pixels, **kind))
    result = cli("denoise", "a.jpg", *QUICK)
    assert result.status == 0 and "hint" not in result.err


def test_the_hint_stays_out_of_a_piped_picture(tmp_path):
    jpeg = save_photo(tmp_path / "a.jpg", quality=20).read_bytes()
    result = subprocess.run([*COMMAND, "denoise", "-", *QUICK], input=jpeg, capture_output=True)
    assert result.stdout.endswith(b"IEND\xaeB`\x82")
    assert suggested(result.stderr.decode()) == ["deblock", "-"]


@pytest.mark.parametrize(
    ("offset", "flags", "hints"), [(0, [], 1), (0, ["--noise", "rician"], 0), (-500, [], 0)]
)
def test_what_may_be_magnitude_mri_gets_one_hint(cli, offset, flags, hints):
    volume = np.abs(np.random.default_rng(0).normal(90, 9, (40, 40, 3))) + offset
    Path("in").mkdir()
    for name in "a.nii", "b.nii":
        nibabel.save(nibabel.Nifti1Image(volume.astype("f"), np.eye(4)), Path("in", name))
    result = cli("denoise", "in", "-o", "out", "--preset", "draft", *flags)
    assert result.status == 0 and result.err.count("is magnitude MRI, --noise rician") == hints
