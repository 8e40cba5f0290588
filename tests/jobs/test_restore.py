"""`restore`, the outputs' format, and `--chroma`."""

import subprocess
import sys
from pathlib import Path

import imagecodecs
import numpy as np
import pytest
import tifffile
from PIL import Image

import rrc_gpu
from rrc_gpu.planes.colour import OPPONENT
from tests.support import add_noise, photograph, psnr, rms

CLEAN = np.asarray(Image.fromarray(photograph("astronaut")[:320, 80:400]).reduce(2))
NOISY = add_noise(CLEAN, 15).round().clip(0, 255).astype(np.uint8)
DRAFT = "--preset", "draft"


def save(name, pixels, **options):
    Path(name).parent.mkdir(exist_ok=True)
    Image.fromarray(pixels).save(name, **options)


def load(name):
    return np.asarray(Image.open(name))


@pytest.fixture
def folder(cli):
    save("in/clean.png", CLEAN)
    save("in/fine.JPG", CLEAN, quality=95)
    save("in/noisy.png", NOISY)
    save("in/blocky.jpg", CLEAN, quality=20)
    save("in/both.jpg", NOISY, quality=70)
    save("in/resaved.png", load("in/blocky.jpg"))


def test_each_file_gets_what_it_needs(cli, folder):
    result = cli("restore", "in", "--json", *DRAFT)
    lines = {Path(line["input"]).stem: line for line in result.lines}
    assert {name: line["steps"] for name, line in lines.items()} == {
        "clean": [],
        "noisy": ["denoise"],
        "both": ["deblock", "denoise"],
        **{name: ["deblock"] for name in ("fine", "blocky", "resaved")},
    }
    assert lines["both"]["compression"]["quality"] == 70 and lines["both"]["noise"]["sigma"] > 3
    assert "nothing to do" in result.err and "4:2:0), then denoised (" in result.err
    assert "warning" not in result.err
    np.testing.assert_array_equal(load("in/clean.restored.png"), CLEAN)
    both, options = load("in/both.restored.png"), {"channel_axis": -1, "preset": "draft"}
    np.testing.assert_array_equal(both, rrc_gpu.restore("in/both.jpg", **options))
    others = (
        rrc_gpu.denoise(load("in/both.jpg"), **options),
        rrc_gpu.deblock("in/both.jpg", **options),
    )
    assert psnr(CLEAN, both) > max(psnr(CLEAN, each) for each in others)
    assert set(cli("restore", "in", "--json", "--resume", *DRAFT).statuses) == {"skipped"}


def test_every_kind_of_jpeg_and_a_stack_come_through(cli):
    save("in/grey.jpg", NOISY[..., 1], quality=40)
    Image.fromarray(NOISY).convert("CMYK").save("in/cmyk.jpg", quality=40)
    save("in/two.mpo", CLEAN, save_all=True, append_images=[Image.fromarray(CLEAN)], quality=30)
    Path("in/lossless.jpg").write_bytes(
        imagecodecs.jpeg8_encode(NOISY[..., 1].copy(), lossless=True)
    )
    tifffile.imwrite("in/stack.tif", add_noise(np.stack([CLEAN[..., 1]] * 5), 15))
    lines = cli("restore", "in", "-o", "out", "--json", *DRAFT).lines
    assert [line["steps"][0] for line in lines] == [*["deblock"] * 2, *["denoise"] * 2, "deblock"]
    assert psnr(CLEAN[..., 1], tifffile.imread("out/stack.tif")) > 33


def test_progress_rises_to_one(cli, folder):
    rrc_gpu.restore(Path("in/both.jpg").read_bytes(), preset="draft", progress=(seen := []).append)
    assert seen == sorted(seen) and len(seen) > 4 and seen[0] < 0.4 and seen[-1] == 1


def test_old_pickles_do_not_displace_the_function():
    script = "import rrc_gpu.restore.noise.model, rrc_gpu; assert callable(rrc_gpu.restore)"
    subprocess.run([sys.executable, "-c", script], check=True)


@pytest.mark.parametrize("command", ["restore", "denoise"])
def test_the_same_format_copies_what_needs_nothing(cli, folder, command):
    save("in/old.gif", NOISY[..., 1])
    result = cli(command, "in", "-o", "out", "--format", "same", "--removed", "gone", *DRAFT)
    assert result.status == 0 and "old.gif: its format cannot be written" in result.err
    pairs = [(path, "out" / path.relative_to("in")) for path in Path("in").glob("*.*[gG]")]
    copied = {path.stem for path, out in pairs if path.read_bytes() == out.read_bytes()}
    assert copied == {"fine", *(["blocky", "resaved"] if command == "denoise" else ["clean"])}
    assert result.err.count("copied as it is") == len(copied)
    assert (
        Image.open("out/both.jpg").format == "JPEG" and not tifffile.imread("gone/fine.tif").any()
    )
    assert psnr(CLEAN, load("out/both.jpg")) > psnr(CLEAN, load("in/both.jpg")) + 2
    again = cli(command, "in", "-o", "out", "--format", "same", "--resume", "--json", *DRAFT)
    assert set(again.statuses) == {"skipped"}


def test_the_same_format_never_lands_on_its_input(cli, folder):
    before = Path("in/both.jpg").read_bytes()
    assert cli("restore", "in", "-o", "in", "--format", "same", "--overwrite").status == 2
    assert Path("in/both.jpg").read_bytes() == before


@pytest.mark.parametrize("suffix", ["jpg", "webp"])
def test_a_lower_quality_gives_a_smaller_file(cli, suffix):
    alpha = [np.arange(160, dtype=np.uint8) + 0 * NOISY[..., 0] + 1] * (suffix == "webp")
    save("a.png", np.dstack([NOISY, *alpha]))
    for name, flags in ("fine", ()), ("small", ("--jpeg-quality", 60)):
        assert (
            cli("denoise", "a.png", "-o", name, "--format", suffix.upper(), *flags, *DRAFT).status
            == 0
        )
    fine, small = (Path(name, f"a.{suffix}") for name in ("fine", "small"))
    assert small.stat().st_size < fine.stat().st_size / 2
    assert psnr(load(fine), load(small)) > 30


@pytest.mark.parametrize(
    "flags",
    ["--format gif", "--format tif -o b.png", "--format same -o b.png", "--jpeg-quality 80"],
)
def test_a_format_that_cannot_hold_is_refused_first(cli, flags):
    save("a.png", NOISY)
    result = cli("restore", "a.png", *flags.split())
    assert (result.status, result.err.count("\n"), len(list(Path().iterdir()))) == (2, 1, 1)


@pytest.mark.parametrize(
    "options", [{}, {"sigma": 15}, {"sigma": 15, "stack_axis": 0}], ids=["blind", "batch", "stack"]
)
def test_chroma_takes_blotches_and_leaves_grain(options):
    noisy = add_noise(np.stack([CLEAN] * 2), 15)

    def left(**more):
        result = rrc_gpu.denoise(noisy, channel_axis=-1, preset="draft", **options, **more)
        return ((result - CLEAN) @ np.transpose(OPPONENT)).std(axis=(0, 1, 2))

    gentle, both = left(strength=0.3), left(strength=0.3, chroma=3)
    assert abs(both[0] - gentle[0]) < 0.5 and both[0] > 10 and max(both[1:] / gentle[1:]) < 0.5
    np.testing.assert_allclose(left(chroma=0)[1:], 15, rtol=0.03)


def test_chroma_reaches_a_videos_planes(cli):
    frames = add_noise(np.full((4, 3, 64, 64), 128), 10).round().astype(np.uint8)
    body = b"".join(b"FRAME\n" + frame.tobytes() for frame in frames)
    Path("a.y4m").write_bytes(b"YUV4MPEG2 W64 H64 F25:1 Ip C444\n" + body)
    cli("denoise", "a.y4m", "--sigma", 10, "--strength", 0.25, "--chroma", 4, *DRAFT)
    last = np.frombuffer(Path("a.denoised.y4m").read_bytes()[-3 * 64 * 64 :], np.uint8).reshape(
        3, -1
    )
    assert rms(last[0], 128.0) > 7 and rms(last[1:], 128.0) < 2
