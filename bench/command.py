"""The whole command with no flags, beside another install of rrc-gpu and beside ffmpeg's filters.

python -m bench.command DATA --against PYTHON

Time is the CPU time of a fresh process on one thread, from its start to its end, and the least of
the repeats. The film is a pan over the photograph, reduced, with Gaussian noise added.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from PIL import Image

import rrc_gpu
from rrc_gpu.analysis.metrics import psnr
from rrc_gpu.cli.options import count

from .common import add_noise, data_parser, describe_machine, print_table
from .processes import ONE_THREAD, run_python

Rows = Iterator[Sequence[object]]
_HEIGHT, _WIDTH, _FILM_SIGMA = 720, 1280, 10
_FILM_HEADER = f"YUV4MPEG2 W{_WIDTH} H{_HEIGHT} F25:1 Ip A1:1 C420jpeg\n".encode()
_FRAME_BYTES = _HEIGHT * _WIDTH * 3 // 2
_FILTERS = {"nlmeans": ("nlmeans=s={}", (4, 6, 8, 11)), "bm3d": ("bm3d=sigma={}", (30, 45, 60, 80))}
# The command, in which the passes cost nothing: no device can be quicker than this.
_WITHOUT_PASSES = """
import sys
from rrc_gpu import cli

def parse(words, plainly=cli.parse):  # by now the command has set its process up
    try:
        from rrc_gpu.denoising.loops import RecipeLoop
    except ImportError:  # before version 0.4
        from rrc_gpu.restore.loops import RecipeLoop
    RecipeLoop.iterates = lambda self, site, noisy, sigma, progress=None: iter([noisy.copy()])
    return plainly(words)

cli.parse = parse
sys.exit(cli.main(sys.argv[1:]))
"""
_TIMELINE = Path(__file__).with_name("timeline.py")
_ESTIMATE = """
import sys, time, numpy as np, rrc_gpu
image, seconds = np.load(sys.argv[1]), []
for _ in range(12):
    start = time.process_time()
    rrc_gpu.estimate_noise(image, channel_axis=-1 if image.ndim == 3 else None)
    seconds.append(time.process_time() - start)
print(min(seconds))
"""


class Cost(NamedTuple):
    cpu: float
    wall: float
    gigabytes: float


def cost(*command: object, one_thread: bool = True) -> Cost:
    start = time.perf_counter()
    process = subprocess.Popen(
        list(map(str, command)), env=os.environ | (ONE_THREAD if one_thread else {})
    )
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"{command[0]} failed")
    return Cost(usage.ru_utime + usage.ru_stime, time.perf_counter() - start, usage.ru_maxrss / 1e6)


class Bench:
    def __init__(self, arguments: argparse.Namespace, folder: Path) -> None:
        self.pythons, self.repeats = (arguments.against, sys.executable), arguments.repeats
        self.folder, self.frames = folder, arguments.frames
        self.photo = arguments.data / "whole" / "camera.jpg"

    def run(self, python: str, *words: object, workers: int = 1, passes: bool = True) -> Cost:
        program = ("-m", "rrc_gpu") if passes else ("-c", _WITHOUT_PASSES)
        flags = "--quiet", "--overwrite", "--backend", "cpu", "--workers", workers
        return cost(python, "-I", *program, *words, *flags, one_thread=workers == 1)

    def both(
        self, command: str, source: Path, suffix: str, *flags: str, passes: bool = True
    ) -> list[float]:
        """The other install's time, then this one's. Their results are 0 and 1, with `suffix`."""
        runs = [
            [
                self.run(
                    python,
                    command,
                    source,
                    "-o",
                    f"{self.folder / str(n)}{suffix}",
                    *flags,
                    passes=passes,
                ).cpu
                for n, python in enumerate(self.pythons)
            ]
            for _ in range(self.repeats)
        ]
        return np.min(runs, axis=0).tolist()

    def photograph(self) -> Rows:
        yield "on the photograph", "other, CPU s", "this", "speed", "s/MP", "size of the PNG"
        megapixels = np.prod(Image.open(self.photo).size) / 1e6
        for command, preset in ("denoise", "balanced"), ("denoise", "draft"), ("deblock", "draft"):
            other, this = self.both(command, self.photo, ".png", "--preset", preset)
            before, after = ((self.folder / f"{n}.png").stat().st_size for n in (0, 1))
            figures = (f"{x:.2f}" for x in (other, this, other / this, this / megapixels))
            yield f"{command}, {preset}", *figures, f"{after / before - 1:+.1%}"

    def timeline(self) -> Rows:
        runs = [(preset, workers) for preset in ("balanced", "draft") for workers in (1, 2)]
        yield "wall seconds", *(f"{preset}, {workers} thread(s)" for preset, workers in runs)
        words = "denoise", self.photo, "-o", self.folder / "1.png", "--quiet", "--overwrite"
        columns = []
        for preset, workers in runs:
            flags = "--backend", "cpu", "--preset", preset, "--workers", str(workers)
            printed = (
                run_python(sys.executable, _TIMELINE, *words, *flags) for _ in range(self.repeats)
            )
            columns.append(min(map(json.loads, printed), key=lambda steps: sum(steps.values())))
        for step in columns[0]:
            yield step, *(f"{column[step]:.2f}" for column in columns)

    def wall(self) -> Rows:
        yield "on two threads", "other, wall s", "this", "speed"
        sample = Path(rrc_gpu.__file__).parent / "samples" / "camera-noisy.png"
        draft, film = ("--preset", "draft"), self._film_file(self._films()[1])
        for name, command, source, flags in (
            ("the photograph", "denoise", self.photo, ()),
            ("the photograph, draft", "denoise", self.photo, draft),
            ("the photograph, passes made free", "denoise", self.photo, ()),
            ("deblocking it, draft", "deblock", self.photo, draft),
            ("the film, draft", "denoise", film, draft),
            ("the README's sample", "denoise", sample, ()),
        ):
            words = (
                command,
                source,
                "-o",
                self.folder / f"wall{'.y4m' if source == film else '.png'}",
            )
            run = partial(self.run, workers=2, passes="free" not in name)
            walls = [
                [run(p, *words, *flags).wall for p in self.pythons] for _ in range(self.repeats)
            ]
            other, this = np.min(walls, axis=0)
            yield name, f"{other:.2f}", f"{this:.2f}", f"{other / this:.2f}"

    def _film_file(self, frames: np.ndarray) -> Path:
        source = self.folder / "film.y4m"
        source.write_bytes(
            _FILM_HEADER + b"".join(b"FRAME\n" + frame.tobytes() for frame in frames)
        )
        return source

    def film(self) -> Rows:
        yield "on the film", "CPU s per frame", "PSNR"
        clean, noisy = self._films()
        source = self._film_file(noisy)

        def row(name: str, seconds: float, file: str) -> tuple[str, str, str]:
            data = (self.folder / file).read_bytes().partition(b"\n")[2]
            frames = np.frombuffer(data, np.uint8).reshape(self.frames, -1)[:, -_FRAME_BYTES:]
            return name, f"{seconds / self.frames:.2f}", f"{psnr(clean, frames):.2f}"

        yield row("input", 0, source.name)
        for n, seconds in enumerate(self.both("denoise", source, ".y4m", "--preset", "draft")):
            yield row(f"{('other', 'this')[n]}, draft", seconds, f"{n}.y4m")
        seconds = self.run(sys.executable, "denoise", source, "-o", self.folder / "1.y4m").cpu
        yield row("this, balanced", seconds, "1.y4m")
        for name, (pattern, strengths) in _FILTERS.items():
            trials = []
            for strength in strengths:
                words = "-v", "error", "-y", "-filter_threads", 1, "-i", source, "-vf"
                taken = cost("ffmpeg", *words, pattern.format(strength), self.folder / "2.y4m")
                trials.append(row(f"ffmpeg {name}, at {strength}", taken.cpu, "2.y4m"))
            yield max(trials, key=lambda trial: float(trial[2]))

    def _films(self) -> tuple[np.ndarray, np.ndarray]:
        planes = Image.open(self.photo).reduce(2).convert("YCbCr").split()
        frames = []
        for t in range(self.frames):
            y, *chroma = (plane.crop((3 * t, t, 3 * t + _WIDTH, t + _HEIGHT)) for plane in planes)
            frames.append(np.concatenate([y, *(plane.reduce(2) for plane in chroma)], axis=None))
        clean = np.stack(frames)
        return clean, add_noise(clean, _FILM_SIGMA, "film").round().clip(0, 255).astype(np.uint8)

    def estimate(self) -> Rows:
        yield "estimate_noise", "other, ms", "this", "speed"
        photo = np.asarray(Image.open(self.photo))
        grey = add_noise(photo[:256, :256, 1], 20, "grey")
        for name, image in ("256² grey", grey), ("1080p colour", photo[:1080, :1920]):
            np.save(path := self.folder / "image.npy", image)
            other, this = (1e3 * float(run_python(p, "-c", _ESTIMATE, path)) for p in self.pythons)
            yield name, f"{other:.0f}", f"{this:.0f}", f"{other / this:.2f}"

    def ceiling(self) -> Rows:
        yield "passes made free", "other, MP/s and core", "this", "speed"
        (inputs := self.folder / "photos").mkdir()
        for number in range(3):
            self._tiled(inputs / f"{number}.jpg", 3000, 4000)
        other, this = self.both("denoise", inputs, "/", passes=False)
        yield "12 MP JPEGs to PNG", f"{36 / other:.2f}", f"{36 / this:.2f}", f"{other / this:.2f}"

    def scaling(self) -> Rows:
        yield "this install", "figure"
        words = "denoise", self.photo, "-o", self.folder / "1.png"
        one, two = (
            min(self.run(sys.executable, *words, workers=n).wall for _ in range(self.repeats))
            for n in (1, 2)
        )
        yield "two threads over one", f"{one / two:.2f}×"
        large = self._tiled(self.folder / "large.jpg", 4000, 6000)
        peak = self.run(sys.executable, "denoise", large, *words[2:], workers=2).gigabytes
        yield "peak memory on 24 MP", f"{peak:.2f} GB"

    def _tiled(self, path: Path, height: int, width: int) -> Path:
        pixels = np.tile(np.asarray(Image.open(self.photo)), (3, 3, 1))[:height, :width]
        Image.fromarray(pixels).save(path, quality=96, subsampling=1)
        return path


def main() -> None:
    tables = ("timeline", "wall", "photograph", "film", "estimate", "ceiling", "scaling")
    parser = data_parser(__doc__)
    parser.add_argument(
        "--against", default=sys.executable, metavar="PYTHON", help="the other install"
    )
    parser.add_argument("--table", nargs="+", choices=tables, default=tables)
    parser.add_argument("--repeats", type=count, default=2)
    parser.add_argument("--frames", type=count, default=12, help="of the film")
    arguments = parser.parse_args()
    print(describe_machine())
    with tempfile.TemporaryDirectory() as folder:
        for name in arguments.table:
            rows = getattr(Bench(arguments, Path(folder)), name)()
            print_table(next(rows), rows)


if __name__ == "__main__":
    main()
