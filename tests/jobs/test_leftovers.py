"""What a folder run leaves unread, and the names of files that share a stem."""

import gzip
from pathlib import Path

import pytest

from rrc_gpu.io import formats
from rrc_gpu.jobs.outputs import plan_tasks
from rrc_gpu.jobs.tasks import Job
from tests.jobs.support import QUICK, files_in, save_photo

HEIC = b"\0\0\0\x18ftypheic\0\0\0\0mif1heic"
NIFTI = gzip.compress(bytes(344) + b"n+1\0")


def lay_out(folder, files):
    save_photo(folder / "a.jpg")
    for name, data in files.items():
        (folder / name).write_bytes(data)


@pytest.mark.parametrize("flags", [(), ("--quiet", "--json")])
def test_what_is_left_is_counted_by_extension(cli, tmp_path, flags):
    others = ["b.mp4", "c.MP4", "d.cr2", "app.js.map", "ride.fit", "notes", ".hidden"]
    lay_out(tmp_path / "in", dict.fromkeys(others, b"{}"))
    result = cli("denoise", "in", "-o", "out", *QUICK, *flags)
    assert (result.status, list(files_in(tmp_path / "out"))) == (0, ["a.png"])
    assert result.err.endswith(
        "6 left unread (2 .mp4, 1 .map, 1 .cr2, 1 without extension, 1 .fit)\n"
    )
    assert result.statuses == (["done"] if flags else [])


def test_a_missing_extra_fails_only_a_file_that_is_named(cli, tmp_path, monkeypatch):
    monkeypatch.setattr(formats.Format, "is_installed", property(lambda row: not row.needs))
    lay_out(tmp_path / "in", {"a.heic": HEIC, "b.nii.gz": NIFTI})
    for command in ("denoise", "in", *QUICK), ("estimate", "in"):
        result = cli(*command)
        assert result.status == 0
        assert "a.heic: left, as HEIF needs the formats extra" in result.err
        assert "2 left unread (1 .heic, 1 .nii.gz)" in result.err
    result = cli("denoise", "in", "in/a.heic", "-o", "out", *QUICK)
    assert result.status == 1
    assert "error: in/a.heic: HEIF needs the formats extra" in result.err


@pytest.mark.parametrize("installed", [True, False])
@pytest.mark.parametrize(("output", "tag"), [(None, ".denoised"), ("out", "")])
def test_later_formats_yield_a_shared_stem(tmp_path, monkeypatch, installed, output, tag):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(
        formats.Format, "is_installed", property(lambda r: installed or not r.needs)
    )
    gifs = dict.fromkeys(["a.gif", "b.gif", "c.gif", "d.gif"], b"GIF89a")
    lay_out(Path("in"), {**gifs, "b.heic": HEIC, "c.map": b"{}", "e.nii.gz": NIFTI})
    for name in "d.png", "d.gif.png":
        save_photo(Path("in", name))
    expected = {"a.jpg": "a", "a.gif": "a.gif", "b.gif": "b.gif", "c.gif": "c"}
    expected |= {"d.png": "d", "d.gif.png": "d.gif", "d.gif": "d.gif_"}
    expected |= {"b.heic": "b.heic", "e.nii.gz": "e"} if installed else {}
    tasks, _ = plan_tasks([Path("in")], output, Job("denoise", {}))
    assert {task.input.name: task.output.name for task in tasks} == {
        name: stem + tag for name, stem in expected.items()
    }


def test_folder_jobs_that_ran_before_these_formats_still_run(tmp_path):
    folder, job = tmp_path / "in", Job("denoise", {})
    folder.mkdir()
    lay_out(folder, {"b.nii.gz": NIFTI})
    tasks, _ = plan_tasks([folder], str(folder), job)
    assert [task.output.name for task in tasks] == ["a", "b.nii.gz"]
    tasks, _ = plan_tasks([folder], str(tmp_path / "scan.rec"), job)
    assert {task.output.parent.name for task in tasks} == {"scan.rec"}
