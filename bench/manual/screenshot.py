"""Make the manual's picture of the napari plug-in. It needs the napari extra and a display."""

import argparse
import time

import napari
from PIL import Image
from qtpy.QtWidgets import QApplication

from . import scenes


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("picture")
    picture = parser.parse_args().picture
    viewer = napari.Viewer()
    geometry = {"axis_labels": ("z", "y", "x"), "scale": (0.25, 0.1, 0.1), "units": "um"}
    noisy = scenes.microscope_stack()[1]
    viewer.add_image(noisy, name="cells", contrast_limits=(100, 160), **geometry)
    panel = viewer.window.add_plugin_dock_widget("rrc-gpu", "Denoise")[1]
    viewer.window.resize(1200, 720)
    panel.despike.value = True
    viewer.reset_view()
    viewer.scene.camera.zoom *= 1.8
    viewer.screenshot(flash=False)  # which draws, so that the layer knows what is in view
    panel.preview.native.click()
    while not panel.run.enabled:
        QApplication.processEvents()
        time.sleep(0.01)
    viewer.reset_view()
    QApplication.processEvents()
    window = Image.fromarray(viewer.screenshot(canvas_only=False, flash=False)).convert("RGB")
    window.quantize(dither=Image.Dither.NONE).save(picture, optimize=True)
    viewer.close()


if __name__ == "__main__":
    main()
