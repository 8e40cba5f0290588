"""A real Dask scheduler and workers, all on the loopback address."""

import multiprocessing
import re
import shutil
import signal
import socket
import subprocess
import sys
from contextlib import ExitStack, suppress
from pathlib import Path
from subprocess import DEVNULL

import psutil
import pytest
from dask import config as dask_config

from rrc_gpu.jobs import cluster
from rrc_gpu.jobs.local_cluster import lay_out, local_cluster
from rrc_gpu.jobs.restoring import restore_file
from rrc_gpu.jobs.tasks import Job, Task
from tests.jobs.support import (
    COMMAND,
    QUICK,
    files_in,
    finish,
    free_port,
    save_photo,
    save_photos,
    started,
    wait_until,
)
from tests.support import ROOT

LOOPBACK = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")


class Dask:
    def __init__(self, stack, folder):
        self.stack, self.folder = stack, folder
        port = free_port()
        self.address = f"tcp://127.0.0.1:{port}"
        self.scheduler = self._start("scheduler", "--port", port)
        wait_until(lambda: self._listens(port) or self.scheduler.poll() is not None)
        assert self.scheduler.poll() is None, "the scheduler did not start"

    def add_worker(self, *flags):
        options = ("--nthreads", 2, *(flags or ["--no-nanny"]), "--local-directory", self.folder)
        return self._start("worker", self.address, *options)

    def wait_for_workers(self, count):
        with cluster.Client(self.address, set_as_default=False) as client:
            client.wait_for_workers(count, timeout=120)

    def job(self, output, *flags):
        return ("denoise", "in", "-o", output, "--json", "--scheduler", self.address, *flags)

    def _start(self, *arguments):
        command = (sys.executable, "-m", "dask", *arguments, *LOOPBACK)
        return self.stack.enter_context(
            started(*command, cwd=self.folder, stdout=DEVNULL, stderr=DEVNULL)
        )

    @staticmethod
    def _listens(port):
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", port)) == 0


@pytest.fixture
def dask(tmp_path_factory):
    with ExitStack() as stack:
        yield Dask(stack, tmp_path_factory.mktemp("dask"))


@pytest.mark.slow
def test_two_workers_match_a_local_run_also_when_one_is_killed(cli, dask):
    workers = [dask.add_worker() for _ in range(2)]
    save_photos(Path("in"), 200)
    assert cli("denoise", "in", "-o", "local", *QUICK).status == 0
    expected = files_in(Path("local"))
    assert len(expected) == 200
    dask.wait_for_workers(2)

    def written():
        return [psutil.Process(worker.pid).io_counters().write_count for worker in workers]

    before = written()
    result = cli(*dask.job("both", *QUICK))
    assert (result.status, result.statuses) == (0, ["done"] * 200)
    assert sorted(line["output"] for line in result.lines) == [f"both/{name}" for name in expected]
    assert files_in(Path("both")) == expected
    assert all(now - then >= 20 for now, then in zip(written(), before, strict=True))

    with started(*COMMAND, *dask.job("survivor", "--quiet", *QUICK)) as process:
        wait_until(lambda: len(list(Path("survivor").glob("*.png"))) >= 100)
        workers[0].kill()
        assert len(list(Path("survivor").glob("*.png"))) < 200
        result = finish(process)
    assert (result.status, result.statuses, result.err) == (0, ["done"] * 200, "")
    assert files_in(Path("survivor")) == expected

    Path("in/bad.png").touch()
    result = cli(*dask.job("survivor", "--resume", *QUICK))
    assert (result.status, sorted(result.statuses)) == (1, ["failed"] + ["skipped"] * 200)
    assert "rrc-gpu: error: in/bad.png: the file is empty" in result.err


@pytest.mark.slow
def test_a_job_waits_for_workers_frees_them_at_ctrl_c_and_says_if_the_scheduler_goes(cli, dask):
    slow = save_photo(Path("in/slow.png"), side=1024)
    with started(*COMMAND, *dask.job("out", "--quiet", *QUICK, "--preset", "best")) as process:
        assert "no workers" in process.stderr.readline()
        dask.add_worker()
        wait_until(Path("out").exists)
        process.send_signal(signal.SIGINT)
        assert finish(process).status == 130
    slow.unlink()

    save_photos(Path("in"), 200, side=64)
    with started(*COMMAND, *dask.job("out", "--quiet", *QUICK)) as process:
        assert '"done"' in process.stdout.readline()
        dask.scheduler.kill()
        process.wait(120)
        result = finish(process)
    assert result.status == 1 and result.err.count("\n") == 1
    assert f"lost the Dask scheduler at {dask.address}" in result.err
    assert not Path("out/slow.png").exists()


DEADLY = """
import os
from rrc_gpu.jobs import restoring

def open_image(path, real=restoring.open_image, **options):
    return os._exit(1) if path.name == "001.png" else real(path, **options)

restoring.open_image = open_image
"""

# The scheduler hands files to a worker before its nanny has heard that it started. This widens
# that gap, once.
LATE_NANNY = """
import asyncio
from distributed.nanny import WorkerProcess

async def hear_late(self, *arguments, real=WorkerProcess._wait_until_connected):
    WorkerProcess._wait_until_connected = real
    message = await real(self, *arguments)
    await asyncio.wait([asyncio.create_task(self.stopped.wait())], timeout=1)
    return message

WorkerProcess._wait_until_connected = hear_late
"""


@pytest.fixture
def no_retries(monkeypatch):
    monkeypatch.setenv("DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES", "0")


@pytest.mark.slow
def test_a_file_that_kills_its_worker_fails_alone(cli, no_retries, dask):
    (dask.folder / "deadly.py").write_text(DEADLY)
    (dask.folder / "late.py").write_text(LATE_NANNY)
    save_photos(Path("in"), 6)
    dask.add_worker("--preload", "deadly.py", "--preload-nanny", "late.py")
    result = cli(*dask.job("out", *QUICK))
    errors = {line["input"]: line["error"] for line in result.lines if line["error"]}
    assert list(errors) == ["in/001.png"] and "died" in errors["in/001.png"]
    assert len(files_in(Path("out"))) == 5


@pytest.mark.slow
def test_a_job_ends_when_no_worker_comes_back(cli, monkeypatch, dask):
    monkeypatch.setattr(cluster, "_RESTART_SECONDS", 0)
    (dask.folder / "deadly.py").write_text(DEADLY)
    save_photos(Path("in"), 2)
    dask.add_worker("--no-nanny", "--preload", "deadly.py")
    dask.wait_for_workers(1)
    result = cli(*dask.job("out", *QUICK))
    assert result.status == 1
    assert "rrc-gpu: error: every Dask worker was lost, and none came back" in result.err


GATED = """
import os, time
from rrc_gpu.jobs import restoring

def open_image(path, real=restoring.open_image, **options):
    open(f"{path.name}.{os.getpid()}.taken", "w").close()
    while not os.path.exists(f"{os.getpid()}.go"):
        time.sleep(0.01)
    return real(path, **options)

restoring.open_image = open_image
"""


def test_workers_hold_three_files_each_whatever_their_threads(cli, dask):
    (dask.folder / "gated.py").write_text(GATED)
    save_photos(Path("in"), 20)
    wide, narrow = (
        dask.add_worker("--no-nanny", "--preload", "gated.py", "--nthreads", threads)
        for threads in (32, 3)
    )
    dask.wait_for_workers(2)

    def taken():
        return [len(list(dask.folder.glob(f"*.{each.pid}.taken"))) for each in (wide, narrow)]

    with started(*COMMAND, *dask.job("out", "--quiet", *QUICK)) as process:
        wait_until(lambda: sum(taken()) >= 6)
        assert taken() == [3, 3]
        (dask.folder / f"{narrow.pid}.go").touch()  # it is now the faster, as with a GPU
        wait_until(lambda: sum(taken()) == 20)
        assert taken() == [3, 17]
        (dask.folder / f"{wide.pid}.go").touch()
        result = finish(process)
    assert (result.status, result.statuses) == (0, ["done"] * 20)


@pytest.mark.slow
def test_a_worker_that_comes_later_gets_the_files_of_a_lost_one(cli, dask):
    (dask.folder / "gated.py").write_text(GATED)
    save_photos(Path("in"), 3)
    lost = dask.add_worker("--no-nanny", "--preload", "gated.py")
    with started(*COMMAND, *dask.job("out", "--quiet", *QUICK)) as process:
        wait_until(lambda: len(list(dask.folder.glob("*.taken"))) == 2)
        lost.kill()
        dask.add_worker()
        result = finish(process)
    assert (result.status, result.statuses) == (0, ["done"] * 3)


@pytest.mark.parametrize("listening", [False, True], ids=["refusing", "silent"])
def test_an_unreachable_scheduler_gets_one_line(cli, monkeypatch, listening):
    monkeypatch.setattr(cluster, "_CONNECT_SECONDS", 0.5)
    save_photo(Path("a.png"))
    with socket.socket() as taken:
        taken.bind(("127.0.0.1", 0))
        if listening:
            taken.listen()
        address = f"127.0.0.1:{taken.getsockname()[1]}"
        result = cli("denoise", "a.png", "--scheduler", address)
    assert result.status == 1 and result.err.count("\n") == 1
    assert result.err.startswith(f"rrc-gpu: error: cannot reach a Dask scheduler at {address}: ")


def test_a_task_that_is_repeated_finds_its_own_output(tmp_path):
    """As when a worker dies after writing a file but before saying so."""
    task = Task(save_photo(tmp_path / "a.png"), tmp_path / "b.png")
    job = Job("denoise", {"sigma": 20.0})
    assert [restore_file(task, job, lambda _: None).status for _ in range(2)] == ["done"] * 2
    assert restore_file(task, Job("denoise", job.options), lambda _: None).status == "failed"


@pytest.mark.slow
def test_local_workers_stay_on_loopback_stop_at_ctrl_c_and_match_a_plain_run(cli):
    save_photos(Path("in"), 60, side=64)
    job = ("denoise", "in", "-o", "out", "--json", "--quiet", "--resume", *QUICK, "--workers", 2)
    with started(*COMMAND, *job, "--scheduler", "local") as process:
        process.stdout.readline()
        family = [psutil.Process(process.pid), *psutil.Process(process.pid).children(True)]
        ends = {link.laddr.ip for member in family for link in member.net_connections()}
        for member in family:  # as a terminal does
            with suppress(psutil.NoSuchProcess):  # the command may have stopped it already
                member.send_signal(signal.SIGINT)
        result = finish(process)
    assert ends == {"127.0.0.1"}
    assert (result.status, result.err) == (130, "rrc-gpu: interrupted\n")
    assert not list(Path("out").rglob("*.rrc-part"))

    with started(*COMMAND, *job, "--scheduler", "local") as process:
        result = finish(process)
    assert (result.status, set(result.statuses), result.err) == (0, {"done", "skipped"}, "")
    cli("denoise", "in", "-o", "plain", *QUICK)
    assert files_in(Path("out")) == files_in(Path("plain"))


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ("raise OSError(28, 'No space left on device')", "No space left on device"),
        ("os._exit(7)", "it died 3 times while starting, last with exit code 7"),
    ],
    ids=["raising", "dying"],
)
@pytest.mark.slow
def test_a_local_worker_that_cannot_restart_ends_the_job_with_the_cause(
    cli, monkeypatch, tmp_path, fault, cause
):
    def kill_workers(*arguments, real=cluster._connect):
        Path("broken").touch()
        for worker in multiprocessing.active_children():
            if worker.name.startswith("Dask Worker"):
                worker.kill()
        return real(*arguments)

    monkeypatch.setattr(cluster, "_connect", kill_workers)
    preload = tmp_path / "fault.py"
    preload.write_text(f"import os\nif os.path.exists('broken'): {fault}")
    save_photo(Path("a.png"))
    with dask_config.set({"distributed.worker.preload": [str(preload)]}):
        result = cli("denoise", "a.png", "-o", "b.png", *QUICK, "--scheduler", "local")
    assert result.status == 1 and not Path("b.png").exists()
    assert f"rrc-gpu: error: a local Dask worker was lost for good: {cause};" in result.err


@pytest.mark.slow
def test_local_workers_that_cannot_start_say_why(cli, tmp_path):
    preload = tmp_path / "fault.py"
    preload.write_text("raise OSError(28, 'No space left on device')")
    save_photo(Path("a.png"))
    with dask_config.set({"distributed.worker.preload": [str(preload)]}):
        result = cli("denoise", "a.png", *QUICK, "--scheduler", "local")
    assert result.status == 1
    assert "error: cannot start local Dask workers: No space left on device" in result.err


@pytest.mark.slow
def test_no_port_of_a_local_cluster_answers_without_tls():
    def own_ports():
        family = [psutil.Process(), *psutil.Process().children()]
        links = (link for member in family for link in member.net_connections())
        return {link.laddr.port for link in links if link.status == psutil.CONN_LISTEN}

    def answer(port):
        with socket.create_connection(("127.0.0.1", port)) as link, suppress(ConnectionError):
            link.sendall(b"GET /sitemap.json HTTP/1.0\r\n\r\n")
            return link.recv(4)

    before = own_ports()
    with local_cluster(Job("denoise", {}), files=1):
        answers = [answer(port) for port in own_ports() - before]
    assert b"HTTP" not in answers
    assert len(answers) == 3  # the scheduler, a nanny and its worker


@pytest.fixture
def broken_nvml(tmp_path, monkeypatch):
    """A stub of NVIDIA's library that reports a driver mismatch. Every query starts there."""
    if sys.platform != "linux" or not shutil.which("cc"):
        pytest.skip("the stub library needs Linux and a C compiler")
    build = ["cc", "-shared", "-x", "c", "-", "-o", tmp_path / "libnvidia-ml.so.1"]
    subprocess.run(build, input=b"int nvmlInitWithFlags(int flags) { return 18; }", check=True)
    monkeypatch.setenv("LD_LIBRARY_PATH", str(tmp_path), prepend=":")
    with started(sys.executable, "-c", "import pynvml; pynvml.nvmlInit()") as process:
        assert "LibRmVersionMismatch" in finish(process).err


@pytest.mark.slow
def test_local_workers_do_not_need_nvml(cli, broken_nvml):
    save_photo(Path("a.png"))
    job = ("denoise", "a.png", "--json", "--quiet", "--backend", "cpu", *QUICK)
    with started(*COMMAND, *job, "--scheduler", "local") as process:
        result = finish(process)
    assert (result.status, result.statuses, result.err) == (0, ["done"], "")


@pytest.mark.slow
def test_dask_does_not_need_nvml_in_the_images_environment(cli, broken_nvml, monkeypatch, tmp_path):
    stages = (ROOT / "docker/Dockerfile").read_text().split("\nFROM ")
    shared = next(stage for stage in stages if stage.startswith("base AS runtime"))
    for name, value in re.findall(r"^ENV (DASK_\w+)=(\S+)$", shared, re.MULTILINE):
        monkeypatch.setenv(name, value)
    save_photo(Path("in/a.png"))
    with ExitStack() as stack:
        dask = Dask(stack, tmp_path)
        dask.add_worker()
        dask.wait_for_workers(1)
        assert cli(*dask.job("out", *QUICK)).statuses == ["done"]


def test_each_gpu_gets_one_worker_of_its_own():
    layout = lay_out(["3", "GPU-8f"], cores=16, files=100)
    assert layout == ([{"CUDA_VISIBLE_DEVICES": "3"}, {"CUDA_VISIBLE_DEVICES": "GPU-8f"}], 8)
    assert len(lay_out(["0", "1", "2"], cores=2, files=2).environments) == 2


@pytest.mark.parametrize(
    ("cores", "files", "workers", "threads"),
    [(1, 9, 1, 1), (2, 9, 2, 1), (64, 99, 16, 4), (8, 1, 1, 8)],
)
def test_cpu_workers_share_the_cores(cores, files, workers, threads):
    assert lay_out([], cores, files) == ([{}] * workers, threads)
