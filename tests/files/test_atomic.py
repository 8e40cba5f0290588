import errno
import os
import sys

import pytest

from rrc_gpu.errors import ImageFileError
from rrc_gpu.io.atomic import atomic_write
from rrc_gpu.io.reading import open_image
from rrc_gpu.io.writing import write_image
from tests.files.support import saved, small_files


@pytest.mark.parametrize("name", ["a.png", "é" * 125 + ".png", "line\nbreak [1].png"])
def test_the_name_appears_only_when_the_file_is_whole(tmp_path, name):
    path, seen = tmp_path / name, []
    with atomic_write(
        path, before_commit=lambda done: seen.append((done.read_bytes(), path.exists()))
    ) as file:
        file.write(b"whole")
        (temporary,) = tmp_path.iterdir()
        assert temporary.name.startswith(f".{name[:32]}") and temporary.suffix == ".rrc-part"
    assert seen == [(b"whole", False)]
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize("has_links", [True, False])
def test_a_file_that_appears_meanwhile_is_not_replaced(tmp_path, monkeypatch, has_links):
    def refuse(*_):
        raise OSError(errno.EPERM, "no links here")

    if not has_links:
        monkeypatch.setattr(os, "link", refuse)
    path = tmp_path / "a"
    with pytest.raises(ImageFileError, match="exists"), atomic_write(path):
        path.write_bytes(b"theirs")
    with atomic_write(tmp_path / "b") as file:
        file.write(b"ours")
    assert {p.name: p.read_bytes() for p in tmp_path.iterdir()} == {"a": b"theirs", "b": b"ours"}


@pytest.mark.skipif(sys.platform != "linux", reason="needs renameat2")
def test_without_links_a_name_is_still_taken_in_one_step(tmp_path, monkeypatch):
    def refuse(*_):
        raise OSError(errno.EPERM, "no links here")

    def look_then_lose(path, real=os.path.lexists):
        exists = real(path)
        if path == output and not exists:
            rivals.append(output.write_bytes(b"theirs"))
        return exists

    output, rivals = tmp_path / "a", []
    monkeypatch.setattr(os, "link", refuse)
    monkeypatch.setattr(os.path, "lexists", look_then_lose)
    with atomic_write(output) as file:
        file.write(b"ours")
    assert (output.read_bytes(), rivals) == (b"ours", [])


def test_overwriting_keeps_a_private_file_private(tmp_path):
    path = saved(tmp_path / "a", b"old")
    path.chmod(0o600)
    with atomic_write(path, overwrite=True) as file:
        file.write(b"new")
    assert (path.read_bytes(), path.stat().st_mode & 0o777) == (b"new", 0o600)


def test_a_missing_folder_is_named(tmp_path):
    with pytest.raises(ImageFileError, match="No such file"), atomic_write(tmp_path / "no" / "a"):
        pass


@pytest.mark.parametrize("error", [KeyboardInterrupt(), OSError(5, "theirs"), KeyError(), None])
@pytest.mark.parametrize("name", ["imagej.tif", "stack.ome.tif", "animated.png", "array.npy"])
def test_a_failure_among_the_frames_passes_through_and_leaves_the_old_file(tmp_path, name, error):
    source = saved(tmp_path / name, small_files()[name])
    output = saved(tmp_path / f"old.{name}", b"old")

    def failing(image):
        yield next(image.frames())
        if error:
            raise error

    with open_image(source) as image, pytest.raises(type(error or ValueError())) as caught:
        write_image(output, image, failing(image), overwrite=True)
    assert caught.value is error or "must fill" in str(caught.value)
    assert output.read_bytes() == b"old"
    assert len(list(tmp_path.iterdir())) == 2
