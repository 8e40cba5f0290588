"""`--stack`: which frames are joined, that they stream, and what is recorded of it."""

import json
import warnings
import weakref
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image, ImageSequence

import rrc_gpu
from rrc_gpu.io.source import ImageFile
from rrc_gpu.jobs import restoring
from rrc_gpu.jobs.tasks import Job, Task
from rrc_gpu.jobs.threads import Cancelled, collecting_warnings
from tests.jobs.support import QUICK, files_in, noisy_pixels, save_photo

JOB = Job("denoise", {"sigma": 20.0, "preset": "fast", "method": "rrc", "stack": "auto"}, workers=1)


def film(*shape, side=24):
    """One scene throughout, so that joining along a wrong axis would show."""
    frames = [noisy_pixels(seed, side) for seed in range(np.prod(shape))]
    return np.reshape(frames, (*shape, side, side))


def denoised(stack, **axes):
    return rrc_gpu.denoise(stack, 20, preset="fast", **axes)


def save_pages(name, pages):
    with tifffile.TiffWriter(name, shaped=False) as tiff:
        for page in pages:
            tiff.write(page)


def read_pages(name):
    with tifffile.TiffFile(name) as tiff:
        return [page.asarray() for page in tiff.pages]


@pytest.mark.parametrize(
    ("shape", "axes", "kind", "axis"),
    [
        ((6,), "T", "imagej", 0),
        ((5, 2), "TC", "imagej", 0),
        ((3, 2, 2), "TZC", "imagej", 1),
        ((2, 5), "CT", "ome", 1),
        ((3, 9), "ZT", "ome", 0),
        ((2, 5), "", "npy", 1),
        ((5, 2), "", "npy", 0),
        ((2,), "C", "imagej", None),
    ],
)
def test_a_file_is_restored_as_its_array_is(cli, shape, axes, kind, axis):
    stack, suffix = film(*shape), ".npy" if kind == "npy" else ".tif"
    if kind == "npy":
        np.save("a.npy", stack)
    else:
        tifffile.imwrite("a.tif", stack, metadata={"axes": axes + "YX"}, **{kind: True})
    (line,) = cli("denoise", "a" + suffix, "-o", "b.npy", "--json", *QUICK).lines
    planes = stack if axis is None else np.moveaxis(stack, axis, 0)
    bands = planes.reshape(1 if axis is None else len(planes), -1, *stack.shape[-2:])
    expected = denoised(bands, channel_axis=1, stack_axis=None if axis is None else 0)
    result = np.load("b.npy") if axis is None else np.moveaxis(np.load("b.npy"), axis, 0)
    np.testing.assert_array_equal(result, expected.reshape(planes.shape))
    assert [each["sigma"] for each in line["per_frame"]] == [20] * np.prod(shape)
    assert set(files_in(Path())) == {"a" + suffix, "b.npy"}


@pytest.mark.parametrize("channels", [2, 3])
def test_channels_within_a_page_are_restored_together(cli, channels):
    stack = np.moveaxis(film(5, channels), 1, -1)
    np.save("a.npy", stack)
    (line,) = cli("denoise", "a.npy", "-o", "b.npy", "--json", *QUICK).lines
    np.testing.assert_array_equal(np.load("b.npy"), denoised(stack, stack_axis=0, channel_axis=-1))
    assert len(line["per_frame"]) == (5 if channels == 3 else 10)


@pytest.mark.slow
def test_a_long_blind_film_equals_its_array_and_gains_on_single_frames(cli):
    np.save("a.npy", stack := film(70, side=32))
    for mode in ("joint", "frames"):
        assert cli("denoise", "a.npy", "-o", f"{mode}.npy", "--stack", mode, *QUICK[2:]).status == 0
    joint, frames = np.load("joint.npy"), np.load("frames.npy")
    np.testing.assert_array_equal(joint, rrc_gpu.denoise(stack, preset="fast", stack_axis=0))
    np.testing.assert_array_equal(frames, rrc_gpu.denoise(stack, preset="fast"))
    assert np.std(joint - stack.mean(0)) < 0.9 * np.std(frames - stack.mean(0))


def test_an_animation_keeps_its_alpha_and_what_lies_under_it(cli):
    stack, alpha = film(5), np.full((24, 24), 255, np.uint8)
    alpha[:6] = 0
    first, *rest = (Image.fromarray(np.dstack([frame, alpha])) for frame in stack)
    first.save("a.png", save_all=True, append_images=rest)
    assert cli("denoise", "a.png", "-o", "b.png", *QUICK).status == 0
    with Image.open("b.png") as image:
        result = np.array([np.asarray(frame) for frame in ImageSequence.Iterator(image)])
    masked = np.ma.MaskedArray(stack, np.broadcast_to(alpha == 0, stack.shape))
    np.testing.assert_array_equal(result[..., 0], np.asarray(denoised(masked, stack_axis=0)))
    assert (result[..., 1] == alpha).all() and (result[:, :6, :, 0] == stack[:, :6]).all()


def test_auto_joins_runs_of_equal_pages_and_joint_refuses(cli):
    stack, small, bilevel = film(4), noisy_pixels(9, 16), noisy_pixels() > 128
    save_pages("a.tif", [*stack, bilevel, small])
    result = cli("denoise", "a.tif", "-o", "out/b.tif", "--stack", "joint", *QUICK)
    assert result.status == 1 and not Path("out").exists()
    (line,) = result.err.splitlines()
    assert "a.tif: its frames differ" in line and "24×24" in line and "16×16" in line
    assert cli("denoise", "a.tif", "-o", "b.tif", *QUICK).status == 0
    expected = [*denoised(stack, stack_axis=0), bilevel, denoised(small)]
    np.testing.assert_equal(read_pages("b.tif"), expected)


def test_a_preset_with_no_3d_form(cli):
    np.save("a.npy", stack := film(2, side=12))
    flags = ("-o", "b.npy", "--sigma", "20", "--preset", "paper")
    result = cli("denoise", "a.npy", *flags, "--stack", "joint")
    assert result.status == 2 and result.err.count("\n") == 1 and not Path("b.npy").exists()
    assert cli("denoise", "a.npy", *flags).status == 0
    np.testing.assert_array_equal(np.load("b.npy"), rrc_gpu.denoise(stack, 20, preset="paper"))


def test_four_slices_that_tifffile_stored_as_rgb_and_alpha(cli):
    stack, options = film(4), {"photometric": "rgb", "planarconfig": "separate"}
    tifffile.imwrite("slices.tif", stack, **options)
    assert "four slices" in cli("denoise", "slices.tif", "-o", "b.tif", *QUICK).err
    np.testing.assert_array_equal(tifffile.imread("b.tif"), denoised(stack, stack_axis=0))
    stack[3] = np.linspace(1, 255, 24)
    tifffile.imwrite("alpha.tif", stack, **options)
    assert cli("denoise", "alpha.tif", "-o", "c.tif", *QUICK).status == 0
    expected = [*denoised(stack[:3], channel_axis=0), stack[3]]
    np.testing.assert_array_equal(tifffile.imread("c.tif"), expected)


@pytest.mark.parametrize(("shape", "most"), [((150, 2), 2 * 56), ((12, 20), 8)])
@pytest.mark.slow
def test_interleaved_stacks_hold_few_pages_at_once(cli, monkeypatch, shape, most):
    tifffile.imwrite("a.tif", film(*shape, side=12), ome=True, metadata={"axes": "ZTYX"})
    alive, counts = weakref.WeakSet(), []

    def frames(image, real=ImageFile.frames):
        for frame in real(image):
            alive.add(frame.page)
            counts.append(len(alive))
            yield frame

    monkeypatch.setattr(ImageFile, "frames", frames)
    monkeypatch.setattr("rrc_gpu.layout.pages.most_bands", lambda _: 2)  # as for very large frames
    assert cli("denoise", "a.tif", *QUICK).status == 0
    assert len(counts) == np.prod(shape) and max(counts) <= most


def test_progress_rises_to_one_and_can_stop_the_work(tmp_path):
    np.save(tmp_path / "a.npy", film(6, 2))
    seen = []
    outcome = restoring.restore_file(Task(tmp_path / "a.npy", tmp_path / "b.npy"), JOB, seen.append)
    assert outcome.status == "done" and not outcome.per_frame
    assert seen == sorted(seen) and seen[-1] == pytest.approx(1) and len(set(seen)) > 3

    def stop(done):
        if done > 0.2:
            raise Cancelled

    with pytest.raises(Cancelled):
        restoring.restore_file(Task(tmp_path / "a.npy", tmp_path / "c.npy"), JOB, stop)
    assert set(files_in(tmp_path)) == {"a.npy", "b.npy"}


def test_stack_is_a_setting_of_stacks_alone(cli):
    save_photo(Path("in/a.png"))
    np.save("in/b.npy", film(2))

    def statuses(*flags):
        return cli("denoise", "in", "-o", "out", "--resume", "--json", *QUICK, *flags).statuses

    assert statuses() == ["done", "done"]
    assert statuses("--stack", "auto") == ["skipped", "skipped"]
    assert statuses("--stack", "frames") == statuses("--stack", "joint") == ["skipped", "failed"]
    path = Path("out/.rrc-gpu/b.npy.json")
    record = json.loads(path.read_text())
    del record["settings"]["stack"]  # as the release wrote it
    path.write_text(json.dumps(record))
    assert statuses() == statuses("--stack", "frames") == ["skipped", "skipped"]
    assert statuses("--stack", "joint") == ["skipped", "failed"]


def test_warnings_that_differ_only_in_numbers_come_once():
    messages = []
    with warnings.catch_warnings(), collecting_warnings(messages):
        for text in ("3 were kept", "too dark", "1,200 were kept", "too dark", "7 were kept"):
            warnings.warn(text, rrc_gpu.RestorationWarning, stacklevel=1)
    assert messages == ["3 were kept (the first of several like it)", "too dark"]


def test_estimate_measures_the_middle_of_a_stack(cli):
    np.save("a.npy", stack := film(20, side=32))
    model = rrc_gpu.estimate_noise(stack[2:18], stack_axis=0)
    assert cli("estimate", "a.npy", "-o", "n.json").status == 0
    assert json.loads(Path("n.json").read_text()) == model.as_dict()
    assert cli("estimate", "a.npy").out.splitlines()[20:] == [f"a.npy, 20 frames: {model}"]
