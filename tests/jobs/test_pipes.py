"""`-` as the input and the output, and video."""

import io
import json
import os
import shutil
import signal
import subprocess
import sys

import numpy as np
import pytest
from PIL import Image

from tests.jobs.support import (
    COMMAND,
    PATIENCE,
    QUICK,
    files_in,
    finish,
    noisy_pixels,
    save_photo,
    started,
    wait_until,
)

HEADER = b"YUV4MPEG2 W24 H24 F25:1 Ip C420jpeg\n"
FFMPEG = ("ffmpeg", "-v", "error")
posix_only = pytest.mark.skipif(sys.platform == "win32", reason="needs signals and terminals")


def frames(count):
    planes = (noisy_pixels(3 * t + c, 12 if c else 24) for t in range(count) for c in range(3))
    return b"".join(b"FRAME\n" * (len(plane) == 24) + plane.tobytes() for plane in planes)


def piping(folder, *arguments, **options):
    return started(*COMMAND, *arguments, cwd=folder, stdin=subprocess.PIPE, text=False, **options)


def through(folder, data, *arguments):
    with piping(folder, *arguments) as process:
        out, err = process.communicate(data, timeout=PATIENCE)
    return process.returncode, out, err.decode()


@pytest.mark.parametrize(
    ("command", "name", "flags"), [("denoise", "a.png", QUICK), ("deblock", "a.jpg", ())]
)
def test_a_picture_comes_out_as_its_file_would(cli, tmp_path, command, name, flags):
    data = save_photo(tmp_path / name).read_bytes()
    status, out, err = through(tmp_path, data, command, "-", "-o", "-", "--json", "--quiet", *flags)
    assert (status, json.loads(err)["output"], list(files_in(tmp_path))) == (0, "-", [name])
    cli(command, name, "-o", "b.png", *flags)
    np.testing.assert_array_equal(Image.open(io.BytesIO(out)), Image.open("b.png"))


def test_a_video_gives_the_same_in_3d_from_a_pipe_and_a_file(cli, tmp_path):
    (tmp_path / "a.y4m").write_bytes(data := HEADER + frames(6))
    flags = (*QUICK, "--sigma", "20,0,20")
    status, out, err = through(tmp_path, data, "denoise", "-", "--stack", "joint", *flags)
    assert (status, len(out)) == (0, len(data))
    assert "6 frames" in err
    assert out[-288:-144] == data[-288:-144]  # Cb
    assert len(cli("denoise", "a.y4m", "--json", *flags).lines[0]["per_frame"]) == 18
    cli("denoise", "a.y4m", "-o", "apart.y4m", "--stack", "frames", *flags)
    made = files_in(tmp_path)
    assert made["a.denoised.y4m"] == out != made["apart.y4m"]


@pytest.mark.slow
def test_a_model_measured_on_a_pipe_serves_the_video(cli, tmp_path):
    (tmp_path / "a.y4m").write_bytes(data := HEADER + frames(4))
    assert through(tmp_path, data, "estimate", "-", "-o", "noise.json")[0] == 0
    assert (
        json.loads((tmp_path / "noise.json").read_text())
        == (cli("estimate", "a.y4m", "--json").lines[0]["noise"])
    )
    assert "a.y4m, frame 4, Cr: " in cli("estimate", "a.y4m").out
    assert cli("denoise", "a.y4m", "--noise", "noise.json", "--preset", "fast").status == 0


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (HEADER + frames(3)[:-9], "the file is truncated in frame 3"),
        (b"P5 4 4 255\n123", "the file is truncated"),
        (b"", "the file is empty"),
    ],
    ids=["video", "picture", "nothing"],
)
@pytest.mark.slow
def test_a_cut_input_gives_one_line_and_no_file(tmp_path, data, cause):
    result = through(tmp_path, data, "denoise", "-", "-o", "b.y4m", *QUICK)
    assert result == (1, b"", f"rrc-gpu: error: -: {cause}\n")
    assert not files_in(tmp_path)


@posix_only
def test_a_closed_output_ends_it_while_the_input_stays_open(tmp_path):
    with piping(tmp_path, "denoise", "-", *QUICK, "--stack", "frames") as process:
        process.stdout.close()
        os.write(process.stdin.fileno(), HEADER + frames(1))
        assert process.wait(PATIENCE) == 141
        (line,) = process.stderr.readlines()
    assert b"closed the pipe" in line


@posix_only
def test_ctrl_c_ends_a_wait_for_the_pipe(tmp_path):
    with piping(tmp_path, "denoise", "-", "-o", "b.y4m", *QUICK) as process:
        os.write(process.stdin.fileno(), HEADER + frames(1))
        wait_until(lambda: any(tmp_path.iterdir()))
        process.send_signal(signal.SIGINT)
        assert (process.wait(PATIENCE), process.stderr.read()) == (130, b"rrc-gpu: interrupted\n")
    assert not files_in(tmp_path)


def test_a_redirected_input_is_not_overwritten(tmp_path):
    before = (path := save_photo(tmp_path / "a.png")).read_bytes()
    command = (*COMMAND, "denoise", "-", "-o", path, "--overwrite")
    with path.open("rb") as file, started(*command, stdin=file) as process:
        assert "the input itself" in finish(process).err
    assert path.read_bytes() == before


@pytest.mark.parametrize(
    ("terminal", "call", "cause"),
    [
        (1, "a.png -o -", "standard output is a terminal"),
        (0, "- -o b.png", "which is a terminal"),
        (None, ". -o -", "single input"),
        (None, "- a.png b.png", "single input"),
        (None, "- -o out", "names a folder"),
        (None, "a.png -o - --resume", "--resume needs files"),
    ],
)
def test_wrong_calls(cli, tmp_path, monkeypatch, terminal, call, cause):
    monkeypatch.setattr(os, "isatty", lambda descriptor: descriptor == terminal)
    result = cli("denoise", *call.split())
    assert (result.status, list(tmp_path.iterdir())) == (2, [])
    assert cause in result.err


def test_a_file_may_be_called_dash(cli, tmp_path):
    save_photo(tmp_path / "-", format="png")
    assert cli("denoise", "./-", *QUICK).status == 0
    assert list(files_in(tmp_path)) == ["-", "-.denoised.png"]


@pytest.mark.skipif(not shutil.which("ffmpeg"), reason="needs ffmpeg")
@pytest.mark.parametrize("pixels", ["yuv420p", "yuv444p", "gray", "yuv420p10le"])
@pytest.mark.slow
def test_video_between_two_ffmpegs_comes_out_cleaner(tmp_path, pixels):
    def ffmpeg(*arguments, data=None):
        command = [*FFMPEG, *arguments, "-strict", "-1", "-"]
        return subprocess.run(command, input=data, stdout=subprocess.PIPE, check=True).stdout

    def decoded(video):
        raw = ffmpeg("-i", "-", "-f", "rawvideo", data=video)
        return np.frombuffer(raw, "<u2" if "10" in pixels else "u1").astype(float)

    scene = "testsrc2=64x48:d=0.32,format=yuv444p"
    clean, noisy = (
        ffmpeg("-f", "lavfi", "-i", graph, "-pix_fmt", pixels, "-f", "yuv4mpegpipe")
        for graph in (scene, scene + ",noise=alls=30:allf=t")
    )
    status, out, _ = through(tmp_path, noisy, "denoise", "-", "-o", "-", "--preset", "fast")
    assert (status, out.split(b"\n")[0]) == (0, noisy.split(b"\n")[0])
    truth = decoded(clean)
    before, after = (np.mean((decoded(video) - truth) ** 2) for video in (noisy, out))
    assert after < before / 2


@pytest.mark.skipif(not shutil.which("ffmpeg"), reason="needs ffmpeg")
@pytest.mark.parametrize("has_sound", [False, True])
@pytest.mark.slow
def test_the_suggested_line_takes_ten_bits_with_or_without_sound(cli, tmp_path, has_sound):
    sound = ["-f", "lavfi", "-i", "sine=d=0.3"] * has_sound
    scene = "-f", "lavfi", "-i", "testsrc2=64x48:d=0.3", "-pix_fmt", "yuv420p10le", "-c:v", "ffv1"
    subprocess.run([*FFMPEG, *sound, *scene, "a.mkv"], check=True)
    line = cli("denoise", "a.mkv").err.partition("as in ")[2]
    path = f"{os.path.dirname(sys.executable)}{os.pathsep}{os.environ['PATH']}"  # noqa: PTH120
    command = "bash", "-o", "pipefail", "-c", line
    subprocess.run(command, env=os.environ | {"PATH": path}, stdin=subprocess.DEVNULL, check=True)
    streams = subprocess.run(["ffprobe", "b.mkv"], capture_output=True, text=True).stderr
    assert "yuv420p10le" in streams and ("Audio" in streams) == has_sound
