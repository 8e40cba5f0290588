"""`python -m tests.files.mutations FOLDER FIRST_SEED COUNT`: damaged copies of small valid files.

Each is read and written in full. Only an `ImageFileError` of one line may come of that.
"""

import faulthandler
import os
import random
import sys
from collections import Counter
from contextlib import suppress
from pathlib import Path

from rrc_gpu.errors import ImageFileError
from rrc_gpu.io.reading import open_image
from rrc_gpu.io.writing import write_image
from tests.files.picture_files import small_pictures
from tests.files.support import from_png_chunks, png_chunks, small_files

_EXTREMES = [
    b"\0",
    b"\xff",
    b"\x7f",
    b"\1",
    b"\0\0\0\0",
    b"\xff\xff\xff\xff",
    b"\xff\xff\xff\x7f",
    b"99999",
]


def mutated(data, generator):
    if data.startswith(b"\x89PNG") and generator.random() < 0.8:  # get past the checksums
        chunks = png_chunks(data)
        number = generator.randrange(len(chunks) - 1)
        chunks[number] = chunks[number][0], mutated(chunks[number][1], generator)
        return from_png_chunks(chunks)
    data = bytearray(data)
    for _ in range(generator.choice([1, 1, 2, 4])):
        place = generator.randrange(1 + min(len(data), generator.choice([40, 300, len(data)])))
        piece = generator.choice([*_EXTREMES, *(generator.randbytes(1) for _ in range(8))])
        removed = generator.choice([*[len(piece)] * 12, 0, 7, len(data)])
        data[place : place + removed] = piece
    return bytes(data)


def run(folder, seeds):
    outcomes, source = Counter(), folder / "damaged"
    for name, data in (small_files() | small_pictures()).items():
        for seed in seeds:
            generator = random.Random(f"{name} {seed}")
            source.write_bytes(mutated(data, generator))
            (folder / "current").write_text(f"{name} {seed}")
            faulthandler.dump_traceback_later(60, exit=True)
            try:
                with open_image(source, max_pixels=1_000_000) as image:
                    for frame in image.frames():
                        image.channel_of(frame)
                    other = generator.choice([".png", ".tif", ".jpg", ".webp", ".bmp", ".npy"])
                    with suppress(ImageFileError):
                        write_image(folder / f"out{other}", image, image.frames(), True)
                    output = folder / f"out{image.lossless_suffix}"
                    write_image(
                        output, image, (f.with_pixels(f.pixels) for f in image.frames()), True
                    )
                outcomes["read"] += 1
            except ImageFileError as error:
                assert len(str(error).splitlines()) == 1
                outcomes["refused"] += 1
    return outcomes


if __name__ == "__main__":
    os.fsync = lambda descriptor: None  # waiting for the disk would take most of the time
    first, count = map(int, sys.argv[2:])
    found = run(Path(sys.argv[1]), range(first, first + count))
    print(found["read"], found["refused"])
