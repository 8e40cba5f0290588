"""Runs `rrc-gpu denoise` on folders of 512² files: its rate beside the engine's, or its memory.

Also times `rrc-gpu --help`, and how long the command takes to stop or to give up on a scheduler.
"""

import os
import signal
import socket
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from PIL import Image

import rrc_gpu
from rrc_gpu.api.annotations import TunedPreset

from .common import add_noise, data_parser, load_set, print_table, timed

COMMAND = (sys.executable, "-m", "rrc_gpu")
SIGMA = 25


def noisy_images(data: Path) -> list[np.ndarray]:
    large = {name: image for name, image in load_set(data, "set12").items() if len(image) == 512}
    noisy = (add_noise(image, SIGMA, name) for name, image in large.items())
    return [image.round().clip(0, 255).astype(np.uint8) for image in noisy]


def fill(folder: Path, images: list[np.ndarray], count: int) -> Path:
    folder.mkdir()
    for number in range(count):
        path = folder / f"{number}.png"
        if number < len(images):
            Image.fromarray(images[number]).save(path)
        else:
            path.hardlink_to(folder / f"{number % len(images)}.png")
    return folder


def start(folder: Path, *flags: str) -> subprocess.Popen[bytes]:
    output = tempfile.mkdtemp(dir=folder.parent)
    arguments = ["denoise", str(folder), "-o", output, "--quiet", "--sigma", str(SIGMA), *flags]
    return subprocess.Popen([*COMMAND, *arguments], stdout=subprocess.PIPE, stderr=subprocess.PIPE)


def peak_megabytes(folder: Path, *flags: str) -> float:
    """Run the job to its end."""
    _, status, usage = os.wait4(start(folder, *flags).pid, 0)
    if status:
        raise SystemExit("rrc-gpu denoise failed")
    return usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e6 / 1024)


def rate_row(folder: Path, images: list[np.ndarray], count: int, preset: TunedPreset) -> list[str]:
    def engine(files: int) -> None:
        for number in range(files):
            rrc_gpu.denoise(images[number % len(images)], SIGMA, preset=preset)

    engine(1)
    # Half of the engine's files go before the command and half after, in case the machine drifts.
    bare = timed(lambda: engine(count // 2))[1]
    whole = timed(lambda: peak_megabytes(folder, "--preset", preset))[1]
    bare += timed(lambda: engine(count - count // 2))[1]
    return [preset, f"{count / bare:.2f}", f"{count / whole:.2f}", f"{100 * bare / whole:.0f} %"]


def seconds_to_stop(folder: Path, *flags: str) -> float:
    process = start(folder, "--json", *flags)
    assert process.stdout is not None
    process.stdout.readline()
    time.sleep(0.1)
    process.send_signal(signal.SIGINT)
    status, seconds = timed(process.wait)
    if status != 130:
        raise SystemExit(f"Ctrl-C gave status {status}")
    return seconds


def wait_rows(folder: Path) -> Iterator[tuple[str, float]]:
    def show_help() -> None:
        subprocess.run([*COMMAND, "--help"], stdout=subprocess.DEVNULL, check=True)

    yield "`--help`, median of 9", statistics.median(timed(show_help)[1] for _ in range(9))
    yield "Ctrl-C to exit", seconds_to_stop(folder)
    yield "Ctrl-C to exit, `--scheduler local`", seconds_to_stop(folder, "--scheduler", "local")
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        yield "Unreachable scheduler", timed(start(folder, "--scheduler", address).wait)[1]


def main() -> None:
    parser = data_parser(__doc__)
    parser.add_argument("--files", type=int, default=100, help="the size of the folder")
    parser.add_argument("--preset", default="balanced")
    parser.add_argument(
        "--memory", action="store_true", help="compare that folder with one ten times as large"
    )
    arguments = parser.parse_args()
    images, count = noisy_images(arguments.data), arguments.files
    signal.signal(signal.SIGINT, signal.default_int_handler)  # or the command might ignore it
    with tempfile.TemporaryDirectory() as scratch:
        small = fill(Path(scratch, "small"), images, count)
        if arguments.memory:
            large = fill(Path(scratch, "large"), images, 10 * count)
            peaks = (
                (files, f"{peak_megabytes(folder, '--preset', arguments.preset):.0f}")
                for files, folder in ((count, small), (10 * count, large))
            )
            print_table(["Files", "Peak memory, MB"], peaks)
            return
        header = ["Preset", "Engine, files/s", "Command, files/s", "Share"]
        print_table(header, [rate_row(small, images, count, arguments.preset)])
        print_table(["Wait", "Seconds"], ((name, f"{s:.2f}") for name, s in wait_rows(small)))


if __name__ == "__main__":
    main()
