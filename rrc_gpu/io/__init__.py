"""Image files: `reading.open_image` and `writing.write_image`, over one module per format.

This module imports nothing heavy, so the command line can use its constants and start quickly.
"""

MAX_PIXELS = 500_000_000
"""The most pixels in one frame, unless the caller raises the limit."""

FORMAT_OF_SUFFIX = {
    ".png": "png",
    ".apng": "png",
    ".jpg": "jpeg",
    ".jpeg": "jpeg",
    ".jpe": "jpeg",
    ".jfif": "jpeg",
    ".tif": "tiff",
    ".tiff": "tiff",
    ".btf": "tiff",
    ".tf8": "tiff",
    ".webp": "webp",
    ".bmp": "bmp",
    ".pbm": "pnm",
    ".pgm": "pnm",
    ".ppm": "pnm",
    ".pnm": "pnm",
    ".npy": "npy",
}
"""The format that an output's extension picks. Inputs are read by their content."""

IMAGE_SUFFIXES = frozenset({*FORMAT_OF_SUFFIX, ".mpo"})
"""What counts as an image in a folder, in lower case."""
