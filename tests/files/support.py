"""Small files of every format, and ways to pass them through the readers, writers and command."""

import io
import re
import struct
from functools import cache

import numpy as np
import png
import tifffile
from PIL import Image, ImageCms

from rrc_gpu.cli import main
from rrc_gpu.io.reading import open_image
from rrc_gpu.io.writing import check_output, write_image

ICC = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
XMP = "<x:xmpmeta xmlns:x='adobe:ns:meta/'>Ångström</x:xmpmeta>".encode()


def random_pixels(shape, dtype=np.uint8, top=None, seed=0):
    generator = np.random.default_rng(seed)
    if np.dtype(dtype).kind == "f":
        return generator.standard_normal(shape).astype(dtype)
    limits = np.iinfo(dtype)
    return generator.integers(limits.min, top or limits.max, shape, dtype, endpoint=True)


def camera_exif(orientation=6):
    exif = Image.Exif()
    exif[274], exif[271] = orientation, "Maker"
    exif[34665] = {34855: 6400, 36867: "2020:01:02 03:04:05", 33434: 0.125}
    exif[34853] = {1: "N"}
    return exif.tobytes()


def pillow_bytes(pixels, kind, mode=None, **options):
    picture = Image.fromarray(pixels)
    stream = io.BytesIO()
    (picture.convert(mode) if mode else picture).save(stream, kind, **options)
    return stream.getvalue()


def animation_bytes(frames, kind, **options):
    rest = [Image.fromarray(frame) for frame in frames[1:]]
    return pillow_bytes(frames[0], kind, save_all=True, append_images=rest, **options)


def png_bytes(levels, **options):
    """By PyPNG, which writes every depth as it is told."""
    height, width, samples = np.atleast_3d(levels).shape
    if "palette" not in options:
        options |= {"greyscale": samples < 3, "alpha": samples % 2 == 0}
    stream = io.BytesIO()
    png.Writer(width, height, **options).write(stream, levels.reshape(height, -1).tolist())
    return stream.getvalue()


def png_levels(path):
    """The stored samples and PyPNG's account of them."""
    width, height, rows, info = png.Reader(bytes=path.read_bytes()).read()
    return np.array(list(rows)).reshape(height, width, -1), info


def png_chunks(data):
    return list(png.Reader(bytes=data).chunks())


def from_png_chunks(chunks):
    stream = io.BytesIO()
    png.write_chunks(stream, chunks)
    return stream.getvalue()


def tiff_bytes(pixels, **options):
    stream = io.BytesIO()
    tifffile.imwrite(stream, pixels, **options)
    return stream.getvalue()


def npy_bytes(array):
    stream = io.BytesIO()
    np.save(stream, array)
    return stream.getvalue()


def saved(path, data):
    path.write_bytes(data)
    return path


def pages_of(path):
    with open_image(path) as image:
        pages = {frame.page_number: frame.page for frame in image.frames()}
    return np.array([page.samples for page in pages.values()])


def copy(source, output=None, change=lambda pixels: pixels):
    """Returns the output's path and the warnings."""
    with open_image(source) as image:
        output = source.with_name(output or "out" + image.lossless_suffix)
        warnings = image.notes + check_output(image, output)
        write_image(output, image, (f.with_pixels(change(f.pixels)) for f in image.frames()))
    return output, warnings


def denoise_file(*arguments):
    return main(["denoise", "--preset", "fast", "--workers", "1", *map(str, arguments)])


def claiming(kind, side):
    """A small valid file whose header was changed to say `side`×`side`."""
    pixels = random_pixels((16, 16, 3))
    if kind == "png":
        (name, header), *rest = png_chunks(png_bytes(pixels))
        return from_png_chunks([(name, struct.pack(">II", side, side) + header[8:]), *rest])
    if kind == "ppm":
        return b"P6 %d %d 255\n" % (side, side) + pixels.tobytes()
    if kind == "npy":
        return npy_bytes(pixels).replace(
            b"(16, 16, 3), }" + b" " * 6, b"(%5d, %5d, 3), }" % (side, side)
        )
    if kind == "tiff":
        stream = io.BytesIO(tiff_bytes(pixels))
        with tifffile.TiffFile(stream) as tiff:
            for name in ("ImageWidth", "ImageLength"):
                tiff.pages[0].tags[name].overwrite(side)
        return stream.getvalue()
    data = bytearray(pillow_bytes(pixels, kind, xmp=XMP))
    if kind == "jpeg":
        struct.pack_into(">HH", data, data.index(b"\xff\xc0") + 5, side, side)
    elif kind == "bmp":
        struct.pack_into("<ii", data, 18, side, side)
    else:
        data[24:30] = (side - 1).to_bytes(3, "little") * 2
    return bytes(data)


@cache
def small_files():
    """Valid files that reach every branch of the readers, by name."""
    rgb, grey = random_pixels((12, 20, 3)), random_pixels((12, 20))
    rgba, movie = random_pixels((12, 20, 4)), random_pixels((3, 12, 20, 4))
    stack = random_pixels((2, 2, 6, 5), np.uint16)
    tags = {"exif": camera_exif(), "icc_profile": ICC[:200], "dpi": (300, 300), "xmp": XMP}
    return {
        "tagged.png": pillow_bytes(rgba, "png", **tags),
        "palette.png": pillow_bytes(rgb // 128 * 99, "png", "P", transparency=0),
        "keyed.png": png_bytes(grey // 16, bitdepth=4, transparent=3, interlace=True),
        "animated.png": animation_bytes(movie, "png", blend=1, disposal=2),
        "tagged.jpg": pillow_bytes(rgb, "jpeg", **tags),
        "progressive.jpg": pillow_bytes(rgb, "jpeg", "CMYK", progressive=True),
        "pair.mpo": animation_bytes(movie[:2, ..., :3], "mpo"),
        "tagged.tif": pillow_bytes(rgb, "tiff", **tags),
        "lzw.tif": tiff_bytes(rgba, compression="lzw", predictor=True, bigtiff=True, byteorder=">"),
        "jpeg.tif": tiff_bytes(rgb, compression="jpeg", tile=(16, 16)),
        "fax.tif": pillow_bytes(grey, "tiff", "1", compression="group4"),
        "imagej.tif": tiff_bytes(stack, imagej=True, metadata={"axes": "TCYX"}),
        "stack.ome.tif": tiff_bytes(stack, ome=True, compression="zlib"),
        "lossy.webp": pillow_bytes(rgba, "webp", **tags),
        "animated.webp": animation_bytes(movie, "webp", lossless=True),
        "colour.bmp": pillow_bytes(rgb, "bmp"),
        "bilevel.bmp": pillow_bytes(grey, "bmp", "1"),
        "binary.ppm": pillow_bytes(rgb, "ppm"),
        "plain.pgm": b"P2\n# note\n3 2\n1000\n0 10 20\n300 400 1000\n",
        "array.npy": npy_bytes(stack.astype(np.float32)),
    }


def without_history(xml):
    """OME-XML or XMP as it was before the record of the restoration went in."""
    patterns = (
        r'<(\w+:)?CommentAnnotation ID="Annotation:rrc-gpu.*?</(\w+:)?CommentAnnotation>',
        r'<(\w+:)?AnnotationRef ID="Annotation:rrc-gpu[^>]*>',
        r"<(\w+:)?StructuredAnnotations></(\w+:)?StructuredAnnotations>",
        r'<rdf:li [^>]*stEvt:parameters="rrc-gpu[^>]*>',
        r"<rdf:Description [^>]*><xmpMM:History><rdf:Seq></rdf:Seq>.*?</rdf:Description>",
    )
    for pattern in patterns:
        xml = re.sub(pattern, "", xml)
    return xml
