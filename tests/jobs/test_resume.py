"""What `--resume` skips, and the two formats that users store."""

import json
import os
import shutil
from pathlib import Path

import pytest

from rrc_gpu.jobs.records import record_path
from tests.jobs.support import QUICK, files_in, save_photo, save_photos

JOB = ("denoise", "in", "-o", "out", "--json", *QUICK)


@pytest.fixture
def finished(cli, tmp_path):
    save_photos(tmp_path / "in", 2)
    return cli(*JOB)


def test_finished_files_are_skipped_and_keep_their_report(cli, finished):
    assert cli(*JOB).statuses == ["failed"] * 2
    for extra in ((), ("--overwrite",), ("--workers", "2", "--backend", "numpy")):
        again = cli(*JOB, "--resume", *extra)
        assert (again.status, again.statuses) == (0, ["skipped"] * 2)
        for key in ("noise", "backend", "output"):
            assert again.lines[0][key] == finished.lines[0][key]


def test_a_job_that_was_moved_still_resumes(cli, finished):
    for folder in ("in", "out"):
        shutil.copytree(folder, f"moved/{folder}", copy_function=shutil.copyfile)
    result = cli("denoise", "moved/in", "-o", "moved/out", "--resume", "--json", *QUICK)
    assert result.statuses == ["skipped"] * 2


def change_input():
    status = Path("in/000.png").stat()
    save_photo(Path("in/000.png"), seed=9)
    os.utime("in/000.png", ns=(status.st_atime_ns, status.st_mtime_ns))


def write_record(content):
    return lambda: record_path(Path("out/000.png")).write_bytes(content)


def date_record_from_the_future():
    path = record_path(Path("out/000.png"))
    path.write_text(json.dumps({**json.loads(path.read_text()), "format": 2}))


@pytest.mark.parametrize(
    ("spoil", "reason"),
    [
        (change_input, "another input"),
        (lambda: os.truncate("out/000.png", 100), "has changed"),
        (lambda: record_path(Path("out/000.png")).unlink(), "no record"),
        (write_record(b'{"format": 1, "inp'), "no record"),
        (write_record(b"[\xff]"), "no record"),
        (date_record_from_the_future, "no record"),
    ],
)
def test_a_stale_output_is_not_skipped_and_needs_overwrite(cli, finished, spoil, reason):
    spoil()
    before = files_in(Path("out"))
    refused = cli(*JOB, "--resume")
    assert refused.statuses == ["failed", "skipped"] and reason in refused.lines[0]["error"]
    assert files_in(Path("out")) == before
    assert cli(*JOB, "--resume", "--overwrite").statuses == ["done", "skipped"]
    assert cli(*JOB, "--resume").statuses == ["skipped"] * 2


@pytest.mark.parametrize(
    "flag",
    [
        ("--sigma", "21"),
        ("--preset", "balanced"),
        ("--strength", "1.1"),
        ("--method", "nnm"),
        ("--noise", "white"),
    ],
)
def test_other_settings_are_not_skipped(cli, finished, flag):
    assert "other settings" in cli(*JOB, "--resume", *flag).lines[0]["error"]
    assert cli(*JOB, "--resume", "--overwrite", *flag).statuses == ["done"] * 2


def test_a_deleted_output_is_made_again(cli, finished):
    Path("out/001.png").unlink()
    assert cli(*JOB, "--resume").statuses == ["skipped", "done"]


def test_a_lone_file_resumes_from_its_attribute(cli, tmp_path):
    try:
        os.setxattr(save_photo(tmp_path / "a.png"), "user.trial", b"")
    except (AttributeError, OSError):
        pytest.skip("this file system has no extended attributes")
    cli("denoise", "a.png", *QUICK)
    assert cli("denoise", "a.png", "--resume", "--json", *QUICK).statuses == ["skipped"]


def test_the_longest_name(cli, tmp_path):
    save_photo(tmp_path / "in" / ("n" * 251 + ".png"))
    assert cli(*JOB).statuses + cli(*JOB, "--resume").statuses == ["done", "skipped"]


STORED_RECORD = """\
{"format": 1, "input": "../in/a.pgm",
 "input_sha256": "fd14f357e792966bd688b509f8887f67ba5e98972d77c46e396c1f750c61a3b9",
 "output_sha256": "8eea036655b5843e3b03717b1b1db9ccecd4b92eb0f6bdf38db68015047e74f3",
 "settings": {"command": "denoise", "sigma": 20.0, "noise": "auto", "preset": "fast",
              "strength": 1.0, "method": "rrc"},
 "run": "5d0c1f7e9a3b2c48", "backend": "cpu", "found": {"kind": "white", "sigma": 20.0}}
"""
STORED_LINE = """\
{"format": 1, "command": "denoise", "input": "in/a.pgm", "output": "out/a.pgm",
 "status": "skipped", "noise": {"kind": "white", "sigma": 20.0}, "compression": null,
 "per_frame": null, "backend": "cpu", "seconds": 0.001, "warnings": [], "error": null}
"""


def test_format_1_of_the_record_and_of_the_json_line(cli):
    for name, content in {
        "in/a.pgm": b"P5 2 2 255 abcd",
        "out/a.pgm": b"P5 2 2 255 bbcc",
        "out/.rrc-gpu/a.pgm.json": STORED_RECORD.encode(),
    }.items():
        Path(name).parent.mkdir(exist_ok=True)
        Path(name).write_bytes(content)
    stored = json.loads(STORED_LINE)
    (line,) = cli(*JOB, "--resume").lines
    assert {**line, "seconds": 0.001} == stored and isinstance(line["seconds"], float)

    (line,) = cli(*JOB, "--overwrite", "--backend", "numpy").lines
    assert line["status"] == "done" and line["noise"].items() >= stored["noise"].items()
    written, old = (
        json.loads(Path("out/.rrc-gpu/a.pgm.json").read_text()),
        json.loads(STORED_RECORD),
    )
    assert written.keys() == old.keys()
    assert all(written[key] == old[key] for key in ("format", "input", "input_sha256", "settings"))
