"""GIF, AVIF, HEIF, JPEG 2000, JPEG XL and PFM, as other readers see them and our outputs."""

import io
import struct
import subprocess

import imagecodecs
import numpy as np
import pi_heif
import pytest
import tifffile
from PIL import Image, ImageCms, ImageOps, ImageSequence

from tests.files.picture_files import (
    HAS_FFMPEG,
    box,
    by_ffmpeg,
    heif_bytes,
    jp2_bytes,
    small_pictures,
    tagged_jxl,
)
from tests.files.support import (
    ICC,
    XMP,
    animation_bytes,
    camera_exif,
    copy,
    denoise_file,
    pages_of,
    pillow_bytes,
    random_pixels,
    saved,
)

needs_ffmpeg = pytest.mark.skipif(not HAS_FFMPEG, reason="needs ffmpeg to encode")


def _written(path):
    if path.suffix == ".tif":
        return tifffile.imread(path)
    return imagecodecs.imread(path, codec="apng" if b"acTL" in path.read_bytes() else "png")


def _copied(folder, data):
    return copy(saved(folder / "in", bytes(data)))


def _frames(path):
    with Image.open(path) as picture:
        return [
            (np.asarray(frame.convert("RGBA")).tobytes(), round(frame.info.get("duration", 0)))
            for frame in ImageSequence.Iterator(picture)
        ]


@pytest.mark.parametrize("samples", [1, 2, 3, 4])
@pytest.mark.parametrize(
    ("codec", "dtype", "bits"),
    [
        *(("avif", "u2", bits) for bits in (10, 12)),
        *((codec, "u1", 8) for codec in ("avif", "jpegxl", "jpeg2k")),
        *((codec, "u2", bits) for codec in ("jpegxl", "jpeg2k") for bits in (12, 16)),
        ("jpeg2k", "i2", 16),
        ("jpegxl", "f4", None),
        ("jpegxl", "f2", None),
    ],
)
def test_depth_and_alpha_are_kept(tmp_path, codec, dtype, bits, samples):
    top = 2**bits - 1 if dtype[0] == "u" else None
    pixels = random_pixels((16, 24, samples), dtype, top).squeeze()
    options = {"avif": {"speed": 10}, "jpegxl": {"lossless": True, "effort": 1}, "jpeg2k": {}}
    data = getattr(imagecodecs, f"{codec}_encode")(pixels, bitspersample=bits, **options[codec])
    expected = getattr(imagecodecs, f"{codec}_decode")(data)
    output, warnings = _copied(tmp_path, data)
    written = _written(output)
    if codec != "jpeg2k" and bits in (10, 12):
        assert written.dtype == np.uint16
        written = np.rint(written / 65535 * top)
    np.testing.assert_array_equal(written, expected)
    assert not warnings


@pytest.mark.parametrize("orientation", range(1, 9))
def test_avif_keeps_its_metadata_and_is_turned_once(tmp_path, orientation):
    tags = {"exif": camera_exif(orientation), "icc_profile": ICC, "xmp": XMP}
    data = pillow_bytes(random_pixels((12, 20, 3)), "avif", **tags)
    with Image.open(_copied(tmp_path, data)[0]) as new, Image.open(io.BytesIO(data)) as old:
        assert np.array_equal(ImageOps.exif_transpose(new), ImageOps.exif_transpose(old))
        assert new.getexif().get(274, 1) == orientation
        assert (new.info["icc_profile"], new.info["xmp"], new.getexif()[271]) == (ICC, XMP, "Maker")


def test_jpeg_xl_overrules_the_orientation_in_its_exif(tmp_path):
    with Image.open(_copied(tmp_path, tagged_jxl(random_pixels((12, 20, 3))))[0]) as new:
        assert (new.getexif()[274], new.getexif()[271], new.info["xmp"]) == (1, "Maker", XMP)


def test_a_recompressed_jpeg_keeps_its_orientation_and_profile(tmp_path):
    jpeg = pillow_bytes(random_pixels((16, 24, 3)), "jpeg", exif=camera_exif(6), icc_profile=ICC)
    data = imagecodecs.jpegxl_encode_jpeg(jpeg)
    with Image.open(_copied(tmp_path, data)[0]) as new:
        assert np.array_equal(new, imagecodecs.jpegxl_decode(data, keeporientation=True))
        assert (new.getexif()[274], new.info["icc_profile"]) == (6, ICC)


@pytest.mark.parametrize(
    ("kind", "options", "plays"),
    [
        ("gif", {}, 1),
        ("gif", {"loop": 0, "disposal": 2}, 0),
        ("gif", {"loop": 2}, 3),
        ("avif", {}, 0),
    ],
)
def test_animations_keep_their_frames_and_timing(tmp_path, kind, options, plays):
    movie = random_pixels((3, 12, 20, 4)) // 128 * 255
    output, _ = _copied(tmp_path, animation_bytes(movie, kind, duration=[30, 70, 200], **options))
    assert _frames(output) == _frames(tmp_path / "in")
    with Image.open(output) as new:
        assert new.info["loop"] == plays


@needs_ffmpeg
def test_a_deep_avif_animation(tmp_path):
    data = small_pictures()["deep-animated.avif"]
    output, _ = _copied(tmp_path, data)
    assert np.array_equal(np.rint(_written(output) / 65535 * 1023), imagecodecs.avif_decode(data))
    assert [duration for _, duration in _frames(output)] == [125] * 3


def test_a_grey_gif_is_restored_as_grey(tmp_path):
    grey = random_pixels((12, 20))
    assert np.array_equal(_written(_copied(tmp_path, pillow_bytes(grey, "gif"))[0]), grey)


@needs_ffmpeg
@pytest.mark.parametrize("pixel_format", ["yuv420p", "yuv444p12le", "gray", "gray10le"])
def test_heif_is_turned_once_and_says_what_is_left_out(tmp_path, pixel_format):
    data = heif_bytes(pixel_format, box(b"colr", b"prof", ICC), box(b"irot", b"\1"), images=2)
    output, warnings = _copied(tmp_path, data)
    assert np.array_equal(_written(output), pi_heif.open_heif(data, convert_hdr_to_8bit=False))
    assert warnings == ["only the main image of its 2 is read"]
    with Image.open(output) as new:
        assert (new.size, new.getexif().get(274, 1), new.info["icc_profile"]) == ((32, 64), 1, ICC)


@needs_ffmpeg
def test_a_colour_space_stated_by_number_becomes_a_profile_or_a_warning(tmp_path):
    p3, hdr = (box(b"colr", b"nclx", struct.pack(">3HB", *n, 6, 0)) for n in ((12, 13), (9, 16)))
    output, warnings = copy(saved(tmp_path / "p3", heif_bytes("yuv420p", p3)), "p3.png")
    with Image.open(output) as new:
        profile = io.BytesIO(new.info["icc_profile"])
    red = Image.new("RGB", (1, 1), (234, 51, 35))  # sRGB's pure red, in Display P3
    shown = ImageCms.profileToProfile(red, profile, io.BytesIO(ICC))
    assert np.abs(np.asarray(shown, int) - (255, 0, 0)).max() <= 3
    assert not warnings
    assert "HDR" in _copied(tmp_path, heif_bytes("yuv420p", hdr))[1][0]


def test_jpeg_2000_keeps_its_profile_unapplied_and_its_resolution(tmp_path):
    pixels, profile = random_pixels((12, 20, 3)), imagecodecs.cms_profile("adobergb")
    resolution = box(b"res ", box(b"resc", struct.pack(">4H2b", 30000, 254, 15000, 254, 2, 2)))
    data = jp2_bytes(pixels, box(b"colr", b"\2\0\0", profile), resolution)
    with Image.open(_copied(tmp_path, data)[0]) as new:
        assert np.array_equal(new, pixels)
        assert (new.info["icc_profile"], np.rint(new.info["dpi"]).tolist()) == (profile, [150, 300])


def test_a_jpeg_2000_palette_is_expanded(tmp_path):
    indices, table = random_pixels((12, 20)), random_pixels((256, 3))
    data = jp2_bytes(indices, box(b"pclr", b"\1\0\3\7\7\7", table.tobytes()))
    assert np.array_equal(_written(_copied(tmp_path, data)[0]), table[indices])


@needs_ffmpeg
@pytest.mark.parametrize("pixel_format", ["yuv420p", "yuv422p", "yuv444p", "yuv420p10le"])
def test_jpeg_2000_in_ycbcr_becomes_rgb(tmp_path, pixel_format):
    data = by_ffmpeg(".jp2", "-frames:v", "1", "-pix_fmt", pixel_format, "-c:v", "libopenjpeg")
    pattern = imagecodecs.png_decode(by_ffmpeg(".png", "-frames:v", "1"))
    written = _written(_copied(tmp_path, data)[0]) / (4 if "10" in pixel_format else 1)
    assert np.abs(written - pattern).mean() < 25  # video's narrower range is read as full


def test_pfm_keeps_its_rows_and_scale(tmp_path):
    data = small_pictures()["colour.pfm"]
    rows = np.frombuffer(data.split(b"\n", 3)[3], ">f4").reshape(12, 20, 3)
    output, _ = _copied(tmp_path, data)
    assert output.read_bytes() == b"PF\n20 12\n-2.5\n" + rows.astype("<f4").tobytes()
    assert np.array_equal(pages_of(output)[0], rows[::-1])


def _seen_by_others(path):
    """The upright pixels, and the metadata that Pillow or pi-heif shows."""
    if path.suffix.lower() in (".heic", ".heif"):
        image = pi_heif.open_heif(path, convert_hdr_to_8bit=False)
        return np.array(image), image.info
    if path.suffix == ".jxl":
        return imagecodecs.imread(path), {}
    with Image.open(path) as picture:
        info = dict(picture.info)
        frames = [
            f.convert("RGB") if f.mode == "P" else f.copy() for f in ImageSequence.Iterator(picture)
        ]
        return np.array(frames).squeeze(), info


@pytest.mark.parametrize("pattern", ["gif", "avif", "[hH]*[cCf]", "jp2", "jxl", "pfm"])
def test_real_files_come_through_a_folder_run(data_folder, tmp_path, pattern):
    (tmp_path / "in").mkdir()
    sources = sorted((data_folder / "formats-more").glob(f"*.{pattern}"))
    assert sources
    for source in sources:
        (tmp_path / "in" / source.name).symlink_to(source)
    assert denoise_file(tmp_path / "in", "-o", tmp_path / "out", "--sigma", 0) == 0
    for source in sources:
        (output,) = (tmp_path / "out").glob(f"{source.stem}.*")
        (pixels, info), (written, kept) = _seen_by_others(source), _seen_by_others(output)
        written = written if pattern == "pfm" else _written(output)
        if source.name == "grayscale.jxl":  # imagecodecs gives linear light, without the profile
            _check_against_ffmpeg(source, written, kept["icc_profile"])
            continue
        np.testing.assert_array_equal(written, pixels, source.name, strict=True)
        for key in ("icc_profile", "xmp"):
            assert not info.get(key) or kept[key] == info[key]
        old, new = Image.Exif(), Image.Exif()
        old.load(info.get("exif") or b"")
        new.load(kept.get("exif") or b"")
        if "primary" in info and 274 in old:  # libheif has turned the pixels
            old[274] = 1
        assert (dict(new), new.get_ifd(34665)) == (dict(old), old.get_ifd(34665))
        if pattern == "gif":
            assert _frames(output) == _frames(source)


def _check_against_ffmpeg(source, pixels, profile):
    """ffmpeg converts to sRGB, so ours must be the same picture once its profile is applied."""
    assert b"Dot Gain 10%" in profile
    if HAS_FFMPEG:
        command = ["ffmpeg", "-v", "error", "-i", source, "-pix_fmt", "gray", "-f", "rawvideo", "-"]
        seen = np.frombuffer(subprocess.check_output(command), np.uint8).reshape(pixels.shape)
        shown = ImageCms.profileToProfile(
            Image.fromarray(pixels), io.BytesIO(profile), io.BytesIO(ICC), outputMode="RGB"
        )
        assert np.abs(np.asarray(shown, int)[..., 1] - seen).mean() < 1
