"""Real processes that are killed, stopped or cannot write."""

import os
import random
import resource
import signal
import sys
import time
from pathlib import Path

import pytest

from tests.jobs.support import (
    COMMAND,
    QUICK,
    files_in,
    finish,
    save_photo,
    save_photos,
    started,
    wait_until,
)

JOB = ("denoise", "in", "-o", "out", "--resume", "--json", *QUICK)

# A kill after a random delay would seldom fall between two steps of a write. This one comes just
# before the Nth creation, link, rename or removal of a file.
KILLED_AT_STEP = """
import itertools, os, signal, sys
from rrc_gpu.cli import main

steps = itertools.count(1)

def watch(event, details):
    if event in ("open", "os.link", "os.rename", "os.remove") and ".rrc-part" in str(details[0]):
        if next(steps) == int(sys.argv[1]):
            os.kill(os.getpid(), signal.SIGKILL)

sys.addaudithook(watch)
sys.exit(main(sys.argv[2:]))
"""


class Outputs:
    """Watches `out` over many runs: what has a final name is complete, and is never made again."""

    def __init__(self, cli, count, side):
        save_photos(Path("in"), count, side)
        assert cli("denoise", "in", "-o", "expected", *QUICK).status == 0
        self.cli, self.expected, self.seen = cli, files_in(Path("expected")), {}

    def check(self):
        now = {}
        for path in Path("out").glob("[!.]*"):
            assert path.read_bytes() == self.expected[path.name]
            now[path.name] = (path.stat().st_ino, path.stat().st_mtime_ns)
        assert now.items() >= self.seen.items()
        self.seen = now

    def check_resume(self):
        self.check()
        finished = len(self.seen)
        assert finished < len(self.expected)
        result = self.cli(*JOB)
        assert result.status == 0 and result.statuses.count("skipped") == finished
        self.check()
        assert files_in(Path("out")) == self.expected


def temporaries():
    return list(Path("out").rglob("*.rrc-part"))


def test_sigkill_at_20_seeded_moments(cli):
    outputs = Outputs(cli, count=120, side=32)
    moments = random.Random(6)
    for number in range(20):
        if number % 4:
            command = (sys.executable, "-c", KILLED_AT_STEP, moments.randint(1, 14))
        else:
            command = COMMAND
        with started(*command, *JOB) as process:
            if command == COMMAND:
                next(line for line in process.stdout if '"done"' in line)
                time.sleep(moments.uniform(0, 0.01))
                process.kill()
            assert finish(process).status == -signal.SIGKILL
        outputs.check()
    assert outputs.seen and temporaries()
    outputs.check_resume()


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT, signal.SIGHUP])
def test_a_signal_stops_the_job_tidily(cli, number):
    outputs = Outputs(cli, count=40, side=64)
    with started(*COMMAND, *JOB) as process:
        process.stdout.readline()
        process.send_signal(number)
        result = finish(process)
    assert result.status == 128 + number and "Traceback" not in result.err
    assert not temporaries()
    outputs.check_resume()


STUCK_IN_A_WRITE = """
import sys, threading
from rrc_gpu.cli import main
from rrc_gpu.jobs import restoring

restoring.store_record = lambda *_: threading.Event().wait()
sys.exit(main(sys.argv[1:]))
"""


def test_ctrl_c_does_not_wait_for_a_write_that_is_stuck(cli):
    save_photo(Path("in/a.png"))
    with started(sys.executable, "-c", STUCK_IN_A_WRITE, *JOB) as process:
        wait_until(temporaries)
        process.send_signal(signal.SIGINT)
        assert finish(process).status == 130
    assert files_in(Path("out")) == {}


def test_a_failed_write_leaves_nothing(cli):
    save_photo(Path("in/001-large.png"), side=256)
    outputs = Outputs(cli, count=3, side=24)

    def small_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (4096, 4096))

    with started(sys.executable, "-B", *COMMAND[1:], *JOB, preexec_fn=small_disk) as process:
        result = finish(process)
    assert (result.status, result.statuses) == (1, ["done", "failed", "done", "done"])
    assert result.lines[1]["error"].startswith("out/001-large.png: ") and not temporaries()
    outputs.check_resume()


def test_a_shard_leaves_the_temporary_files_of_others_alone(cli):
    save_photos(Path("in"), 8, side=8)
    Path("out").mkdir()
    for number in range(8):
        Path(f"out/.{number:03}.png.0123abcd.rrc-part").touch()
    own = {Path(line["output"]).name for line in cli(*JOB, "--shard", "0/2").lines}
    left = {path.name[1:8] for path in temporaries()}
    assert own and left and own == {f"{number:03}.png" for number in range(8)} - left


def test_a_reader_that_goes_away_gets_no_traceback(cli):
    save_photos(Path("in"), 3)
    read_end, write_end = os.pipe()
    os.close(read_end)
    with started(*COMMAND, *JOB, stdout=write_end) as process:
        os.close(write_end)
        assert finish(process) == (141, None, "")
