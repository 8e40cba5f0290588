"""A folder that the release finished resumes, and `--json` lines keep their keys and types."""

import shutil

import pytest

from tests.released.cases import FIXTURES, stored
from tests.released.command import COMPARE, JOBS, json_lines, run_job

LINES = stored("lines")


@pytest.fixture
def folder(tmp_path):
    # `copyfile` leaves extended attributes behind, as git does.
    return shutil.copytree(FIXTURES / "folder", tmp_path / "moved", copy_function=shutil.copyfile)


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def assert_same_types(today, released, where="lines"):
    assert type(today) is type(released), where
    if isinstance(released, dict):
        assert released.keys() <= today.keys(), where
        for key, value in released.items():
            assert_same_types(today[key], value, f"{where}[{key!r}]")
    elif isinstance(released, list):
        assert len(today) == len(released), where
        for index, value in enumerate(released):
            assert_same_types(today[index], value, f"{where}[{index}]")


def assert_same_files(today, released):
    today, released = (sorted(lines, key=lambda line: line["input"]) for lines in (today, released))
    assert_same_types(today, released)
    for key in ("input", "output", "status"):
        assert [line[key] for line in today] == [line[key] for line in released]


@pytest.mark.parametrize("job", JOBS)
def test_finished_folder_resumes_with_everything_skipped(folder, job):
    before = contents(folder)
    lines = run_job(folder, job, "--resume")
    assert {line["status"] for line in lines} == {"skipped"}
    assert contents(folder) == before
    assert_same_files(lines, LINES[f"{job}-resumed"])


@pytest.mark.parametrize("job", JOBS)
def test_job_lines_keep_their_keys_and_types(folder, job):
    shutil.rmtree(folder / job)
    assert_same_files(run_job(folder, job), LINES[job])


def test_compare_line_keeps_its_keys_and_types(folder):
    assert_same_types(json_lines(folder, *COMPARE), LINES["compare"])
