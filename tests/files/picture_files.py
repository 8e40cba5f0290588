"""Small GIF, AVIF, HEIF, JPEG 2000, JPEG XL and PFM files."""

import shutil
import struct
import subprocess
import tempfile
from functools import cache
from pathlib import Path

import imagecodecs
import numpy as np

from tests.files.support import ICC, XMP, animation_bytes, camera_exif, pillow_bytes, random_pixels

HAS_FFMPEG = shutil.which("ffmpeg") is not None


def box(kind, *parts):
    return struct.pack(">I4s", 8 + sum(map(len, parts)), kind) + b"".join(parts)


def by_ffmpeg(suffix, *options):
    """Its test pattern, of 64×32 pixels at 8 frames a second."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, f"a{suffix}")
        source = ["-f", "lavfi", "-i", "testsrc=s=64x32:r=8"]
        subprocess.run(["ffmpeg", "-v", "error", *source, *options, path], check=True)
        return path.read_bytes()


@cache
def _hevc(pixel_format):
    """The configuration box and the coded frame."""
    codec = ["-c:v", "libx265", "-x265-params", "log-level=none:info=0:pools=none"]
    video = by_ffmpeg(".mp4", "-frames:v", "1", "-pix_fmt", pixel_format, *codec)
    starts = [video.index(kind) - 4 for kind in (b"hvcC", b"mdat")]
    configuration, data = (video[at:][: int.from_bytes(video[at : at + 4])] for at in starts)
    return configuration, data[8:]


def heif_bytes(pixel_format, *properties, images=1):
    """pi-heif has no encoder, so this wraps a frame of video. The last image is the main one."""
    configuration, frame = _hevc(pixel_format)
    properties = (configuration, box(b"ispe", struct.pack(">III", 0, 64, 32)), *properties)
    items, indices = range(1, images + 1), bytes(range(0x81, 0x81 + len(properties)))
    start = box(b"ftyp", b"heic\0\0\0\0mif1heic")
    names = (box(b"infe", struct.pack(">B3xHH4sx", 2, item, 0, b"hvc1")) for item in items)
    places = (struct.pack(">HHHII", item, 0, 1, len(start) + 8, len(frame)) for item in items)
    links = (struct.pack(">HB", item, len(indices)) + indices for item in items)
    meta = (
        box(b"hdlr", bytes(8), b"pict", bytes(13)),
        box(b"pitm", struct.pack(">IH", 0, images)),
        box(b"iinf", struct.pack(">IH", 0, images), *names),
        box(b"iloc", struct.pack(">IHH", 0, 0x4400, images), *places),
        box(
            b"iprp", box(b"ipco", *properties), box(b"ipma", struct.pack(">II", 0, images), *links)
        ),
    )
    return start + box(b"mdat", frame) + box(b"meta", bytes(4), *meta)


def jp2_bytes(pixels, *header, **options):
    """With further boxes in its header, ahead of the encoder's own."""
    data = bytes(imagecodecs.jpeg2k_encode(pixels, codecformat="jp2", **options))
    start = data.index(b"jp2h") - 4
    end = start + int.from_bytes(data[start : start + 4])
    own = data[start + 8 : end]
    return data[:start] + box(b"jp2h", own[:22], *header, own[22:]) + data[end:]


def tagged_jxl(pixels):
    stream = bytes(imagecodecs.jpegxl_encode(pixels, lossless=True, usecontainer=False))
    return (
        box(b"JXL ", b"\r\n\x87\n")
        + box(b"ftyp", b"jxl \0\0\0\0jxl ")
        + box(b"Exif", bytes(4), camera_exif()[6:])
        + box(b"brob", b"xml ", imagecodecs.brotli_encode(XMP))
        + box(b"jxlc", stream)
    )


@cache
def small_pictures():
    rgba, movie = random_pixels((12, 20, 4)), random_pixels((3, 12, 20, 4))
    deep = random_pixels((12, 20, 3), np.uint16, 1023)
    tags = {"exif": camera_exif(), "icc_profile": ICC[:200], "xmp": XMP}
    files = {
        "animated.gif": animation_bytes(movie // 128 * 255, "gif", duration=50, loop=0, disposal=2),
        "tagged.avif": pillow_bytes(rgba, "avif", **tags),
        "animated.avif": animation_bytes(movie[..., :3], "avif", duration=40, speed=10),
        "deep.avif": imagecodecs.avif_encode(deep, bitspersample=10, speed=10),
        "alpha.jp2": jp2_bytes(rgba),
        "deep.j2k": imagecodecs.jpeg2k_encode(deep, codecformat="j2k", bitspersample=10),
        "tagged.jxl": tagged_jxl(rgba),
        "animated.jxl": imagecodecs.jpegxl_encode(movie, distance=2),
        "colour.pfm": b"PF\n20 12\n2.5\n" + random_pixels((12, 20, 3), ">f4").tobytes(),
    }
    if HAS_FFMPEG:
        files["deep.heic"] = heif_bytes("yuv420p10le", box(b"irot", b"\1"))
        files["deep-animated.avif"] = by_ffmpeg(
            ".avif", "-frames:v", "3", "-pix_fmt", "yuv420p10le", "-cpu-used", "8"
        )
    return {name: bytes(data) for name, data in files.items()}


def claiming_pictures(side):
    """Small files whose headers were changed to say `side`×`side`."""
    files = {"a.pfm": b"Pf %d %d -1\n" % (side, side)}
    for name, mark, offset, layout in (
        ("animated.gif", b"GIF", 6, "<HH"),
        ("tagged.avif", b"ispe", 8, ">II"),
        ("deep.heic", b"ispe", 8, ">II"),
        ("alpha.jp2", b"\xff\x4f\xff\x51", 8, ">II"),
    ):
        if data := bytearray(small_pictures().get(name, b"")):
            struct.pack_into(layout, data, data.index(mark) + offset, side, side)
            files[name] = bytes(data)
    # From the low bit: not small, an 18-bit height, a square, and defaults for all else.
    header = 2 << 1 | (side - 1) << 3 | 1 << 21 | 3 << 24
    return files | {"a.jxl": b"\xff\x0a" + header.to_bytes(40, "little")}
