"""Subsampled YCbCr and old-style JPEG. `python -m` with a folder runs their mutations."""

import os
import struct
import sys
import zlib
from pathlib import Path
from unittest.mock import patch

import imagecodecs
import numpy as np
import pytest
import tifffile
from PIL import Image, ImageSequence, TiffImagePlugin

from rrc_gpu.errors import ImageFileError
from rrc_gpu.io import ifd
from rrc_gpu.io.reading import open_image
from tests.files import mutations
from tests.files.support import ICC, copy, denoise_file, pages_of, pillow_bytes, saved
from tests.files.test_refusals import _run_within_1_gb, linux_only
from tests.support import add_noise, colour_photo, psnr

PHOTO = colour_photo(21, 27).astype(np.uint8)
COMPRESSORS = {1: bytes, 5: imagecodecs.lzw_encode, 8: zlib.compress}


def tiff_of(*pages, order="<"):
    """Each page is its strips and its tags. tifffile writes neither kind."""
    data = bytearray(ifd.encode_exif(order, ())[:8])
    link = 4
    for strips, tags in pages:
        offsets = []
        for strip in strips:
            offsets.append(len(data))
            data += strip + bytes(len(strip) % 2)
        tags = {273: offsets, 279: list(map(len, strips)), **tags}
        if tags[259] == [6]:
            tags[513] = offsets[:1]
        fields = [
            ifd.Field(code, ifd.UNDEFINED if code == 34675 else ifd.ASCII, value)
            if isinstance(value, bytes)
            else ifd.Field(code, ifd.SHORT, struct.pack(f"{order}{len(value)}H", *value))
            for code, value in tags.items()
            if value
        ]
        struct.pack_into(order + "I", data, link, len(data))
        link = len(data) + 2 + 12 * len(fields)
        data += ifd.encode_directory(fields, len(data), ifd.Dialect(order))
    return bytes(data)


def _tags(pixels, compression):
    height, width, samples = np.atleast_3d(pixels).shape
    tags = {256: width, 257: height, 259: compression, 262: 6 if samples == 3 else 1, 277: samples}
    return {code: [value] for code, value in tags.items()} | {258: [8] * samples, 271: b"Maker\0"}


def subsampled(pixels=PHOTO, across=2, down=2, compression=5, tags=()):
    planes = np.asarray(Image.fromarray(pixels).convert("YCbCr"))
    planes = np.pad(planes, ((0, -len(planes) % down), (0, -planes.shape[1] % across), (0, 0)))
    blocks = planes.reshape(len(planes) // down, down, -1, across, 3).swapaxes(1, 2)
    luma = blocks[..., 0].reshape(*blocks.shape[:2], -1)
    units = np.dstack([luma, blocks[:, :, 0, 0, 1:]])
    strips = np.split(units, range(8 // down, len(units), 8 // down))
    return [COMPRESSORS[compression](strip.tobytes()) for strip in strips], {
        **_tags(pixels, compression),
        278: [8],
        530: [across, down],
        **dict(tags),
    }


def old_jpeg(pixels=PHOTO, tags=()):
    return [pillow_bytes(pixels, "jpeg", quality=95)], _tags(pixels, 6) | dict(tags)


FILES = {
    "plain.tif": tiff_of(subsampled(across=2, down=1, compression=1)),
    "unstated.tif": tiff_of(subsampled(compression=1, tags={530: None})),
    "lzw.tif": tiff_of(subsampled(tags={34675: ICC}), order=">"),
    "jpeg.tif": tiff_of(old_jpeg()),
    "uncounted.tif": tiff_of(old_jpeg(tags={277: None})),
    "stream.tif": tiff_of(old_jpeg(tags={279: [0], 514: [len(old_jpeg()[0][0])]})),
    "pages.tif": tiff_of(old_jpeg(), subsampled(PHOTO[5:], 4, 2, 8), old_jpeg(PHOTO[::-1])),
}


def _seen_by_pillow(path):
    # Pillow's own decoder takes uncompressed YCbCr for RGB.
    with patch.object(TiffImagePlugin, "READ_LIBTIFF", True), Image.open(path) as picture:
        return [
            (
                np.array(page),
                page.info.get("icc_profile"),
                [page.tag_v2.get(code) for code in (270, 271, 305, 306, 33000)],
                page.info.get("dpi") if 282 in page.tag_v2 else None,
            )
            for page in ImageSequence.Iterator(picture)
        ]


def _check_folder_run(tmp_path, files, capfd):
    (tmp_path / "in").mkdir()
    sources = [saved(tmp_path / "in" / name, data) for name, data in files.items()]
    assert denoise_file(tmp_path / "in", "-o", tmp_path / "out", "--sigma", 0, "--quiet") == 0
    assert capfd.readouterr() == ("", "")
    for source in sources:
        (output,) = (tmp_path / "out").glob(f"{source.stem}.*")
        np.testing.assert_equal(_seen_by_pillow(output), _seen_by_pillow(source), source.name)
        with tifffile.TiffFile(output) as tiff:
            assert not any(code in page.tags for page in tiff.pages for code in (513, 530, 532))


def test_a_folder_keeps_its_pixels_and_tags(tmp_path, capfd):
    _check_folder_run(tmp_path, FILES, capfd)


def test_files_from_other_writers_keep_their_pixels_and_tags(data_folder, tmp_path, capfd):
    names = ["ycbcr-cat.tif", "old-style-jpeg-compression.tif", "zackthecat.tif"]
    files = {name: (data_folder / "formats-more" / name).read_bytes() for name in names}
    _check_folder_run(tmp_path, files, capfd)


@pytest.mark.parametrize("photometric", [0, 1])
def test_grey_equals_its_jpeg_stream(tmp_path, photometric):
    (stream,), _ = page = old_jpeg(PHOTO[..., 1], {262: [photometric]})
    with tifffile.TiffFile(copy(saved(tmp_path / "a.tif", tiff_of(page)))[0]) as tiff:
        assert np.array_equal(tiff.asarray(), imagecodecs.jpeg_decode(stream))
        assert tiff.pages[0].photometric == photometric


@pytest.mark.parametrize("page", [subsampled, old_jpeg])
def test_noise_is_removed_blind(tmp_path, page):
    clean = colour_photo(96, 96)
    noisy = np.clip(add_noise(clean, 15), 0, 255).astype(np.uint8)
    source = saved(tmp_path / "a.tif", tiff_of(page(noisy)))
    assert denoise_file(source, "-o", tmp_path / "b.tif") == 0
    assert psnr(tifffile.imread(tmp_path / "b.tif"), clean) > psnr(pages_of(source)[0], clean) + 2


@pytest.mark.parametrize("page", [subsampled, old_jpeg])
@pytest.mark.parametrize("orientation", [3, 6])
def test_orientation_stays_a_tag(tmp_path, page, orientation):
    upright = pages_of(saved(tmp_path / "a.tif", tiff_of(page())))[0]
    output, _ = copy(saved(tmp_path / "b.tif", tiff_of(page(tags={274: [orientation]}))))
    with tifffile.TiffFile(output) as tiff:
        assert np.array_equal(tiff.asarray(), upright)
        assert tiff.pages[0].tags[274].value == orientation


def _cut(page, length):
    strips, tags = page
    return [*strips[:-1], strips[-1][:length]], tags


@pytest.mark.parametrize(
    ("page", "cause"),
    [
        (subsampled(tags={284: [2]}), "planar subsampled YCbCr"),
        (old_jpeg(tags={284: [2]}), "planar old-style JPEG"),
        (subsampled(tags={258: [16] * 3}), "only as 8-bit"),
        (_cut(subsampled(), 40), "damaged"),
        (_cut(subsampled(compression=1), 40), "damaged"),
        (_cut(old_jpeg(), 100), "damaged"),
        (old_jpeg(tags={278: [16], 514: [700]}), "cannot be decoded"),
        (old_jpeg(tags={279: [0], 514: [60000]}), "truncated"),
    ],
)
def test_refusals_name_the_cause_and_libtiff_is_silent(tmp_path, capfd, page, cause):
    with pytest.raises(ImageFileError, match=cause):
        pages_of(saved(tmp_path / "a.tif", tiff_of(page)))
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("page", [subsampled, old_jpeg])
def test_the_limit_holds_for_every_page_before_any_is_decoded(tmp_path, page):
    data = tiff_of(page(), page(tags={256: [60000], 257: [60000]}))
    with pytest.raises(ImageFileError, match="60000×60000 pixels is over the limit of 1,000;"):
        open_image(saved(tmp_path / "a.tif", data), max_pixels=1000)


@linux_only
@pytest.mark.slow
def test_seeded_mutations_give_no_traceback_chatter_or_hang(tmp_path):
    result = _run_within_1_gb(__name__, tmp_path)
    assert (result.returncode, result.stderr) == (0, ""), (tmp_path / "current").read_text()
    assert min(map(int, result.stdout.split())) > 40


if __name__ == "__main__":
    os.fsync = lambda descriptor: None
    mutations.small_files = lambda: FILES | {"grey.tif": tiff_of(old_jpeg(PHOTO[..., 1]))}
    mutations.small_pictures = dict  # another test has those
    outcomes = mutations.run(Path(sys.argv[1]), range(40))
    print(outcomes["read"], outcomes["refused"])
