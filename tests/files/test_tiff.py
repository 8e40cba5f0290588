import struct

import numpy as np
import pytest
import tifffile
from PIL import Image

from rrc_gpu.errors import ImageFileError
from rrc_gpu.io.reading import open_image
from tests.files.support import (
    copy,
    pages_of,
    png_levels,
    random_pixels,
    saved,
    tiff_bytes,
    without_history,
)
from tests.support import colour_photo

GREEN = np.outer([0, 257, 0], np.arange(256)).astype(np.uint16)


def written(tmp_path, pixels, name="a.tif", **options):
    tifffile.imwrite(tmp_path / name, pixels, **options)
    return tmp_path / name


def frame_shapes(path):
    with open_image(path) as image:
        return [frame.pixels.shape for frame in image.frames()]


@pytest.mark.parametrize("dtype", ["u1", "i1", "u2", "i2", "u4", "i4", "u8", "f2", "f4", "f8"])
@pytest.mark.parametrize(
    "options",
    [
        {"byteorder": ">"},
        {"bigtiff": True, "compression": "lzw", "rowsperstrip": 4},
        {"byteorder": ">", "compression": "zstd", "tile": (16, 16), "planarconfig": "separate"},
    ],
)
def test_types_and_storage_are_kept(tmp_path, dtype, options):
    shape = (2, 3, 18, 21) if "planarconfig" in options else (2, 18, 21, 3)
    pixels = random_pixels(shape, dtype)
    source = written(tmp_path, pixels, photometric="rgb", **options)
    assert frame_shapes(source) == [(18, 21, 3)] * 2
    with tifffile.TiffFile(copy(source, change=np.flipud)[0]) as tiff:
        assert tiff.is_bigtiff == ("bigtiff" in options)
        assert tiff.asarray().dtype == dtype
        assert np.array_equal(tiff.asarray(), np.flip(pixels, shape.index(18)))


@pytest.mark.parametrize("byteorder", "<>")
@pytest.mark.parametrize("bits", [2, 4, 10, 12, 14])
def test_packed_depths_are_kept(tmp_path, bits, byteorder):
    levels = random_pixels((5, 7), np.uint8 if bits < 8 else np.uint16, 2**bits - 1)
    rows = ("".join(f"{value:0{bits}b}" for value in row) for row in levels)
    strip = b"".join(
        int(row + "0" * (-len(row) % 8), 2).to_bytes(-(-len(row) // 8)) for row in rows
    )
    options = {"shape": levels.shape, "dtype": levels.dtype, "byteorder": byteorder}
    source = written(tmp_path, iter([strip]), bitspersample=bits, **options)
    with tifffile.TiffFile(copy(source)[0]) as tiff:
        assert tiff.pages[0].bitspersample == bits
        assert np.array_equal(tiff.asarray(), levels)


@pytest.mark.parametrize("truncate", [False, True])
def test_an_imagej_hyperstack_keeps_axes_scale_and_labels(tmp_path, truncate):
    pixels = random_pixels((2, 4, 3, 6, 5), np.uint16)
    labels = [f"plane {number} µ" for number in range(24)]
    described = {
        "axes": "TZCYX",
        "spacing": 0.5,
        "unit": "um",
        "Labels": labels,
        "LUTs": [(GREEN >> 8).astype("u1")] * 3,
    }
    options = {"imagej": True, "byteorder": ">", "truncate": truncate, "resolution": (4.0, 4.0)}
    source = written(tmp_path, pixels, metadata=described, **options)
    with open_image(source) as image:
        channels = [(frame.colour, *image.channel_of(frame)) for frame in image.frames()]
    assert channels == [("grey", number, 3) for number in range(3)] * 8
    with (
        tifffile.TiffFile(copy(source, change=np.flipud)[0]) as tiff,
        tifffile.TiffFile(source) as old,
    ):
        np.testing.assert_equal(tiff.imagej_metadata, old.imagej_metadata)
        assert tiff.imagej_metadata["Labels"] == labels
        assert (tiff.series[0].axes, tiff.pages[0].resolution) == ("TZCYX", (4, 4))
        assert tiff.pages[0].resolutionunit == old.pages[0].resolutionunit
        assert len(tiff.pages) == len(old.pages)
        start = tiff.pages[0].dataoffsets[0]
    # ImageJ itself reads on from the first plane.
    raw = np.fromfile(tmp_path / "out.tif", ">u2", pixels.size, offset=start)
    assert np.array_equal(raw.reshape(pixels.shape), pixels[..., ::-1, :])
    assert np.array_equal(np.load(copy(source, "b.npy")[0]), pixels)


def test_ome_keeps_its_series_axes_pixel_size_and_channel_names(tmp_path):
    first, second = random_pixels((2, 3, 8, 9), np.uint16), random_pixels((6, 7, 3))
    described = {
        "axes": "ZCYX",
        "PhysicalSizeX": 0.1,
        "Channel": {"Name": ["DAPI", "GFP", "Cy5 α"]},
    }
    with tifffile.TiffWriter(source := tmp_path / "a.ome.tif") as tiff:
        tiff.write(first, photometric="minisblack", metadata=described)
        tiff.write(second, photometric="rgb")
    assert frame_shapes(source) == [(8, 9)] * 6 + [(6, 7, 3)]
    output, warnings = copy(source, change=np.invert)
    with tifffile.TiffFile(output) as tiff, tifffile.TiffFile(source) as old:
        assert (output.name, warnings) == ("out.ome.tif", [])
        assert without_history(tiff.ome_metadata) == old.ome_metadata
        assert np.array_equal(tiff.series[0].asarray(), ~first)
        assert np.array_equal(tiff.series[1].asarray(), ~second)


def test_ome_axes_reach_an_array(tmp_path):
    pixels = random_pixels((2, 5, 8, 9))
    source = written(tmp_path, pixels, "a.ome.tif", metadata={"axes": "CTYX"})
    with open_image(source) as image:
        assert [image.channel_of(frame)[0] for frame in image.frames()] == [0] * 5 + [1] * 5
    assert np.array_equal(np.load(copy(source, "b.npy")[0]), pixels)


def _ome_set(tmp_path, planes):
    data = "".join(
        f'<TiffData FirstC="{c}" IFD="0" PlaneCount="1">'
        f'<UUID FileName="c{c}&amp;.ome.tif">urn:uuid:{c}</UUID></TiffData>'
        for c in range(2)
    )
    for c, plane in enumerate(planes):
        xml = (
            '<?xml version="1.0"?><OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06" '
            f'UUID="urn:uuid:{c}"><Image ID="Image:0"><Pixels ID="Pixels:0" Type="uint8" SizeX="5" '
            f'SizeY="4" SizeC="2" SizeZ="1" SizeT="1" DimensionOrder="XYCZT">{data}'
            "</Pixels></Image></OME>"
        )
        yield written(tmp_path, plane, f"c{c}&.ome.tif", description=xml, metadata=None, ome=False)


def test_a_restored_ome_set_refers_to_its_restored_files(tmp_path):
    planes = random_pixels((2, 4, 5))
    for c, source in enumerate(list(_ome_set(tmp_path, planes))):
        output, warnings = copy(source, f"c{c}&.denoised.ome.tif", np.invert)
        assert warnings == []
    assert np.array_equal(tifffile.imread(output), ~planes)


def test_a_file_taken_out_of_its_ome_set_does_not_lead_back_to_the_noisy_ones(tmp_path):
    planes = random_pixels((2, 4, 5))
    source, other = _ome_set(tmp_path, planes)
    output, _ = copy(source, "alone.ome.tif", np.invert)
    assert np.array_equal(tifffile.imread(output), [~planes[0], 0 * planes[1]])
    other.unlink()
    assert "absent" in copy(source)[1][0]


def test_a_look_up_table_is_kept_and_its_indices_are_restored(tmp_path):
    pixels = random_pixels((9, 8))
    output, _ = copy(written(tmp_path, pixels, colormap=GREEN), change=np.invert)
    with tifffile.TiffFile(output) as tiff:
        assert np.array_equal(tiff.asarray(), ~pixels)
        assert np.array_equal(tiff.pages[0].colormap, GREEN)


@pytest.mark.parametrize("colours", [16, 256])
@pytest.mark.parametrize("imagej", [False, True])
def test_a_photographs_palette_is_expanded(tmp_path, colours, imagej):
    picture = Image.fromarray(colour_photo(200, 200).astype(np.uint8)).quantize(colours)
    table = np.zeros((3, 256), np.uint16)
    table[:, :colours] = np.reshape(picture.getpalette(), (-1, 3)).T * 257
    source = written(tmp_path, np.array(picture), colormap=table, imagej=imagej)
    assert np.array_equal(tifffile.imread(copy(source)[0]), picture.convert("RGB"))


def test_min_is_white_keeps_its_values_in_tiff_and_its_look_in_png(tmp_path):
    pixels = random_pixels((6, 7))
    source = written(tmp_path, pixels, photometric="miniswhite")
    assert np.array_equal(tifffile.imread(copy(source)[0]), pixels)
    for name in ("b.tif", "b.png", "b.bmp", "b.pgm"):
        with Image.open(copy(source, name)[0]) as picture:
            assert np.array_equal(picture, 255 - pixels)


def test_premultiplied_alpha(tmp_path):
    pixels = np.array([[[10, 20, 50, 51], [0, 0, 0, 0], [1, 2, 3, 255]]], np.uint8)
    source = written(tmp_path, pixels, photometric="rgb", extrasamples=["assocalpha"])
    with tifffile.TiffFile(copy(source, change=lambda colour: colour + 5)[0]) as tiff:
        assert tiff.pages[0].extrasamples == (1,)
        assert tiff.asarray().tolist() == [[[15, 25, 51, 51], [0, 0, 0, 0], [6, 7, 8, 255]]]
    straight = png_levels(copy(source, "b.png")[0])[0]
    assert straight.tolist() == [[[50, 100, 250, 51], [0, 0, 0, 0], [1, 2, 3, 255]]]


def test_bands_are_not_rgb_and_no_data_stays(tmp_path):
    pixels = random_pixels((8, 9, 3), np.int16)
    pixels[2:4, 3:, 1] = -9999
    tags = [(42113, "s", 0, "-9999"), (33550, "d", 3, (30.0, 30.0, 0.0))]
    source = written(
        tmp_path, pixels, photometric="minisblack", planarconfig="contig", extratags=tags
    )
    assert frame_shapes(source) == [(8, 9)] * 3
    with tifffile.TiffFile(copy(source, change=lambda band: band // 2)[0]) as tiff:
        assert np.array_equal(tiff.asarray(), np.where(pixels == -9999, pixels, pixels // 2))
        assert tiff.pages[0].tags[33550].value == (30, 30, 0)


def test_lab_chroma_is_continuous_through_zero(tmp_path):
    stored = np.array([[[50, 255, 0], [50, 0, 1]]], np.uint8)
    source = written(tmp_path, stored, photometric="cielab")
    assert pages_of(source)[0, 0].tolist() == [[50, 127, 128], [50, 128, 129]]
    assert np.array_equal(tifffile.imread(copy(source)[0]), stored)


def test_pages_of_different_sizes_keep_their_own_tags(tmp_path):
    pages = [
        random_pixels((5, 6)),
        random_pixels((9, 4, 3), np.uint16),
        random_pixels((5, 6), "f4"),
    ]
    with tifffile.TiffWriter(source := tmp_path / "a.tif") as tiff:
        for number, page in enumerate(pages):
            tiff.write(
                page, description=f"page {number}", metadata=None, resolution=(number + 1, 7)
            )
    with tifffile.TiffFile(copy(source)[0]) as tiff:
        for number, (page, pixels) in enumerate(zip(tiff.pages, pages, strict=True)):
            assert np.array_equal(page.asarray(), pixels)
            assert (page.description, page.resolution) == (f"page {number}", (number + 1, 7))
    with pytest.raises(ImageFileError, match="different sizes"):
        copy(source, "b.npy")


@pytest.mark.parametrize("nested", [False, True])
def test_pyramid_levels_are_made_from_the_restored_page(tmp_path, nested):
    pixels = random_pixels((32, 48, 3))
    with tifffile.TiffWriter(source := tmp_path / "a.tif") as tiff:
        tiff.write(pixels, subifds=2 * nested, tile=(16, 16), metadata=None)
        for step in (2, 4):
            tiff.write(pixels[::step, ::step], subfiletype=1, tile=(16, 16), metadata=None)
        tiff.write(pixels[:9, :5], subfiletype=1, description="label", metadata=None)
    assert frame_shapes(source) == [(32, 48, 3)]
    with tifffile.TiffFile(copy(source, change=np.invert)[0]) as tiff:
        levels = [level.asarray() for level in tiff.series[0].levels]
        assert np.array_equal(tiff.pages[-1].asarray(), pixels[:9, :5])
    assert len(levels) == 3
    assert np.abs(levels[2] - (~pixels).reshape(8, 4, 12, 4, 3).mean(axis=(1, 3))).max() <= 0.51


@pytest.mark.parametrize(
    "options", [{}, {"compression": "zlib"}, {"imagej": True, "truncate": True}]
)
def test_a_stack_that_was_cut_short_is_refused_at_once(tmp_path, options):
    data = tiff_bytes(random_pixels((6, 20, 20)), **options)
    for share in (0.3, 0.6, 0.9):
        with pytest.raises(ImageFileError, match="truncated"):
            open_image(saved(tmp_path / "a.tif", data[: int(share * len(data))]))


def test_a_cut_description_does_not_turn_a_stack_into_loose_pages(tmp_path):
    data = tiff_bytes(random_pixels((2, 2, 5, 5)), ome=True)
    assert data.rstrip(b"\0").endswith(b"</OME>")
    with pytest.raises(ImageFileError, match="truncated"):
        open_image(saved(tmp_path / "a.tif", data[:-20]))


def test_pages_that_form_a_loop_are_refused(tmp_path):
    data = bytearray(tiff_bytes(random_pixels((5, 5))))
    struct.pack_into("<I", data, 10 + 12 * data[8], 8)
    with pytest.raises(ImageFileError, match="loop"):
        open_image(saved(tmp_path / "a.tif", data))


def test_a_raw_files_preview_is_not_taken_for_the_picture(tmp_path):
    source = written(tmp_path, random_pixels((5, 5, 3)), extratags=[(50706, "B", 4, (1, 4, 0, 0))])
    with pytest.raises(ImageFileError, match="camera raw"):
        open_image(source)


def _overview_of(tmp_path, pixels, nested=False, **options):
    with tifffile.TiffWriter(source := tmp_path / "a.tif", shaped=False) as tiff:
        tiff.write(pixels, subifds=int(nested), **options)
        tiff.write(pixels[::2, ::2], subfiletype=1, **options)
    return tifffile.imread(copy(source)[0], level=1)


@pytest.mark.parametrize("nested", [False, True])
@pytest.mark.parametrize(
    ("dtype", "void"), [("i2", -32768), ("u1", 255), ("f4", -3.4028235e38), ("f4", np.nan)]
)
def test_voids_do_not_leak_into_overviews(tmp_path, dtype, void, nested):
    pixels = np.array([[void, void, void, 10], [void, void, 20, 30]], dtype)
    overview = _overview_of(tmp_path, pixels, nested, extratags=[(42113, "s", 0, str(void))])
    np.testing.assert_array_equal(overview, np.array([[void, 20]], dtype))


@pytest.mark.parametrize("dtype", ["i2", "f4"])
def test_an_average_never_becomes_a_void(tmp_path, dtype):
    pixels = np.array([[0, 0, -1, 1]] * 2, dtype)
    void, average = _overview_of(tmp_path, pixels, extratags=[(42113, "s", 0, "0")]).ravel()
    assert void == 0
    assert 0 < abs(average) <= 1


def test_colour_under_alpha_0_does_not_leak_into_overviews(tmp_path):
    pixels = np.array([[[255, 255, 255, 0], [10, 20, 30, 200]] * 2] * 2, np.uint8)
    overview = _overview_of(tmp_path, pixels, photometric="rgb", extrasamples=["unassalpha"])
    assert overview.tolist() == [[[10, 20, 30, 100]] * 2]
