"""What survives from one format to another, and what is said when something cannot."""

import io

import numpy as np
import pytest
import tifffile
from PIL import Image, ImageOps, PngImagePlugin

from rrc_gpu.errors import ImageFileError
from rrc_gpu.io.reading import open_image
from rrc_gpu.io.writing import check_output
from tests.files.support import (
    ICC,
    XMP,
    camera_exif,
    copy,
    denoise_file,
    npy_bytes,
    pages_of,
    pillow_bytes,
    png_bytes,
    random_pixels,
    saved,
    small_files,
    tiff_bytes,
)

RGB = random_pixels((12, 16, 3))


def _tagged(kind):
    options = {"exif": camera_exif(), "icc_profile": ICC, "dpi": (300, 300), "xmp": XMP}
    exif = Image.Exif()
    exif.load(options["exif"])
    if kind == "png":
        options["pnginfo"] = PngImagePlugin.PngInfo()
        options["pnginfo"].add_itxt("XML:com.adobe.xmp", XMP.decode(), zip=True)
    elif kind in ("tiff", "webp"):
        exif.update({700: XMP} if kind == "tiff" else {282: 300, 283: 300, 296: 2})
        options["exif"] = exif
    return pillow_bytes(RGB, kind, **options)


@pytest.mark.parametrize("suffix", [".png", ".jpg", ".tif", ".webp"])
@pytest.mark.parametrize("kind", ["png", "jpeg", "tiff", "webp"])
def test_metadata_survives_every_pair_of_formats(tmp_path, kind, suffix):
    output, warnings = copy(saved(tmp_path / "a", _tagged(kind)), "b" + suffix)
    with Image.open(output) as written:
        exif = written.getexif()
        assert (exif[274], exif[271], exif.get_ifd(34853)[1]) == (6, "Maker", "N")
        assert exif.get_ifd(34665) == {34855: 6400, 36867: "2020:01:02 03:04:05", 33434: 0.125}
        assert (written.info["icc_profile"], written.info["xmp"]) == (ICC, XMP)
        dpi = written.info.get("dpi") or (exif[282], exif[283])
    assert [float(value) for value in dpi] == pytest.approx([300, 300], abs=0.01)
    assert warnings == []


def test_exif_survives_in_a_bigtiff(tmp_path):
    source = saved(tmp_path / "a.tif", pillow_bytes(RGB, "tiff", big_tiff=True, exif=camera_exif()))
    with tifffile.TiffFile(copy(source)[0]) as tiff:
        assert tiff.is_bigtiff
        assert tiff.pages[0].tags["ExifTag"].value["ISOSpeedRatings"] == 6400


def test_a_caption_and_a_long_profile_pass_through_png_and_tiff(tmp_path):
    resources = b"Photoshop 3.0\08BIM\4\4\0\0\0\0\0\x0c\x1c\2\x78\0\7Harbour"
    segment = b"\xff\xed" + (len(resources) + 2).to_bytes(2) + resources
    path = saved(
        tmp_path / "a.jpg", pillow_bytes(RGB, "jpeg", icc_profile=ICC * 300, extra=segment)
    )
    for name in ("b.png", "c.tif", "d.jpg"):
        path, _ = copy(path, name)
    with Image.open(path) as written:
        assert written.info["icc_profile"] == ICC * 300
        assert written.info["photoshop"][0x404].endswith(b"Harbour")


def test_damaged_exif_costs_nothing_else(tmp_path, recwarn):
    source = saved(tmp_path / "a.jpg", pillow_bytes(RGB, "jpeg", exif=camera_exif()[:60]))
    for name in ("b.png", "b.tif", "b.bmp"):
        assert np.array_equal(
            np.sort(pages_of(copy(source, name)[0]), None), np.sort(pages_of(source), None)
        )
    assert not recwarn


@pytest.mark.parametrize("orientation", range(1, 9))
@pytest.mark.parametrize("name", ["b.bmp", "b.ppm"])
def test_formats_without_orientation_are_written_upright(tmp_path, orientation, name):
    data = pillow_bytes(RGB, "png", exif=camera_exif(orientation))
    output, warnings = copy(saved(tmp_path / "a.png", data), name)
    with Image.open(output) as written:
        assert np.array_equal(written, ImageOps.exif_transpose(Image.open(io.BytesIO(data))))
    assert "does not keep the EXIF data" in warnings[0]
    assert ("upright" in warnings[-1]) == (orientation != 1)


def test_bmp_keeps_the_profile_and_the_resolution(tmp_path):
    path = saved(tmp_path / "a.png", pillow_bytes(RGB, "png", icc_profile=ICC, dpi=(300, 150)))
    for name in ("b.bmp", "c.png"):
        path, _ = copy(path, name)
    with Image.open(path) as written:
        assert written.info["icc_profile"] == ICC
        assert written.info["dpi"] == pytest.approx((300, 150), abs=0.02)


@pytest.mark.parametrize("name", ["b.png", "b.tif", "b.webp", "b.bmp"])
@pytest.mark.parametrize("samples", [2, 4])
def test_alpha_is_untouched(tmp_path, name, samples):
    pixels = random_pixels((9, 10, samples))
    pixels[:3, :, -1] = 0
    output, _ = copy(saved(tmp_path / "a.png", png_bytes(pixels)), name, np.invert)
    expected = Image.fromarray(np.dstack([~pixels[..., :-1], pixels[..., -1]])).convert("RGBA")
    with Image.open(output) as written:
        assert np.array_equal(written.convert("RGBA"), expected)


@pytest.mark.parametrize("name", small_files())
@pytest.mark.parametrize("suffix", [".png", ".tif", ".webp", ".bmp", ".pnm", ".npy"])
def test_a_lossless_output_that_is_accepted_holds_the_same_values(tmp_path, name, suffix):
    source = saved(tmp_path / name, small_files()[name])
    with open_image(source) as image:
        pages = [frame.page for frame in image.frames()]
        try:
            warnings = " ".join(check_output(image, tmp_path / f"b{suffix}"))
        except ImageFileError as error:
            assert suffix not in (".tif", ".npy", image.lossless_suffix)
            assert f"use {image.lossless_suffix}" in error.cause
            return
    expected = np.array([p.samples if suffix in (".tif", ".npy") else p.displayed() for p in pages])
    written = pages_of(copy(source, "b" + suffix)[0])
    if "upright" in warnings:
        written = np.rot90(written, axes=(1, 2))
    if written.shape[-1] > expected.shape[-1]:
        written = written[..., 2:]  # grey as RGB
    assert np.array_equal(written, expected)


@pytest.mark.parametrize(
    ("data", "name", "cause"),
    [
        (tiff_bytes(np.zeros((5, 5), "f4")), "b.png", "PNG cannot hold float32 samples"),
        (tiff_bytes(np.zeros((5, 5), "i2")), "b.pgm", "PNM cannot hold int16 samples"),
        (tiff_bytes(np.zeros((5, 5), "u2")), "b.jpg", "JPEG cannot hold samples of 0–65535"),
        (tiff_bytes(np.zeros((5, 5), "u2")), "b.webp", "WebP cannot hold uint16"),
        (tiff_bytes(np.zeros((6, 5, 5), "u1")), "b.png", "a stack of 6 images"),
        (tiff_bytes(np.zeros((1, 17000), "u1")), "b.webp", "more than 16383 pixels a side"),
        (pillow_bytes(RGB, "jpeg", "CMYK"), "b.png", "PNG cannot hold CMYK; use .tif"),
        (pillow_bytes(RGB, "png", "RGBA"), "b.jpg", "JPEG cannot hold transparency; use .png"),
        (pillow_bytes(RGB, "png"), "b.pgm", "colour in a .pgm"),
        (pillow_bytes(RGB, "png", "L"), "b.pbm", "grey levels in a .pbm"),
        (pillow_bytes(RGB, "png"), "b.gif", "the extension"),
        (npy_bytes(np.zeros((5, 5, 2), "u1")), "b.png", "independent channels"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_an_output_that_cannot_hold_the_data_is_refused_before_decoding(
    tmp_path, monkeypatch, capsys, data, name, cause
):
    monkeypatch.setattr("rrc_gpu.io.source.ImageFile.frames", lambda _: pytest.fail("decoded"))
    assert denoise_file(saved(tmp_path / "a", data), "-o", tmp_path / name) != 0
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line
    assert [path.name for path in tmp_path.iterdir()] == ["a"]
