"""Decodes the file on standard input, and writes each channel's samples to the named file.

It is a process of its own, since the library prints on damaged files, and cannot be told not to.
"""

import io
import sys
from pathlib import Path

import OpenEXR

if __name__ == "__main__":
    image = OpenEXR.File(io.BytesIO(sys.stdin.buffer.read()), separate_channels=True)
    with Path(sys.argv[1]).open("wb") as out:
        for part in image.parts:
            for channel in part.header["channels"]:
                out.write(part.channels[channel.name].pixels.tobytes())
