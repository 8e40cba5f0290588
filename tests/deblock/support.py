"""Small pictures, and JPEGs of the kinds that Pillow cannot write."""

import io
from dataclasses import replace

import imagecodecs
import numpy as np
from PIL import Image

from bench.deblock_images import compress, plain_decode, text_page
from rrc_gpu.api.deblocking import deblock_and_report
from rrc_gpu.engine.running import Running
from rrc_gpu.jpeg.finding import first_found
from rrc_gpu.operations.deblocking import Deblock
from tests.support import colour_photo, grey_photo, psnr

__all__ = ["compress", "plain_decode", "text_page"]


def grey(height=96, width=104):
    return grey_photo(height, width).astype(np.uint8)


def colour(height=96, width=104):
    return colour_photo(height, width).astype(np.uint8)


def restore(source, **options):
    """The pixels and the finding, for a JPEG or for one grey or RGB frame."""
    running = Running(options.pop("backend", "cpu"), options.pop("workers", 1))
    running = replace(running, progress=options.pop("progress", None))
    axis = -1 if np.ndim(source) == 3 else None
    pixels, findings = deblock_and_report(Deblock(**options), source, axis, running)
    return pixels, first_found(findings)


def gain(clean, jpeg, restored=None):
    """In dB, over the plain decode."""
    restored = restore(jpeg)[0] if restored is None else restored
    return psnr(clean, restored) - psnr(clean, plain_decode(jpeg))


def sampled(image, quality, sampling):
    return bytes(imagecodecs.jpeg8_encode(image, level=quality, subsampling=sampling))


def cmyk(height=64, width=72):
    inks = 255 - colour(height, width)
    return np.dstack([inks, 255 - grey(height, width)])


def compress_cmyk(image, quality):
    stream = io.BytesIO()
    picture = Image.frombytes("CMYK", image.shape[1::-1], image.tobytes())
    picture.save(stream, "JPEG", quality=quality)
    return stream.getvalue()


def compress_ycck(image, quality):
    spaces = {"colorspace": "CMYK", "outcolorspace": "YCCK"}
    return bytes(imagecodecs.jpeg8_encode(255 - image, level=quality, **spaces))
