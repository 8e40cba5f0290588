"""File systems that fold names or lack features, and outputs that two writers want."""

import errno
import os
import shutil
import subprocess
import unicodedata
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import pytest

from rrc_gpu.jobs import restoring
from rrc_gpu.jobs.records import records_of, sha256_of
from rrc_gpu.jobs.restoring import restore_file
from rrc_gpu.jobs.tasks import Job, Task
from tests.jobs.support import QUICK, files_in, save_photo, save_photos

JOB = Job("denoise", {"sigma": 20.0, "preset": "fast"}, workers=1)


@pytest.fixture
def card(tmp_path):
    """A real exFAT volume, in an image file."""

    def run(*command):
        return subprocess.run(command, check=True, capture_output=True, text=True).stdout.strip()

    if not all(map(shutil.which, ("mkfs.exfat", "mount.exfat-fuse", "losetup"))):
        pytest.skip("needs exfatprogs and exfat-fuse")
    image, folder = tmp_path / "card.img", tmp_path / "card"
    image.write_bytes(bytes(4 << 20))
    folder.mkdir()
    run("mkfs.exfat", image)
    with ExitStack() as stack:
        try:
            device = run("losetup", "--find", "--show", image)
            stack.callback(run, "losetup", "--detach", device)
            run("mount.exfat-fuse", device, folder)
        except subprocess.CalledProcessError as error:
            pytest.skip(f"cannot mount an image here: {error.stderr.strip()}")
        stack.callback(run, "umount", folder)
        yield folder


@pytest.mark.parametrize("flags", [(), ("--overwrite",), ("--overwrite", "--shard", "1/2")])
@pytest.mark.parametrize("names", [("A.png", "a.png"), ("É/a.png", "é/a.jpg")])
def test_exfat_names_that_differ_in_case_are_refused(cli, card, names, flags):
    for seed, name in enumerate(names):
        save_photo(Path("in", name), seed)
    result = cli("denoise", "in", "-o", card / "out", *QUICK, *flags)
    assert result.status == 2 and "would both be written" in result.err
    assert not list(card.iterdir())


def test_exfat_an_input_is_not_replaced_under_another_spelling(cli, card):
    before = save_photo(card / "a.png").read_bytes()
    assert cli("denoise", card / "a.png", "-o", card / "A.PNG", "--overwrite", *QUICK).status == 2
    assert files_in(card) == {"a.png": before}


def test_exfat_takes_a_job_without_links_or_attributes_and_names_what_it_refuses(cli, card):
    for seed, name in enumerate(["\xe9.png", "e\u0301.png", "x./a.png", "x/a.png"]):
        save_photo(Path("in", name), seed)
    assert cli("denoise", "in", "-o", "plain", *QUICK).status == 0
    for name in "what?.png", "12:30/a.png":
        save_photo(Path("in", name))
    for flag, status in ("--resume", "done"), ("--resume", "skipped"), ("--overwrite", "done"):
        result = cli("denoise", "in", "-o", card, "--json", flag, *QUICK)
        assert sorted(result.statuses) == sorted([status] * 4 + ["failed"] * 2)
        assert result.err.count("does not take this name") == 2
        assert files_in(card) == files_in(Path("plain"))
    assert cli("denoise", "in/x/a.png", "-o", card / "one.png", *QUICK).status == 0
    assert (card / "one.png").read_bytes() == Path("plain/x/a.png").read_bytes()


@pytest.mark.parametrize(
    ("names", "fold"),
    [
        (("A.png", "a.png"), str.lower),
        (("\xe9.png", "e\u0301.png"), lambda name: unicodedata.normalize("NFC", name)),
        (("x./a.png", "x/a.png"), lambda name: name.rstrip(".")),
    ],
)
def test_the_file_system_decides_which_names_are_one(cli, monkeypatch, names, fold):
    def lexists(path):
        path = Path(path)
        return path.parent.is_dir() and fold(path.name) in map(fold, os.listdir(path.parent))  # noqa: PTH208

    for seed, name in enumerate(names):
        save_photo(Path("in", name), seed)
    if len(files_in(Path("in"))) == 1:
        pytest.skip("this file system cannot hold both inputs")
    assert cli("denoise", "in", "-o", "apart", *QUICK).status == 0
    assert len(files_in(Path("apart"))) == 2
    monkeypatch.setattr(os.path, "lexists", lexists)
    assert cli("denoise", "in", "-o", "out", *QUICK).status == 2
    assert sorted(path.name for path in Path().iterdir()) == ["apart", "in"]


def race(monkeypatch, step, first, second):
    """Run `second` whole, just before `first` takes that step, or after "stored"."""
    name = "store_record" if step == "stored" else step
    real, outcomes = getattr(restoring, name), []

    def interrupted(*arguments):
        monkeypatch.setattr(restoring, name, real)
        result = real(*arguments) if step == "stored" else None
        outcomes.append(restore_file(*second, lambda _: None))
        return result if step == "stored" else real(*arguments)

    monkeypatch.setattr(restoring, name, interrupted)
    return restore_file(*first, lambda _: None), *outcomes


STEPS = ["write_image", "store_record", "stored"]


@pytest.mark.parametrize("overwrite", [False, True])
@pytest.mark.parametrize("step", STEPS)
def test_one_output_of_a_run_never_replaces_another(tmp_path, monkeypatch, step, overwrite):
    """As if the workers' file system folded names that the client's does not."""
    job, output = replace(JOB, overwrite=overwrite), tmp_path / "out.png"
    tasks = [(Task(path, output), job) for path in save_photos(tmp_path, 2)]
    late, early = race(monkeypatch, step, *tasks)
    assert (late.status, early.status) == ("failed", "done")
    assert "already holds this run's result of 001.png" in late.error
    (record,) = records_of(output)
    assert (record.input, record.output_sha256) == ("001.png", sha256_of(output))


@pytest.mark.parametrize("step", STEPS)
@pytest.mark.parametrize("sigma", [20.0, 30.0])
def test_a_job_that_is_overtaken_keeps_the_output_and_record(tmp_path, monkeypatch, step, sigma):
    task = Task(save_photo(tmp_path / "a.png"), tmp_path / "out.png")
    other = Job("denoise", {**JOB.options, "sigma": sigma}, resume=True)
    late, early = race(monkeypatch, step, (task, replace(JOB, resume=True)), (task, other))
    assert early.status == "done" and (late.status == "failed") == (sigma != 20)
    assert restore_file(task, replace(other, run="next"), lambda _: None).status == "skipped"


def test_each_new_name_is_flushed_and_the_record_first(cli, monkeypatch):
    def fsync(descriptor):
        for folder in filter(Path.is_dir, map(Path, [".", "out", "out/.rrc-gpu"])):
            if os.path.samestat(os.fstat(descriptor), folder.stat()):
                flushed.extend(path for path in wanted if path.parent == folder and path.exists())

    wanted = [Path("out", name) for name in ("", ".rrc-gpu", ".rrc-gpu/a.png.json", "a.png")]
    flushed = []
    save_photo(Path("in/a.png"))
    monkeypatch.setattr(os, "fsync", fsync)
    assert cli("denoise", "in", "-o", "out", *QUICK).status == 0
    assert list(dict.fromkeys(flushed)) == wanted


@pytest.mark.parametrize(("code", "status"), [(errno.EINVAL, 0), (errno.EIO, 1)])
def test_a_flush_that_fails_counts_unless_it_is_unsupported(cli, monkeypatch, code, status):
    def fsync(_descriptor):
        if Path("out/a.png").exists():
            raise OSError(code, os.strerror(code))

    save_photo(Path("in/a.png"))
    monkeypatch.setattr(os, "fsync", fsync)
    assert cli("denoise", "in", "-o", "out", *QUICK).status == status
