"""The panels for denoising and deblurring."""

import threading
from functools import partial
from typing import Any, ClassVar

import numpy as np
from magicgui import widgets
from napari.layers import Image
from napari.qt.threading import create_worker
from qtpy.QtCore import Qt, QTimer

from ..engine.lazy import is_dask
from ..jobs.restoring import describe_failure
from ..jobs.threads import Cancelled, collecting_warnings
from ..operations.denoising import NOISE_KINDS
from ..presets.denoising import PYRAMIDS
from . import layers
from .calls import Call, Named, numbers_or_text

_NONE = -2  # a choice cannot be None
_PREVIEW_OF = "rrc-gpu preview"


class _Panel(widgets.Container):
    function: ClassVar[str]
    participle: ClassVar[str]

    def __init__(self, napari_viewer: Any) -> None:
        self._viewer, self._worker, self._done = napari_viewer, None, 0.0
        self._stop = threading.Event()
        inputs: list[Any] = [
            widgets.ComboBox(name="layer", choices=self._image_layers),
            widgets.ComboBox(name="channel_axis", choices=self._axis_choices),
            widgets.ComboBox(name="stack_axis", label="depth or time", choices=self._axis_choices),
            *self._own_inputs(),
            widgets.LineEdit(name="sigma", tooltip="In the layer's units. Empty measures it."),
            widgets.ComboBox(name="preset", choices=list(PYRAMIDS), value="balanced"),
            widgets.FloatSpinBox(name="strength", value=1.0, max=10.0, step=0.1),
            widgets.CheckBox(name="as_floats", text="give floats"),
            widgets.CheckBox(name="removed", text="also add what was removed"),
        ]
        outputs = [
            widgets.PushButton(name="preview", text="Preview what is in view"),
            widgets.PushButton(name="run", text="Run"),
            widgets.PushButton(name="cancel", text="Cancel", enabled=False),
            widgets.ProgressBar(name="progress", min=0, max=100),
            widgets.Label(name="status"),
            widgets.TextEdit(name="python", label="in Python"),
        ]
        super().__init__(widgets=[*inputs, *outputs])
        self.status.native.setTextFormat(Qt.TextFormat.PlainText)
        self.status.native.setWordWrap(True)
        self.python.read_only = True
        self._timer = QTimer(self.native)
        self._timer.timeout.connect(self._show_progress)
        for event in ("inserted", "removed", "renamed"):
            getattr(napari_viewer.layers.events, event).connect(self.reset_choices)
        self.layer.changed.connect(self._take_axes)
        for each in inputs:
            each.changed.connect(self._show_call)
        self.preview.clicked.connect(lambda: self._start(is_preview=True))
        self.run.clicked.connect(lambda: self._start(is_preview=False))
        self.cancel.clicked.connect(lambda: self._stop.set())
        self.native.destroyed.connect(self._stop.set)
        self._take_axes()

    def _own_inputs(self) -> list[widgets.Widget]:
        raise NotImplementedError

    def _own_keywords(self, layer: Image, depth: int | None) -> dict[str, Any]:
        raise NotImplementedError

    def _image_layers(self, _: object = None) -> list[tuple[str, Image]]:
        return [(layer.name, layer) for layer in self._viewer.layers if isinstance(layer, Image)]

    def _axis_names(self) -> list[str]:
        layer = (
            self.layer.value if "_list" in vars(self) else None
        )  # it is first asked while being built
        return [] if layer is None else layers.axis_names(layer, self._viewer.dims.axis_labels)

    def _axis_choices(self, _: object = None) -> list[tuple[str, int]]:
        return [("none", _NONE), *((name, n) for n, name in enumerate(self._axis_names()))]

    def _take_axes(self) -> None:
        if (layer := self.layer.value) is not None:
            likely = layers.likely_axes(layer, self._axis_names())
            for box, axis in zip((self.channel_axis, self.stack_axis), likely, strict=True):
                box.reset_choices()
                box.value = _NONE if axis is None else axis
            self.channel_axis.enabled = not layer.rgb
        self._show_call()

    def _call(self, layer: Image) -> Call:
        boxes = self.channel_axis, self.stack_axis
        channels, stack = (None if box.value == _NONE else box.value for box in boxes)
        keywords = self._own_keywords(layer, stack) | {
            "sigma": numbers_or_text(self.sigma.value),
            "channel_axis": -1 if layer.rgb else channels,
            "stack_axis": stack,
            "preset": self.preset.value,
            "strength": round(self.strength.value, 6),
            "dtype": "float32" if self.as_floats.value else None,
        }
        return Call(
            self.function, Named(layers.pixels_of(layer), layers.source_of(layer)), keywords
        )

    def _show_call(self) -> None:
        layer = self.layer.value
        self.python.native.setPlainText("" if layer is None else str(self._call(layer)))

    def _show_progress(self) -> None:
        self.progress.value = round(100 * self._done)

    def _advance(self, done: float) -> None:
        """Called in the worker."""
        if self._stop.is_set():
            raise Cancelled
        self._done = done

    def _start(self, is_preview: bool) -> None:
        if (layer := self.layer.value) is None:
            self.status.value = "Open an image first."
            return
        self._show_call()
        call, region = self._call(layer), None
        if is_preview:
            axes = call.keywords["channel_axis"], call.keywords["stack_axis"]
            region = layers.visible_region(layer, self._viewer.dims.point, *axes)
        self._stop.clear()
        self._done, self.status.value = 0.0, ""
        work = partial(_attempt, call, region, self.removed.value, self._advance)
        self._worker = worker = create_worker(work, _start_thread=False)
        worker.returned.connect(partial(self._finish, layer, region))
        self._set_busy(True)
        worker.start()

    def _set_busy(self, is_busy: bool) -> None:
        self.run.enabled = self.preview.enabled = not is_busy
        self.cancel.enabled = is_busy
        self._timer.start(100) if is_busy else self._timer.stop()

    def _finish(
        self, layer: Image, region: layers.Region | None, outcome: tuple[dict[str, Any], str]
    ) -> None:
        results, line = ({}, "Cancelled.") if self._stop.is_set() else outcome
        if results:
            for old in [each for each in self._viewer.layers if _PREVIEW_OF in each.metadata]:
                if old is not layer:
                    self._viewer.layers.remove(old)
        try:
            for part, pixels in results.items():
                self._add(layer, region, pixels, is_removed=part == "removed")
        except Exception as error:  # a lazy result is first computed here
            line = _line(error)
        self.progress.value, self.status.value = 100 * bool(results), line
        self._set_busy(False)

    def _add(
        self, layer: Image, region: layers.Region | None, pixels: Any, is_removed: bool
    ) -> None:
        settings = layers.result_settings(layer, region)
        if is_removed:
            spread = np.ptp(layer.contrast_limits) / 8 if is_dask(pixels) else 4 * np.nanstd(pixels)
            settings |= {"contrast_limits": (-(spread or 1), spread or 1), "gamma": 1}
        if is_multiscale := layer.multiscale and not region:
            pixels = layers.with_coarser_levels(layer, pixels, is_removed)
        name = f"{layer.name} {'removed' if is_removed else self.participle}"
        self._viewer.add_image(
            pixels,
            name=name + " (preview)" * bool(region),
            multiscale=is_multiscale,
            visible=not is_removed,
            metadata={_PREVIEW_OF: layer.name} if region else {},
            **settings,
        )


def _attempt(call: Call, *arguments: Any) -> tuple[dict[str, Any], str]:
    """The results, and one line for the user."""
    warnings: list[str] = []
    try:
        with collecting_warnings(warnings):
            results = call.results(*arguments)
    except Exception as error:
        return {}, _line(error)
    return results, "; ".join(warnings) or "Done."


def _line(error: Exception) -> str:
    cause = str(error) if isinstance(error, TypeError) else describe_failure(error)
    return " ".join(cause.split())


class DenoiseWidget(_Panel):
    function, participle = "denoise", "denoised"

    def _own_inputs(self) -> list[widgets.Widget]:
        return [
            widgets.ComboBox(name="noise", choices=NOISE_KINDS),
            widgets.CheckBox(name="despike", text="replace hot and dead pixels"),
        ]

    def _own_keywords(self, layer: Image, depth: int | None) -> dict[str, Any]:
        return {"noise": self.noise.value, "despike": self.despike.value}


class DeblurWidget(_Panel):
    function, participle = "deblur", "deblurred"

    def _own_inputs(self) -> list[widgets.Widget]:
        hint = "A Gaussian's σ in pixels, or widefield:na=1.4,wavelength=520,index=1.515"
        return [
            widgets.LineEdit(name="psf", label="PSF", value="1.5", tooltip=hint),
            widgets.ComboBox(name="psf_layer", label="or a PSF layer", choices=self._psf_choices),
        ]

    def _psf_choices(self, _: object = None) -> list[tuple[str, Any]]:
        return [("none", _NONE), *self._image_layers()]

    def _own_keywords(self, layer: Image, depth: int | None) -> dict[str, Any]:
        if isinstance(measured := self.psf_layer.value, Image):
            return {"psf": Named(layers.pixels_of(measured), layers.source_of(measured))}
        psf = numbers_or_text(self.psf.value)
        return {
            "psf": psf,
            "voxel_size": layers.voxel_size(layer, depth) if isinstance(psf, str) else None,
        }
