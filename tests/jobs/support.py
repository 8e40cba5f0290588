"""Folders of small photographs, and ways to run the command on them."""

import json
import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from typing import NamedTuple

import numpy as np
from PIL import Image

from tests.support import PYTHONPATH, add_noise, grey_photo

QUICK = ("--sigma", "20", "--preset", "fast", "--workers", "1")
COMMAND = (sys.executable, "-m", "rrc_gpu")
PATIENCE = 120  # seconds; only a hang takes this long


class Result(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def lines(self):
        return [json.loads(line) for line in self.out.splitlines()]

    @property
    def statuses(self):
        return [line["status"] for line in self.lines]


def noisy_pixels(seed=0, side=24):
    clean = grey_photo()
    clean = np.tile(clean, (side // 64 + 1, side // 64 + 1))[:side, :side]
    return np.clip(add_noise(clean, 20, seed), 0, 255).round().astype(np.uint8)


def save_photo(path, seed=0, side=24, **options):
    path.parent.mkdir(parents=True, exist_ok=True)
    Image.fromarray(noisy_pixels(seed, side)).save(path, **options)
    return path


def save_photos(folder, count, side=24):
    return [save_photo(folder / f"{number:03}.png", number, side) for number in range(count)]


def files_in(folder):
    """Every file under `folder`, hidden ones too, but for the resume records of files there."""
    files = {path for path in folder.rglob("*") if path.is_file()}
    files -= {path.parent / ".rrc-gpu" / f"{path.name}.json" for path in files}
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in sorted(files)}


@contextmanager
def started(*command, **options):
    """A process in a group of its own, as a shell would start it. It ends with the context."""
    environment = {**os.environ, "PYTHONPATH": PYTHONPATH, "OPENBLAS_NUM_THREADS": "1"}
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True, **options}
    # A child inherits what is ignored, as Ctrl-C is in a background job and a hang-up under nohup.
    numbers = signal.SIGINT, signal.SIGHUP
    previous = {number: signal.signal(number, signal.default_int_handler) for number in numbers}
    try:
        process = subprocess.Popen(
            list(map(str, command)), env=environment, start_new_session=True, **options
        )
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
    with process:
        try:
            yield process
        finally:
            if process.poll() is None:
                with suppress(ProcessLookupError):
                    os.killpg(process.pid, signal.SIGKILL)


def finish(process):
    out, err = process.communicate(timeout=PATIENCE)
    return Result(process.returncode, out, err)


def wait_until(condition):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.01)


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]
