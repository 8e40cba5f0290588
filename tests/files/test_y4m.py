"""Y4M's planes, as they are read and written."""

import random
from collections import Counter

import numpy as np
import pytest

from rrc_gpu.errors import ImageFileError
from rrc_gpu.io.reading import open_image
from rrc_gpu.io.writing import write_image
from tests.files.mutations import mutated

CHROMA = {
    **dict.fromkeys(["", "C420jpeg", "C420mpeg2", "C420paldv", "C420p9"], 2 * [(4, 5)]),
    **dict.fromkeys(["C422", "C422p10", "XYSCSS=422"], 2 * [(7, 5)]),
    "C411": 2 * [(7, 3)],
    "C444p16": 2 * [(7, 9)],
    "C444alpha": 3 * [(7, 9)],
    "Cmono": [],
    "Cmono12": [],
}
BITS = {"C420p9": 9, "C422p10": 10, "C444p16": 16, "Cmono12": 12}


def video(colour, interlacing="p"):
    """Three frames of 9×7, and their planes."""
    rng, bits = np.random.default_rng(0), BITS.get(colour, 8)
    data, planes = f"YUV4MPEG2 W9 H7 F30000:1001 I{interlacing} A1:1 {colour} XA=b\n".encode(), []
    for number in range(3):
        data += b"FRAME Itii X%d\n" % number if number else b"FRAME\n"
        for shape in [(7, 9), *CHROMA[colour]]:
            planes.append(rng.integers(0, 2**bits, shape).astype("<u2" if bits > 8 else "u1"))
            data += planes[-1].tobytes()
    return data, planes


def copied(folder, data, name="out.y4m", change=lambda pixels: pixels):
    (folder / "in").write_bytes(data)
    with open_image(folder / "in", max_pixels=10_000) as image:
        frames = [frame.with_pixels(change(frame.pixels)) for frame in image.frames()]
        write_image(folder / name, image, frames, overwrite=True)
    return (folder / name).read_bytes(), [frame.pixels for frame in frames]


@pytest.mark.parametrize("interlacing", "ptm")
@pytest.mark.parametrize("colour", CHROMA)
def test_planes_are_read_and_every_byte_is_kept(tmp_path, colour, interlacing):
    data, planes = video(colour, interlacing)
    if colour == "C444alpha":
        del planes[3::4]
    if interlacing != "p":
        planes = [plane[first::2] for plane in planes for first in (0, 1)]
    written, read = copied(tmp_path, data)
    assert written == data
    for found, expected in zip(read, planes, strict=True):
        np.testing.assert_array_equal(found, expected)


def test_values_stay_within_the_depth(tmp_path):
    written, _ = copied(tmp_path, video("C422p10")[0], change=lambda pixels: pixels + 2000)
    assert written.endswith(b"\xff\x03" * (63 + 70))


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (video("")[0][:-1], "truncated in frame 3"),
        (video("")[0] + b"FRA", "truncated in frame 4"),
        (video("")[0].replace(b"W9", b"W8"), "frame 2 does not start"),
        (video("C422p10")[0].replace(b"H7", b"H6"), "odd widths"),
        (b"YUV4MPEG2 W60000 H60000\n", "--max-pixels"),
        (b"YUV4MPEG2 W0 H4\n", "empty image"),
        (b"YUV4MPEG2 W-4 H4\n", "no width and height"),
        (b"YUV4MPEG2 W4 H4 C444p32\n", "'444p32' is not supported"),
        (b"YUV4MPEG2 " + b"W" * 5000, "line of text"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_refusals(tmp_path, data, cause):
    with pytest.raises(ImageFileError, match=cause):
        copied(tmp_path, data)


def test_planes_do_not_become_pages_of_another_format(tmp_path):
    with pytest.raises(ImageFileError, match=r"a video's planes; use \.y4m"):
        copied(tmp_path, video("")[0], "out.tif")


def test_a_mutation_is_copied_whole_or_refused_in_one_line(tmp_path):
    outcomes = Counter()
    for colour in CHROMA:
        for seed in range(20):
            data = mutated(video(colour, "pt"[seed % 2])[0], random.Random(f"{colour} {seed}"))
            try:
                written, _ = copied(tmp_path, data)
            except ImageFileError as error:
                outcomes[len(str(error).splitlines())] += 1
            else:
                assert len(written) == len(data)
                outcomes["read"] += 1
    assert outcomes.keys() == {1, "read"}
