"""Reading tables and coefficients from every kind of JPEG, with jpeglib and without."""

import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import imagecodecs
import numpy as np
import pytest

import rrc_gpu
from rrc_gpu import cli
from rrc_gpu.backends import select_backend
from rrc_gpu.errors import ImageFileError
from rrc_gpu.io.formats.jpeg import decode_whole
from rrc_gpu.io.formats.jpeg.coefficients import open_bitstream, read_levels
from rrc_gpu.jpeg.files import picture_of
from rrc_gpu.jpeg.tables import ijg_table, nearest_quality
from rrc_gpu.operations.deblocking import Deblock
from tests.support import ROOT, psnr, rms

from .support import (
    cmyk,
    colour,
    compress,
    compress_cmyk,
    compress_ycck,
    gain,
    grey,
    plain_decode,
    restore,
    sampled,
    text_page,
)

JPEG = compress(colour(), 30)
KINDS = {
    "grey": compress(grey(61, 67), 30),
    "text": compress(text_page(96, 128), 30),
    "progressive": compress(colour(61, 67), 30, progressive=True),
    "restarts": compress(colour(61, 67), 30, restart_marker_blocks=3),
    "rgb": compress(colour(61, 67), 30, keep_rgb=True),
    "4:2:2": sampled(colour(61, 67), 30, "422"),
    "4:1:1": sampled(colour(61, 67), 30, "411"),
    "cmyk": compress_cmyk(cmyk(), 30),
    "ycck": compress_ycck(cmyk(), 30),
}
REFUSED = {
    "empty": (b"", "empty"),
    "text": (b"not a picture at all", "not a JPEG"),
    "cut in the header": (JPEG[:100], "truncated"),
    "cut in the scan": (JPEG[:-200], "truncated"),
    "cut and closed": (JPEG[:-200] + b"\xff\xd9", "truncated"),
    "lossless": (bytes(imagecodecs.jpeg8_encode(grey(), lossless=True)), "lossless"),
    "no table": (JPEG.replace(b"\xff\xdb", b"\xff\xfe"), "table is missing"),
    "DNL": (JPEG.replace(b"\x08\x00\x60\x00\x68", b"\x08\x00\x00\x00\x68"), "DNL"),
    "60000²": (JPEG.replace(b"\x08\x00\x60\x00\x68", b"\x08\xea\x60\xea\x60"), "60000×60000"),
}


def test_tables_are_read_and_named_for_every_quality():
    for quality in range(1, 101):
        luminance, chroma, _ = open_bitstream(compress(colour(8, 8), quality)).tables
        assert np.array_equal(luminance, ijg_table(quality))
        assert np.array_equal(chroma, ijg_table(quality, chroma=True))
        assert nearest_quality(luminance) == quality


def test_sixteen_bit_tables():
    steps = 200 + 10 * np.arange(64)
    [table] = open_bitstream(compress(grey(), -1, qtables=[steps.tolist()])).tables
    assert np.array_equal(table.ravel(), steps)


@pytest.mark.parametrize("kind", KINDS)
def test_no_strength_is_the_plain_decode_but_for_rounding(kind):
    difference = restore(KINDS[kind], strength=0)[0] - plain_decode(KINDS[kind]).astype(float)
    assert np.abs(difference).max() <= 3


@pytest.mark.parametrize("kind", KINDS)
def test_levels_are_recovered_without_jpeglib(with_jpeglib, hide_jpeglib, kind):
    bitstream = open_bitstream(KINDS[kind])
    exact, expected = read_levels(bitstream), restore(KINDS[kind], preset="fast")[0]
    hide_jpeglib()
    assert read_levels(bitstream) is None
    for levels, component in zip(exact, picture_of(bitstream).components, strict=True):
        inner = np.s_[: len(levels) - 1, : levels.shape[1] - 1]
        assert (levels[inner] == component.levels[inner]).mean() > 0.998
    result = restore(KINDS[kind], preset="fast")[0]
    assert rms(result, expected) < 0.4 * rms(expected, plain_decode(KINDS[kind]))


@pytest.mark.parametrize("quality", [95, 100])
def test_high_quality_is_no_worse_without_jpeglib(hide_jpeglib, quality):
    hide_jpeglib()
    for clean in (grey(128, 128), colour()):
        assert gain(clean, compress(clean, quality)) >= -0.02


@pytest.mark.parametrize("picture", [grey(), colour()], ids=np.shape)
def test_twelve_bits(picture):
    clean = picture.astype(np.uint16) * 16 + 8
    jpeg = bytes(imagecodecs.jpeg8_encode(clean, level=4, bitspersample=12))
    result, plain = restore(jpeg)[0], imagecodecs.jpeg8_decode(jpeg)
    assert result.dtype == np.uint16
    assert result.max() <= 4095
    assert psnr(clean, result) > psnr(clean, plain) + 0.5


def test_many_metadata_segments(with_jpeglib):
    crowded = JPEG[:2] + b"\xff\xfe\x00\x05abc" * 300 + JPEG[2:]
    assert np.array_equal(
        read_levels(open_bitstream(crowded))[0], read_levels(open_bitstream(JPEG))[0]
    )


def test_threads_read_their_own_files(with_jpeglib):
    streams = [open_bitstream(jpeg) for jpeg in KINDS.values()] * 4
    with ThreadPoolExecutor(4) as pool:
        for stream, levels in zip(streams, pool.map(read_levels, streams), strict=True):
            assert np.array_equal(levels[0], read_levels(stream)[0])


@pytest.mark.parametrize("kind", REFUSED)
def test_bad_files_get_one_line_and_leave_nothing(kind, tmp_path, capfd):
    data, cause = REFUSED[kind]
    path = tmp_path / "bad.jpg"
    path.write_bytes(data)
    with pytest.raises(ImageFileError) as refusal:
        rrc_gpu.deblock(path)
    assert refusal.value.path == str(path)
    assert cause in refusal.value.cause
    assert cli.main(["deblock", "--quiet", str(path)]) == 1
    out, err = capfd.readouterr()
    assert not out
    assert len(err.splitlines()) == 1
    assert "bad.jpg" in err
    assert list(tmp_path.iterdir()) == [path]


def test_a_missing_file(tmp_path):
    with pytest.raises(ImageFileError, match="No such file"):
        rrc_gpu.deblock(tmp_path / "absent.jpg")


def mutate_and_restore(count):
    generator, restored = np.random.default_rng(0), 0
    small = colour(24, 24)
    originals = [compress(small, 80), compress(small, 30, progressive=True)]
    for number in range(count):
        data = np.frombuffer(originals[number % 2], np.uint8).copy()
        data[generator.integers(0, len(data), 2)] = generator.integers(0, 256, 2)
        try:
            Deblock(preset="fast").restore_jpeg(
                select_backend("cpu", 1), data.tobytes(), None, 4096
            )
            restored += 1
        except ImageFileError:
            pass
    assert 0 < restored < count


@pytest.mark.slow
def test_damaged_files_are_restored_or_refused():
    """In a process of its own, as a fault in a C library would end this one."""
    code = f"from tests.deblock.test_bitstreams import *; {mutate_and_restore.__name__}(120)"
    run = subprocess.run([sys.executable, "-c", code], cwd=ROOT, capture_output=True, text=True)
    assert (run.returncode, run.stdout) == (0, ""), run.stderr


def test_the_corpus_is_read_or_refused_by_cause(data_folder):
    """Restoring the largest files would take minutes, so those are only decoded."""
    paths = sorted((data_folder / "formats" / "jpeg").iterdir())
    assert paths
    for path in paths:
        if cause := next((c for c in ("lossless", "DNL") if c.lower() in path.name), None):
            with pytest.raises(ImageFileError) as refusal:
                rrc_gpu.deblock(path)
            assert cause in refusal.value.cause
            continue
        bitstream = open_bitstream(path)
        plain = decode_whole(bitstream.data, bitstream.header)
        unit, is_small = 2 ** (bitstream.header.precision - 8), plain.size < 200_000
        # Naming the top quality spares the search for an earlier compression.
        result = restore(path, quality=100, strength=int(is_small), preset="fast")[0]
        assert (result.shape, result.dtype) == (plain.shape, plain.dtype), path.name
        assert rms(result, plain) < (20 if is_small else 1) * unit, path.name
