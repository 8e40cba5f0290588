"""Image files: `reading.open_image` and `writing.write_image`. Each format is in `formats/`.

This module imports nothing heavy, so the command line can use its constants and start quickly.
"""

MAX_PIXELS = 500_000_000
"""The most pixels in one frame, unless the caller raises the limit."""
