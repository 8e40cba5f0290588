"""A folder that a release finished resumes, and `--json` lines keep their keys and types."""

import shutil

import pytest

from tests.released.command import JOBS, QUERIES, json_lines, run_job
from tests.released.releases import RELEASES, fixtures, known_to, stored

LINES = {release: stored("lines", release) for release in RELEASES}
LATEST = RELEASES[-1]


def moved_folder(release, tmp_path):
    # `copyfile` leaves extended attributes behind, as git does.
    folder = fixtures(release) / "folder"
    return shutil.copytree(folder, tmp_path / "moved", copy_function=shutil.copyfile)


def released_lines(name):
    return [lines[name] for lines in LINES.values() if name in lines]


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def assert_same_types(today, released, where="lines"):
    assert type(today) is type(released), where
    if isinstance(released, dict):
        if "parts" in released and released["version"] > 1:
            # A part names only what was found, which a better estimator may change.
            released = released | {"parts": [{"kind": ""} for _ in released["parts"]]}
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


@pytest.mark.parametrize(
    ("release", "job"), [(release, job) for release in RELEASES for job in known_to(release, JOBS)]
)
def test_finished_folder_resumes_with_everything_skipped(tmp_path, release, job):
    folder = moved_folder(release, tmp_path)
    before = contents(folder)
    lines = run_job(folder, job, "--resume")
    assert {line["status"] for line in lines} == {"skipped"}
    assert contents(folder) == before
    assert_same_files(lines, LINES[release][f"{job}-resumed"])


@pytest.mark.parametrize("job", known_to(LATEST, JOBS))
def test_job_lines_keep_their_keys_and_types(tmp_path, job):
    folder = moved_folder(LATEST, tmp_path)
    shutil.rmtree(folder / job)
    lines = run_job(folder, job)
    for released in released_lines(job):
        assert_same_files(lines, released)


@pytest.mark.parametrize("query", known_to(LATEST, QUERIES))
def test_query_lines_keep_their_keys_and_types(tmp_path, query):
    lines = json_lines(moved_folder(LATEST, tmp_path), *known_to(LATEST, QUERIES)[query])
    for released in released_lines(query):
        assert_same_types(lines, released)
