import gzip
import os
import re
import subprocess
import sys

import numpy as np
import pytest

from rrc_gpu.errors import ImageFileError
from rrc_gpu.io.reading import open_image
from tests.files.picture_files import claiming_pictures, small_pictures
from tests.files.support import (
    claiming,
    denoise_file,
    pages_of,
    png_bytes,
    random_pixels,
    saved,
    small_files,
)
from tests.support import ROOT

KINDS = ["png", "jpeg", "tiff", "webp", "bmp", "ppm", "npy"]
VALID = small_files() | small_pictures()
linux_only = pytest.mark.skipif(sys.platform != "linux", reason="needs an address-space limit")


def _run_within_1_gb(*arguments):
    return subprocess.run(
        [
            "sh",
            "-c",
            'ulimit -v 1000000 && exec "$@"',
            "sh",
            sys.executable,
            "-m",
            *map(str, arguments),
        ],
        cwd=ROOT,
        env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
        capture_output=True,
        text=True,
        check=False,
    )


@linux_only
def test_bad_files_get_one_line_each_within_1_gb(tmp_path):
    files = {
        "empty.png": (b"", "empty"),
        "text.jpg": (b"<html>404</html>", "not a PNG, JPEG"),
        **{
            f"huge-{name}": (data, "60000×60000 pixels is over the limit")
            for name, data in claiming_pictures(60000).items()
        },
        **{
            f"huge.{kind}": (claiming(kind, 60000), "60000×60000 pixels is over the limit")
            for kind in KINDS
        },
        # Under the limit, so it is the lack of data that has to give these away.
        **{f"large.{kind}": (claiming(kind, 20000), "truncated|missing|damaged") for kind in KINDS},
        **{
            f"cut-{name}": (data[: len(data) * 2 // 3], "truncated") for name, data in VALID.items()
        },
    }
    paths = [saved(tmp_path / name, data) for name, (data, _) in files.items()]
    result = _run_within_1_gb("rrc_gpu", "denoise", "--quiet", *paths)
    lines = [line for line in result.stderr.splitlines() if str(tmp_path) in line]
    assert result.returncode == 1
    assert len(result.stderr.splitlines()) <= len(files) + 1  # and a summary
    for path in paths:
        (line,) = [line for line in lines if f"{path}: " in line]
        assert re.search(files[path.name][1], line.partition(f"{path}: ")[2]), line
    assert sorted(tmp_path.iterdir()) == sorted(paths)


@linux_only
@pytest.mark.slow
def test_seeded_mutations_give_no_traceback_chatter_or_hang(tmp_path):
    result = _run_within_1_gb("tests.files.mutations", tmp_path, 0, 40)
    assert (result.returncode, result.stderr) == (0, ""), (tmp_path / "current").read_text()
    read, refused = map(int, result.stdout.split())
    assert min(read, refused) > 150


@pytest.mark.parametrize("name", VALID)
def test_no_truncation_passes_for_a_different_picture(tmp_path, name):
    data = VALID[name]
    whole = pages_of(saved(tmp_path / "whole", data))
    if name == "plain.pgm":
        data = data[: data.rindex(b" ")]  # a number that was cut short is still a number
    for length in {*range(0, len(data), 1 + len(data) // 40), len(data) - 1, len(data) - 5}:
        try:
            pages = pages_of(saved(tmp_path / "cut", data[:length]))
        except ImageFileError:
            continue
        with open_image(tmp_path / "cut") as image:
            assert np.array_equal(pages, whole) or "absent" in image.notes[0], length


def test_the_flag_moves_the_limit(tmp_path, capsys):
    source = saved(tmp_path / "a.png", png_bytes(random_pixels((10, 10))))
    assert denoise_file(source, "--max-pixels", 99) == 1
    assert "--max-pixels" in capsys.readouterr().err
    assert denoise_file(source, "--max-pixels", 100) == 0


@pytest.mark.parametrize("kind", KINDS)
def test_pillows_own_limit_does_not_apply(tmp_path, monkeypatch, kind):
    source = saved(tmp_path / "a", claiming(kind, 16))
    monkeypatch.setattr("PIL.Image.MAX_IMAGE_PIXELS", 10)
    assert pages_of(source).shape == (1, 16, 16, 3)


def test_what_is_not_a_file_is_refused_without_waiting(tmp_path):
    causes = {tmp_path: "a folder", tmp_path / "absent.png": "No such file"}
    if hasattr(os, "mkfifo"):
        os.mkfifo(tmp_path / "pipe.png")
        causes[tmp_path / "pipe.png"] = "not a regular file"
    for path, cause in causes.items():
        with pytest.raises(ImageFileError, match=cause):
            open_image(path)


@pytest.mark.parametrize("name", small_pictures())
def test_the_limit_is_checked_on_opening(tmp_path, name):
    source = saved(tmp_path / name, VALID[name])
    _, height, width, _ = pages_of(source).shape
    with pytest.raises(ImageFileError, match="--max-pixels"):
        open_image(source, height * width - 1)


@pytest.mark.parametrize(
    ("name", "head", "cause"),
    [
        ("a", b"\0\0\0\x20ftypisom", "MP4 .* ffmpeg -i a.mp4 -strict -1 -f yuv4mpegpipe"),
        ("a", b"ZISRAWFILE", "Zeiss CZI .* bioio-czi"),
        ("a", b"\xda\xce\xbe\x0a", "Nikon ND2 .* bioio-nd2"),
        ("a.nd2", b"\0\0\0\x0cjP  \r\n\x87\n", "Nikon ND2 .* bioio-nd2"),
        ("a", b"p\0\0\0\x11\x02\0\0*", "Leica LIF .* bioio-lif"),
        ("a", b"\0\0\0\x14ftypqt  ", "MOV .* ffmpeg"),
        ("a", b"\x1a\x45\xdf\xa3", "MKV .* ffmpeg"),
        ("a", b"RIFF\0\0\0\0AVI ", "AVI .* ffmpeg"),
        ("a", b"%PDF-1.7", "PDF.* pdfimages"),
        ("a", b"II*\0\x10\0\0\0CR\x02", "camera raw .*CR2.* darktable"),
        ("a", b"\0\0\0\x18ftypcrx ", "camera raw .*CR3"),
        ("a", b"FUJIFILMCCD-RAW ", "camera raw .*RAF"),
        ("a", b"IIRO", "camera raw .*ORF"),
        ("a", b"IIU\0", "camera raw .*RW2"),
        ("a.NEF", VALID["lzw.tif"].replace(b"MM\0+", b"MM\0*"), "camera raw .*NEF"),
        ("a.dng", VALID["tagged.tif"], "camera raw .*DNG"),
        ("a.png.gz", gzip.compress(VALID["tagged.png"]), "gzipped, and not a FITS, NIfTI or MRC"),
        ("a", b"hello", "not a PNG, JPEG, .* JPEG XL, .* or Zarr file"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_other_formats_are_named_with_the_way_round(tmp_path, name, head, cause):
    with pytest.raises(ImageFileError, match=cause):
        open_image(saved(tmp_path / name, head + bytes(600)))
