"""The plug-in's panels, in a real viewer. This needs a display: `xvfb-run pytest --slow`."""

import os
import subprocess
import sys
import time
from importlib.resources import files

import dask.array as da
import numpy as np
import pytest
from scipy import ndimage

import rrc_gpu
from tests.support import add_noise, colour_photo, grey_photo, psnr

napari = pytest.importorskip("napari", reason="needs the napari extra")
pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(sys.platform == "linux" and not os.getenv("DISPLAY"), reason="no display"),
]
CLEAN = grey_photo(160, 160).astype(np.float32)
NOISY = add_noise(CLEAN, 20).astype(np.float32)


@pytest.fixture
def viewer(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CONFIG_HOME", str(tmp_path))
    viewer = napari.Viewer()
    yield viewer
    viewer.close()


def panel(viewer, name="Denoise", **values):
    widget = viewer.window.add_plugin_dock_widget("rrc-gpu", name)[1]
    for key, value in {"preset": "draft", **values}.items():
        widget[key].value = value
    return widget


def until(condition):
    from qtpy.QtWidgets import QApplication

    while QApplication.processEvents() or not condition():
        time.sleep(0.005)


def press(widget, button="run"):
    widget[button].native.click()
    until(lambda: widget.run.enabled)
    return widget.status.value


def shown_call(widget, viewer):
    return eval(widget.python.value, {"rrc_gpu": rrc_gpu, "viewer": viewer})


def test_the_manifest_is_valid():
    command = (
        sys.executable,
        "-m",
        "npe2",
        "validate",
        "--imports",
        files("rrc_gpu") / "napari.yaml",
    )
    assert "valid!" in subprocess.run(command, capture_output=True, text=True, check=True).stdout


def test_a_picture_gets_its_result_and_what_was_removed(viewer):
    name = "<b>it's</b>"
    layer = viewer.add_image(NOISY, name=name, scale=(2, 3), translate=(5, 7), colormap="green")
    widget = panel(viewer, removed=True)
    assert press(widget) == "Done." and widget.progress.value == 100
    result, removed = viewer.layers[f"{name} denoised"], viewer.layers[f"{name} removed"]
    assert psnr(CLEAN, result.data) > psnr(CLEAN, NOISY) + 4
    np.testing.assert_allclose(result.data + removed.data, NOISY, atol=1e-3)
    np.testing.assert_array_equal(result.extent.world, layer.extent.world)
    np.testing.assert_array_equal(shown_call(widget, viewer), result.data)
    assert result.colormap.name == "green" and widget.layer.value is layer


@pytest.mark.parametrize(
    ("shape", "labels", "axes"),
    [
        ((6,), None, "stack_axis=0"),
        ((2, 6), None, "channel_axis=0, stack_axis=1"),
        ((3, 5), ("z", "channel", "y", "x"), "channel_axis=1, stack_axis=0"),
    ],
)
def test_axes_come_from_the_layer(viewer, shape, labels, axes):
    clean = np.broadcast_to(CLEAN[:64, :64], (*shape, 64, 64))
    viewer.add_image(noisy := add_noise(clean, 20), axis_labels=labels)
    widget = panel(viewer)
    assert axes in widget.python.value and press(widget) == "Done."
    assert psnr(clean, viewer.layers[-1].data) > psnr(clean, noisy) + 7


def test_a_layer_that_comes_later_is_taken_with_its_colour(viewer):
    widget = panel(viewer)
    assert press(widget) == "Open an image first."
    rgb = add_noise(colour_photo(64, 64), 15).clip(0, 255).astype(np.uint8)
    viewer.add_image(np.dstack([rgb, np.full((64, 64), 255, np.uint8)]), rgb=True)
    assert press(widget) == "Done." and viewer.layers[-1].rgb
    expected = rrc_gpu.denoise(rgb, channel_axis=-1, preset="draft")
    np.testing.assert_array_equal(viewer.layers[-1].data, expected)


def test_a_lazy_layer_stays_lazy(viewer):
    def read(block, block_id):
        seen.add(block_id[0])
        return block

    seen = set()
    frames = da.from_array(np.stack([NOISY] * 40), (1, 160, 160)).map_blocks(read, meta=NOISY[None])
    viewer.add_image(frames, contrast_limits=(0, 255))
    widget = panel(viewer, removed=True)
    widget.stack_axis.native.setCurrentIndex(0)
    assert press(widget) == "Done." and len(seen) < 5
    assert all(isinstance(layer.data, da.Array) for layer in viewer.layers)
    assert psnr(CLEAN, viewer.layers[1].data[7].compute()) > psnr(CLEAN, NOISY) + 4


def test_a_pyramid_has_its_finest_level_restored(viewer):
    viewer.add_image([da.from_array(NOISY), da.from_array(NOISY[::2, ::2])], multiscale=True)
    assert press(panel(viewer, removed=True)) == "Done." and viewer.layers[1].multiscale
    assert psnr(CLEAN, viewer.layers[1].data[0].compute()) > psnr(CLEAN, NOISY) + 4


def test_a_preview_covers_what_is_in_view_and_gives_way(viewer):
    clean = np.broadcast_to(np.tile(CLEAN, (4, 4)), (30, 640, 640))
    viewer.add_image(add_noise(clean, 20).astype(np.float32), scale=(3, 2, 2), name="a")
    widget = panel(viewer)
    viewer.dims.set_current_step(0, 20)
    viewer.scene.camera.center, viewer.scene.camera.zoom = (0, 900, 400), 4
    viewer.screenshot(flash=False)
    assert press(widget, "preview") == press(widget, "preview") == "Done."
    (preview,) = viewer.layers[1:]
    assert preview.name == "a denoised (preview)" and preview.data.size < clean.size / 8
    start = np.rint(preview.translate / preview.scale).astype(int)
    assert np.all((start <= (20, 450, 200)) & (start + preview.data.shape > (20, 450, 200)))
    assert psnr(clean[tuple(map(slice, start, start + preview.data.shape))], preview.data) > 30


def test_a_run_can_be_cancelled(viewer):
    viewer.add_image(np.tile(NOISY, (20, 20)))
    widget = panel(viewer, preset="best")
    widget.run.native.click()
    until(lambda: widget.progress.value > 0)
    assert widget.progress.value < 100 and not widget.run.enabled
    assert press(widget, "cancel") == "Cancelled." and len(viewer.layers) == 1
    assert widget._done < 1


def test_deblurring_takes_the_voxel_size_or_a_layer(viewer):
    soft = add_noise(ndimage.gaussian_filter(CLEAN, 1.5), 2).astype(np.float32)
    layer = viewer.add_image(soft)
    widget = panel(viewer, "Deblur", psf="widefield:na=1,wavelength=520,index=1.33")
    assert "voxel" in press(widget) and "\n" not in widget.status.value and len(viewer.layers) == 1
    layer.scale, layer.units = (73, 73), "nm"
    press(widget)
    assert "voxel_size=(0.073, 0.073)" in widget.python.value
    assert psnr(CLEAN, viewer.layers[-1].data) > psnr(CLEAN, soft) + 1
    widget.psf_layer.value = viewer.add_image(ndimage.gaussian_filter(np.pad([[1.0]], 7), 1.5))
    assert press(widget) == "Done."
    np.testing.assert_array_equal(shown_call(widget, viewer), viewer.layers[-1].data)


def test_a_wrong_entry_gets_one_line(viewer):
    viewer.add_image(NOISY)
    assert press(panel(viewer, sigma="lots")).startswith("sigma must be a number")
