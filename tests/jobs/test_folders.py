"""Many files: where they go, what is left out, and shards."""

import threading
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image

from rrc_gpu.jobs import restoring
from rrc_gpu.operations.denoising import Denoise
from tests.jobs.support import PATIENCE, QUICK, files_in, noisy_pixels, save_photo, save_photos


def inputs_of(result):
    return [line["input"] for line in result.lines]


def test_the_output_folder_mirrors_the_input(cli, tmp_path):
    for name in ("a.png", "b.JPG", "deep/er/c.tif", ".hidden/d.png", "._a.png"):
        save_photo(tmp_path / "in" / name)
    Path("in/notes.txt").write_text("not an image")
    Path("in/deep/loop").symlink_to("..")
    result = cli("denoise", "in", "in/a.png", "-o", "out", *QUICK)
    assert result.status == 0 and "3 done, 0 skipped, 0 failed" in result.err
    assert "[1/3 files, 00:" in result.err
    assert list(files_in(Path("out"))) == ["a.png", "b.png", "deep/er/c.tif"]


def test_several_folders_keep_their_names(cli, tmp_path):
    for name in ("monday/a.png", "tuesday/a.png", "b.png"):
        save_photo(tmp_path / name)
    assert cli("denoise", "monday", "tuesday/", "b.png", "-o", "out", *QUICK).status == 0
    assert list(files_in(Path("out"))) == ["b.png", "monday/a.png", "tuesday/a.png"]


@pytest.mark.parametrize("output", ["out", "v1.2/", "out.png/"])
def test_one_file_can_go_into_a_folder(cli, tmp_path, output):
    save_photo(tmp_path / "a.jpg")
    assert cli("denoise", "a.jpg", "-o", output, *QUICK).status == 0
    assert list(files_in(Path(output))) == ["a.png"]


def test_an_extension_that_is_not_an_images_stays_in_the_name(cli, tmp_path):
    names = ["frame.001", "frame.002"]
    for name in names:
        save_photo(tmp_path / name, format="png")
    assert cli("denoise", *names, "-o", "out", *QUICK).status == 0
    assert list(files_in(Path("out"))) == ["frame.001.png", "frame.002.png"]


def test_a_bad_file_is_reported_and_the_rest_go_on(cli, tmp_path):
    paths = save_photos(tmp_path / "in", 4)
    paths[1].write_bytes(paths[1].read_bytes()[:200])
    Path("empty").mkdir()
    result = cli("denoise", "empty", "in", "missing.png", "-o", "out", "--json", "--quiet", *QUICK)
    assert result.status == 1 and result.err.count("\n") == 3
    assert result.statuses == ["failed", "done", "failed", "done", "done", "failed"]
    assert "no images" in result.lines[0]["error"] and "truncated" in result.lines[2]["error"]
    assert list(files_in(Path("out/in"))) == ["000.png", "002.png", "003.png"]


@pytest.mark.parametrize(
    "arguments",
    [
        ("in",),
        ("in", "-o", "out"),
        ("in", "-o", "out", "--shard", "0/50"),
        ("in/z.png", "other/z.png", "-o", "out"),
        ("in/a.png", "other/z.png", "-o", "one.png"),
        ("in/z.jpg", "other/link.png", "-o", "in", "--overwrite"),
    ],
)
def test_outputs_that_clash_are_caught_before_any_work(cli, tmp_path, arguments):
    for name in ("in/a.png", "in/z.jpg", "in/z.png", "other/z.png"):
        save_photo(tmp_path / name)
    Path("other/link.png").symlink_to("../in/z.png")
    before = files_in(tmp_path)
    result = cli("denoise", *arguments, *QUICK)
    assert (result.status, result.err.count("\n")) == (2, 1)
    assert files_in(tmp_path) == before


def test_one_stem_in_two_formats_is_no_clash(cli, tmp_path):
    for name in ("in/a.png", "in/a.tif"):
        save_photo(tmp_path / name)
    assert cli("denoise", "in", "-o", "out", *QUICK).status == 0
    assert list(files_in(Path("out"))) == ["a.png", "a.tif"]


def test_earlier_outputs_are_not_taken_as_inputs(cli, tmp_path):
    save_photo(tmp_path / "in/a.jpg", quality=20)
    for command, output in [
        ("denoise", ()),
        ("deblock", ()),
        ("denoise", ("-o", "in/first")),
        ("denoise", ("-o", "in/second")),
        ("denoise", ("-o", "in")),
        ("denoise", ("-o", "elsewhere")),
    ]:
        result = cli(command, "in", *output, "--json", "--preset", "fast")
        assert (inputs_of(result), result.status) == (["in/a.jpg"], 0)


def test_a_pattern_that_now_matches_the_outputs_can_be_run_again(cli, tmp_path):
    save_photos(tmp_path, 2)
    for expected in ("done", "skipped"):
        result = cli("denoise", *sorted(Path().glob("*.png")), "--resume", "--json", *QUICK)
        assert result.statuses == [expected] * 2


def test_one_commands_output_folder_can_feed_the_next(cli, tmp_path):
    save_photo(tmp_path / "in/a.jpg", quality=20)
    assert cli("deblock", "in", "-o", "in/middle", "--preset", "fast").status == 0
    assert inputs_of(cli("denoise", "in/middle", "--json", *QUICK)) == ["in/middle/a.png"]
    assert cli("denoise", "in/middle/a.denoised.png", *QUICK).status == 0


@pytest.mark.parametrize("output", [(), ("-o", "in/out")])
@pytest.mark.slow
def test_shards_are_disjoint_and_complete_whenever_they_start(cli, tmp_path, output):
    """Each starts after the last has left its outputs, and after other files have come."""
    paths = save_photos(tmp_path / "in", 30, side=8)
    shards = []
    for number in (2, 0, 1):
        result = cli("denoise", "in", *output, "--shard", f"{number}/3", "--json", *QUICK)
        assert result.status == 0
        shards.append([name for name in inputs_of(result) if "late" not in name])
        save_photo(tmp_path / f"in/00-late-{number}.png", side=8)
    assert sorted(name for shard in shards for name in shard) == [f"in/{p.name}" for p in paths]
    assert min(map(len, shards)) >= 5


def test_a_shard_is_the_same_for_every_version_and_mount_point(cli, tmp_path):
    save_photos(tmp_path / "in", 8, side=8)
    for folder in ("in", tmp_path / "in"):
        result = cli("denoise", folder, "--shard", "0/3", "--resume", "--json", *QUICK)
        assert [Path(name).stem for name in inputs_of(result)] == [
            "000",
            "001",
            "002",
            "003",
            "004",
            "006",
        ]


def test_a_shard_with_no_files_succeeds(cli, tmp_path):
    save_photos(tmp_path / "in", 1)
    result = cli("denoise", "in", "--shard", "0/1000", "--json", *QUICK)
    assert (result.status, result.out) == (0, "")


def test_files_are_read_and_written_while_another_is_restored(cli, tmp_path, monkeypatch):
    save_photos(tmp_path / "in", 3)
    together = threading.Barrier(3, timeout=PATIENCE)

    def meet_at_call(number, name):
        real, calls = getattr(restoring, name), iter(range(1, 9))

        def meeting(*arguments, **options):
            if next(calls) == number:
                together.wait()
            return real(*arguments, **options)

        monkeypatch.setattr(restoring, name, meeting)

    meet_at_call(1, "write_image")
    meet_at_call(2, "restore_frames")
    meet_at_call(3, "open_image")
    assert cli("denoise", "in", *QUICK).status == 0


def test_a_stack_is_streamed(cli, monkeypatch):
    tifffile.imwrite("a.tif", np.array([noisy_pixels(seed, 8) for seed in range(20)]))
    restored, leads = [], []

    def restore(*arguments, real=Denoise.restore):
        restored.append(None)
        return real(*arguments)

    def write_image(path, image, given, *options, real=restoring.write_image):
        def counted():
            for written, frame in enumerate(given):
                leads.append(len(restored) - written)
                yield frame

        real(path, image, counted(), *options)

    monkeypatch.setattr(Denoise, "restore", restore)
    monkeypatch.setattr(restoring, "write_image", write_image)
    assert cli("denoise", "a.tif", "--stack", "frames", *QUICK).status == 0
    assert len(leads) == 20 and max(leads) <= 2


def test_a_stack_that_fails_halfway_leaves_nothing_and_frees_the_engine(cli, tmp_path, monkeypatch):
    for name in ("a.tif", "b.tif"):
        tifffile.imwrite(name, np.array([noisy_pixels(seed, 8) for seed in range(5)]))
    calls = iter(range(99))

    def restore(*arguments, real=Denoise.restore):
        if next(calls) == 2:
            raise MemoryError
        return real(*arguments)

    monkeypatch.setattr(Denoise, "restore", restore)
    result = cli("denoise", "a.tif", "b.tif", "-o", "out", "--stack=frames", "--json", *QUICK)
    assert {line["error"] for line in result.lines} == {"out of memory", None}
    assert len(files_in(Path("out"))) == 1


def test_a_bilevel_image_is_passed_through_with_the_reason(cli):
    Image.fromarray(noisy_pixels() > 128).save("a.png")
    result = cli("denoise", "a.png")
    assert result.status == 0 and "bilevel" in result.err
    with Image.open("a.denoised.png") as copy:
        np.testing.assert_array_equal(copy, noisy_pixels() > 128)
