"""JPEGs with no end marker, and those with a video after it."""

from xml.etree import ElementTree

import numpy as np
import pytest
from PIL import Image

import rrc_gpu
from rrc_gpu.cli import main
from rrc_gpu.errors import ImageFileError
from rrc_gpu.io.reading import open_image
from tests.files.support import copy, pages_of, pillow_bytes, random_pixels, saved


@pytest.mark.parametrize("options", [{}, {"progressive": True}, {"restart_marker_blocks": 1}])
def test_only_a_whole_picture_may_lack_its_end_marker(tmp_path, capsys, options):
    data = pillow_bytes(random_pixels((24, 24, 3)), "jpeg", quality=40, **options)
    source = saved(tmp_path / "a.jpg", data[:-2])
    assert np.array_equal(pages_of(source), pages_of(saved(tmp_path / "whole.jpg", data)))
    assert np.array_equal(rrc_gpu.deblock(source), rrc_gpu.deblock(data))
    assert main(["deblock", str(source)]) == 0
    assert "end marker is absent" in capsys.readouterr().err
    for length in range(data.index(b"\xff\xda"), len(data) - 2):
        with pytest.raises(ImageFileError, match="truncated"):
            open_image(saved(source, data[:length]))


@pytest.mark.parametrize("ending", [b"", b"\xff\xd9"])
def test_a_large_picture_that_lacks_its_last_bytes_is_refused(tmp_path, ending):
    """Its check runs on a thread of its own."""
    data = pillow_bytes(random_pixels((640, 640, 3)), "jpeg", quality=98)
    assert len(data) > 1 << 18
    (page,) = pages_of(source := saved(tmp_path / "a.jpg", data[:-2] + ending))
    np.testing.assert_array_equal(page, np.asarray(Image.open(saved(tmp_path / "b.jpg", data))))
    with pytest.raises(ImageFileError, match="truncated"):
        pages_of(saved(source, data[:-12] + ending))


@pytest.mark.parametrize("suffix", [".png", ".jpg", ".tif", ".webp"])
def test_a_motion_photo_stops_pointing_at_its_video(tmp_path, suffix):
    xmp = b"""<d xmlns:GCamera="g" xmlns:Container="c" xmlns:Item="i" rating="5"
        GCamera:MotionPhoto="1" GCamera:MicroVideoOffset='12'>
        <GCamera:MotionPhotoVersion>1</GCamera:MotionPhotoVersion><title>Kept</title>
        <Container:Directory><Container:Item Item:Mime="video/mp4"/></Container:Directory></d>"""
    data = pillow_bytes(random_pixels((8, 8, 3)), "jpeg", xmp=xmp) + b"\0\0\0\x0cftypmp42"
    output, warnings = copy(saved(tmp_path / "a.jpg", data), f"b{suffix}")
    with Image.open(output) as picture:
        root = ElementTree.fromstring(picture.info["xmp"])
    assert (root.attrib, [child.text for child in root]) == ({"rating": "5"}, ["Kept"])
    assert warnings == ["the motion photo's video is left out"]
