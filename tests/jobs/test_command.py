"""The command on one file: its flags, messages and exit statuses."""

import fcntl
import os
import pty
import struct
import sys
import termios
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image

import rrc_gpu
from rrc_gpu import backends
from rrc_gpu.backends.interface import RULES
from rrc_gpu.cli.messages import printable
from rrc_gpu.operations.denoising import NOISE_KINDS
from rrc_gpu.presets.recipe import PRESET_NAMES
from tests.jobs.support import COMMAND, QUICK, finish, noisy_pixels, save_photo, started
from tests.support import add_noise, colour_photo


def read(path):
    with Image.open(path) as image:
        return np.asarray(image)


def test_the_result_goes_beside_the_input_and_nothing_else_does(cli, tmp_path):
    save_photo(tmp_path / "a.png")
    result = cli("denoise", "a.png", *QUICK)
    assert (result.status, result.out) == (0, "")
    assert result.err.startswith("a.png -> a.denoised.png: ") and result.err.count("\n") == 1
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.denoised.png", "a.png"]
    expected = rrc_gpu.denoise(noisy_pixels(), 20, preset="fast")
    np.testing.assert_array_equal(read("a.denoised.png"), expected)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"noise": "poisson"},
        {"sigma": 20, "strength": 0.5},
        {"sigma": 20, "method": "wnnm"},
        {"sigma": 20, "preset": "best"},
    ],
)
def test_flags_mean_what_the_functions_keywords_mean(cli, tmp_path, options):
    save_photo(tmp_path / "a.png", side=48)
    flags = [text for name, value in options.items() for text in (f"--{name}", value)]
    assert cli("denoise", "a.png", "-o", "b.tif", *flags).status == 0
    expected = rrc_gpu.denoise(noisy_pixels(side=48), **options)
    np.testing.assert_array_equal(tifffile.imread("b.tif"), expected)


def test_deblocking_gives_a_lossless_file(cli, tmp_path):
    save_photo(tmp_path / "a.JPG", quality=20)
    result = cli("deblock", "a.JPG", "--json", "--preset", "fast", "--strength", "0.8")
    assert result.lines[0]["compression"]["quality"] == 20 and result.lines[0]["noise"] is None
    expected = rrc_gpu.deblock("a.JPG", preset="fast", strength=0.8)
    np.testing.assert_array_equal(read("a.deblocked.png"), expected)


def test_deblocking_an_image_that_never_was_a_jpeg_says_so_and_changes_nothing(cli, tmp_path):
    save_photo(tmp_path / "a.png", side=64)
    result = cli("deblock", "a.png", "--quiet")
    assert result.status == 0 and result.err.startswith("rrc-gpu: warning: a.png: ")
    np.testing.assert_array_equal(read("a.deblocked.png"), read("a.png"))
    assert cli("deblock", "a.png", "--quality", "10", "-o", "b.png").status == 0
    np.testing.assert_array_equal(read("b.png"), rrc_gpu.deblock(read("a.png"), quality=10))


def test_a_sigma_per_colour(cli):
    pixels = add_noise(colour_photo(24, 24), 10).clip(0, 255).astype(np.uint8)
    Image.fromarray(pixels).save("a.png")
    assert cli("denoise", "a.png", "--sigma", "5,10,20").status == 0
    expected = rrc_gpu.denoise(pixels, (5, 10, 20), channel_axis=-1)
    np.testing.assert_array_equal(read("a.denoised.png"), expected)
    result = cli("denoise", "a.png", "-o", "b.png", "--sigma", "5,10")
    assert result.status == 1 and "2 values, the image 3 channels" in result.err


def test_a_sigma_per_channel_of_a_stack(cli):
    stack = np.array(
        [[noisy_pixels(2 * time + channel) for channel in (0, 1)] for time in range(3)]
    )
    tifffile.imwrite("a.ome.tif", stack, metadata={"axes": "TCYX"})
    result = cli("denoise", "a.ome.tif", "--sigma", "0,20", "--json")
    expected = rrc_gpu.denoise(stack, (0, 20), channel_axis=1, stack_axis=0)
    np.testing.assert_array_equal(tifffile.imread("a.denoised.ome.tif"), expected)
    assert [frame["sigma"] for frame in result.lines[0]["per_frame"]] == [0, 20] * 3


def test_an_existing_file_is_replaced_only_with_overwrite(cli, tmp_path):
    save_photo(tmp_path / "a.png")
    Path("b.png").write_bytes(b"precious")
    result = cli("denoise", "a.png", "-o", "b.png", *QUICK)
    assert result.status == 1 and "--overwrite" in result.err
    assert Path("b.png").read_bytes() == b"precious"
    assert cli("denoise", "a.png", "-o", "b.png", "--overwrite", *QUICK).status == 0
    assert read("b.png").shape == (24, 24)


@pytest.mark.parametrize("output", ["a.png", "./sub/../a.png", ".", "soft.png", "hard.png"])
def test_the_input_is_never_replaced(cli, tmp_path, output):
    before = save_photo(tmp_path / "a.png").read_bytes()
    Path("sub").mkdir()
    Path("soft.png").symlink_to("a.png")
    Path("hard.png").hardlink_to("a.png")
    result = cli("denoise", "a.png", "-o", output, "--overwrite", *QUICK)
    assert result.status != 0 and "input" in result.err
    assert Path("a.png").read_bytes() == before


@pytest.mark.parametrize("content", [None, b"", b"not an image"])
def test_a_bad_input_gets_one_line_and_leaves_nothing(cli, content):
    if content is not None:
        Path("a.png").write_bytes(content)
    result = cli("denoise", "a.png", "-o", "out/b.png")
    assert result.status == 1 and not Path("out").exists()
    assert result.err.startswith("rrc-gpu: error: a.png: ") and result.err.count("\n") == 1
    assert result.err.count("a.png") == 1


def test_an_output_that_cannot_hold_the_data_is_refused_before_the_work(cli, monkeypatch):
    np.save("a.npy", noisy_pixels().astype(np.float32))
    monkeypatch.delattr("rrc_gpu.jobs.restoring.restore_frames")
    result = cli("denoise", "a.npy", "-o", "b.png")
    assert result.status == 1 and "float" in result.err


def test_an_output_folder_that_cannot_be_made(cli, tmp_path):
    save_photo(tmp_path / "a.png")
    result = cli("denoise", "a.png", "-o", "a.png/b.png", *QUICK)
    assert result.status == 1 and "the folder a.png cannot be made" in result.err


def test_the_pixel_limit(cli, tmp_path):
    save_photo(tmp_path / "a.png")
    assert "--max-pixels" in cli("denoise", "a.png", "--max-pixels", "500", *QUICK).err
    assert cli("denoise", "a.png", "--max-pixels", "1e3", *QUICK).status == 0


@pytest.mark.parametrize(
    "arguments",
    [
        (),
        ("polish", "a.png"),
        ("denoise",),
        ("denoise", ""),
        ("deblock", "a.png", "--quality", "0"),
        ("deblock", "a.png", "--sigma", "5"),
        *(
            ("denoise", "a.png", *flag)
            for flag in [
                ("-o", ""),
                ("-o", "b.gif"),
                ("--sigma", "-1"),
                ("--sigma", "nan"),
                ("--sigma", "5,"),
                ("--strength", "inf"),
                ("--workers", "0"),
                ("--preset", "slow"),
                ("--shard", "4/4"),
                ("--shard", "1"),
                ("--scheduler", "nowhere"),
                ("--over",),
            ]
        ),
    ],
)
def test_a_wrong_call_gets_one_line_and_status_2(cli, tmp_path, arguments):
    save_photo(tmp_path / "a.png")
    result = cli(*arguments)
    assert (result.status, result.out, result.err.count("\n")) == (2, "", 1)
    assert [path.name for path in tmp_path.iterdir()] == ["a.png"]


def test_names_are_printed_as_they_are_but_for_control_characters(cli, tmp_path):
    plain, hostile = "été [1] %s {x} 写真.png", "a\x1b[2J\n\u202e\udcff.png"
    for name in (plain, hostile):
        save_photo(tmp_path / name)
    result = cli("denoise", plain, hostile, "--json", *QUICK)
    assert result.status == 0 and plain in result.err
    assert r"a\x1b[2J\n\u202e\udcff.png" in result.err and "\x1b" not in result.err + result.out
    assert [line["input"] for line in result.lines] == [plain, hostile]
    assert printable("\x07\x9b\u2028") == r"\x07\x9b\u2028"


def test_falling_back_to_numpy_is_one_plain_line(cli, tmp_path, monkeypatch):
    def only_numpy(name, *options, real=backends._open):
        if name != "numpy":
            raise rrc_gpu.BackendUnavailableError("it was not built")
        return real(name, *options)

    monkeypatch.setattr(backends, "_open", only_numpy)
    for name in ("a.png", "b.png"):
        save_photo(tmp_path / name, side=10)
    result = cli("denoise", "a.png", "b.png", "--quiet", "--json", *QUICK)
    assert result.err.startswith("rrc-gpu: warning: running on NumPy")
    assert result.err.count("\n") == 1
    assert [line["backend"] for line in result.lines] == ["numpy"] * 2
    named = cli("denoise", "a.png", "-o", "c.png", "--backend", "cpu")
    assert (named.status, named.err) == (2, "rrc-gpu: error: it was not built\n")


def test_a_warning_names_the_file_that_caused_it(cli, tmp_path):
    save_photo(tmp_path / "a.png")
    for name in ("b", "c"):
        np.save(name, noisy_pixels() / 255)
    result = cli("denoise", "a.png", "b.npy", "c.npy", "--quiet", "--json", *QUICK)
    assert [len(line["warnings"]) for line in result.lines] == [0, 1, 1]
    assert [line.split(": ")[2] for line in result.err.splitlines()] == ["b.npy", "c.npy"]


def test_the_choices_are_those_of_the_library(cli, capsys):
    with pytest.raises(SystemExit):
        cli("denoise", "--help")
    text = capsys.readouterr().out
    for choices in (PRESET_NAMES, NOISE_KINDS, RULES, ("auto", *backends.BACKEND_NAMES)):
        assert "{" + ",".join(choices) + "}" in text


def test_help_lists_every_command_and_imports_nothing_heavy():
    with started(sys.executable, "-X", "importtime", "-m", "rrc_gpu", "--help") as process:
        result = finish(process)
    assert result.status == 0
    for command in ("denoise", "deblock", "estimate", "compare", "inspect", "doctor"):
        assert f"    {command} " in result.out
    imported = {line.rpartition("|")[2].strip() for line in result.err.splitlines()}
    assert "argparse" in imported and not imported & {"numpy", "PIL", "tqdm", "dask"}


def test_version():
    with started(*COMMAND, "--version") as process:
        name, version = finish(process).out.split()
    assert name == "rrc-gpu" and version[0].isdigit()


@pytest.mark.parametrize("columns", [100, 0])
def test_a_terminal_gets_a_bar_with_the_time_left(tmp_path, columns):
    for number in range(2):
        save_photo(tmp_path / f"{number}.png", side=256)
    ours, theirs = pty.openpty()
    fcntl.ioctl(theirs, termios.TIOCSWINSZ, struct.pack("4H", columns // 4, columns, 0, 0))
    shown = b""
    with started(*COMMAND, "denoise", tmp_path, *QUICK, stderr=theirs) as process:
        os.close(theirs)
        with suppress(OSError):
            while data := os.read(ours, 4096):
                shown += data
        assert finish(process).status == 0
    os.close(ours)
    assert b"%|" in shown and b"1/2 files, 00:" in shown and b" left" in shown
