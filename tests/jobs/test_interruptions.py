"""Real processes that are killed, stopped or cannot write."""

import os
import random
import shutil
import signal
import subprocess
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
from tests.support import slow_except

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


@pytest.mark.slow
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


@pytest.mark.parametrize(
    "number", slow_except([signal.SIGTERM, signal.SIGINT, signal.SIGHUP], signal.SIGINT)
)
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


ON_ANOTHER_HOST = """
import pathlib
from rrc_gpu.io import temporaries

temporaries._BOOT_ID = pathlib.Path("boot_id")
"""

# For each line "SIGNAL N", a job that gets the signal at its Nth step of a write. It is forked, to
# save the imports. It waits at that step until the other job is writing too, or has ended.
RIVALS = """
import glob, itertools, os, select, sys
from rrc_gpu.cli import main
from rrc_gpu.jobs import outputs, running

def watch(event, details):
    if event in ("open", "os.link", "os.rename", "os.remove") and ".rrc-part" in str(details[0]):
        own.add(str(details[0]))
        if next(steps) == last:
            os.write(report, b"writing\\n")
            while set(glob.glob("out/.*.rrc-part")) <= own:
                if select.select([0], [], [], 0.001)[0]:
                    break
            os.kill(os.getpid(), number)

for line in sys.stdin:
    number, last = map(int, line.split())
    if not (child := os.fork()):
        report, steps, own = os.dup(1), itertools.count(1), set()
        for stream in 1, 2:
            os.dup2(os.open("rival.log", os.O_WRONLY | os.O_CREAT | os.O_APPEND), stream)
        sys.addaudithook(watch)
        os._exit(main(sys.argv[1:]))
    status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    sys.stdin.readline()
    print(status, flush=True)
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
    small_disk = "bash", "-c", 'ulimit -f 4 && exec "$@"', "-"  # in KiB
    with started(*small_disk, sys.executable, "-B", *COMMAND[1:], *JOB) as process:
        result = finish(process)
    assert (result.status, result.statuses) == (1, ["done", "failed", "done", "done"])
    assert result.lines[1]["error"].startswith("out/001-large.png: ") and not temporaries()
    outputs.check_resume()


@pytest.mark.parametrize("elsewhere", [False, True], ids=["this host", "another host"])
def test_a_job_removes_only_the_temporary_files_of_dead_writers(cli, elsewhere):
    save_photo(Path("in/a.png"))
    script = STUCK_IN_A_WRITE
    if elsewhere:  # its lock would not be seen from here, so it could as well be alive
        Path("boot_id").write_text("another kernel")
        script = f"{ON_ANOTHER_HOST}{script}"
    with started(sys.executable, "-c", script, *JOB) as process:
        wait_until(lambda: any(path.stat().st_size for path in temporaries()))
        theirs = temporaries()
        assert cli(*JOB).statuses == ["done"] and temporaries() == theirs
        process.kill()
    assert cli(*JOB).status == 0 and temporaries() == (theirs if elsewhere else [])
    for path in [*temporaries(), save_photo(Path("out/.a.png.0123abcd.rrc-part"), format="png")]:
        os.utime(path, (0, time.time() - 8 * 24 * 3600))
    assert cli(*JOB).status == 0 and not temporaries()


@pytest.mark.slow
def test_two_jobs_overlap_and_one_is_stopped_at_20_seeded_moments(cli):
    outputs = Outputs(cli, count=6, side=24)
    with started(sys.executable, "-c", RIVALS, *JOB, stdin=subprocess.PIPE) as rivals:
        moments, statuses = random.Random(15), []
        for number in range(20):
            shutil.rmtree("out", ignore_errors=True)
            outputs.seen = {}
            stop = (signal.SIGTERM, signal.SIGKILL, signal.SIGINT)[number % 3]
            print(int(stop), moments.randint(1, 12), file=rivals.stdin, flush=True)
            assert rivals.stdout.readline() == "writing\n"
            result = cli(*JOB)
            assert (result.status, len(result.lines)) == (0, 6), result.err
            print(file=rivals.stdin, flush=True)
            statuses.append(int(rivals.stdout.readline()))
            # It may finish before it notices the signal.
            assert statuses[-1] in (128 + stop, -stop, 0), Path("rival.log").read_text()[-2000:]
            outputs.check()
            assert cli(*JOB).statuses == ["skipped"] * 6
            assert files_in(Path("out")) == outputs.expected
    assert statuses.count(-signal.SIGKILL) == 7


def test_a_reader_that_goes_away_gets_no_traceback(cli):
    save_photos(Path("in"), 3)
    read_end, write_end = os.pipe()
    os.close(read_end)
    with started(*COMMAND, *JOB, stdout=write_end) as process:
        os.close(write_end)
        assert finish(process) == (141, None, "")
