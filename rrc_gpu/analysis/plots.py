"""The report's plots, as SVG. They hold no text of the user's."""

import io

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ..backends.interface import Rule
from .distributions import Fit
from .removed import Curves

INK, _FAINT = "#1c2330", "#98a1b0"
RED, _BLUE, _GREEN = "#e0481f", "#2a6fd6", "#1a9670"
_STYLES = {
    "input": ("Input", _FAINT, "-"),
    "reference": ("True", INK, "-"),
    "nnm": ("NNM", _GREEN, "-"),
    "wnnm": ("WNNM", _BLUE, "-"),
    "rrc": ("RRC", RED, "-"),
    "psi": ("RRC’s reference ψ", RED, ":"),
}
_CHANNELS = {
    1: {"": INK},
    3: {"Red": RED, "Green": _GREEN, "Blue": _BLUE},
    4: {"Cyan": "#0aa5c2", "Magenta": "#cf3a9b", "Yellow": "#c9a400", "Black": INK},
}
_HISTOGRAM_BINS = 50


def new_axes(x_label: str, y_label: str, size: tuple[float, float] = (5.6, 3.5)) -> Axes:
    axes = Figure(size, layout="constrained").subplots()
    axes.set_xlabel(x_label, color=INK)
    axes.set_ylabel(y_label, color=INK)
    axes.spines[["top", "right"]].set_visible(False)
    axes.spines[["bottom", "left"]].set_color(_FAINT)
    axes.tick_params(which="both", color=_FAINT, labelcolor=INK, labelsize=9)
    axes.grid(color="#e9ecf1")
    axes.set_axisbelow(True)
    return axes


def _svg(axes: Axes, legend_columns: int = 1) -> bytes:
    if axes.get_legend_handles_labels()[0]:
        axes.legend(frameon=False, fontsize=9, ncols=legend_columns)
    file, figure = io.BytesIO(), axes.get_figure(root=True)
    assert figure is not None
    # A fixed salt and no date make the same page from the same input.
    with matplotlib.rc_context({"svg.hashsalt": "rrc-gpu"}):
        figure.savefig(file, format="svg", metadata={"Date": None}, transparent=True)
    return file.getvalue()


def noise_plot(curves: Curves, x_label: str, sigma: float) -> bytes:
    axes = new_axes(x_label, "RMS of the removed noise", (5.6, 2.9))
    for (name, colour), levels in zip(_CHANNELS[len(curves.y)].items(), curves.y, strict=True):
        axes.plot(curves.x, levels, ".-", color=colour, label=name or "Removed")
    axes.axhline(sigma, color=_FAINT, linestyle="--", label="The model’s σ")
    axes.set_ylim(0, 1.3 * np.nanmax([sigma, *curves.y.ravel()]))
    return _svg(axes, legend_columns=5 if len(curves.y) < 4 else 3)


def spectrum_plot(spectra: dict[str, np.ndarray]) -> bytes:
    axes = new_axes("Index", "Singular value")
    for name, (label, colour, dashes) in _STYLES.items():
        if name in spectra:
            indices = np.arange(1, len(spectra[name]) + 1)
            axes.plot(indices, spectra[name], dashes, color=colour, label=label)
    top = max(values[0] for values in spectra.values())
    if top > 0:
        axes.set_ylim(max(np.median(spectra["input"]) / 300, top * 1e-9), 2 * top)
        axes.set_yscale("log")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    return _svg(axes, legend_columns=2)


def residual_plot(residuals: np.ndarray, fits: tuple[Fit, ...]) -> bytes:
    axes = new_axes("|true singular value − ψ|", "Density")
    # Each group's first value is far larger than the rest, and would squeeze them into one bar.
    sizes = np.abs(residuals)
    reach = float(np.quantile(sizes, 0.97)) or float(sizes.max())
    counts, edges = np.histogram(sizes, _HISTOGRAM_BINS, (0, reach))
    density = counts / (sizes.size * np.diff(edges))
    axes.stairs(density, edges, fill=True, color="#d5dae3", label="Measured")
    values = np.linspace(0, reach, 400)
    for fit, colour in zip(fits, (_GREEN, RED, _BLUE), strict=True):
        axes.plot(values, fit.density(values), color=colour, label=fit.name)
    axes.set(xlim=(0, reach), ylim=(density[counts > 0].min() / 2, 2 * density.max()), yscale="log")
    return _svg(axes)


def progress_plot(psnr_by_pass: dict[Rule, list[float]]) -> bytes:
    axes = new_axes("Pass", "PSNR (dB)")
    for method, scores in psnr_by_pass.items():
        label, colour, _ = _STYLES[method]
        passes = np.arange(1, len(scores) + 1)
        axes.plot(passes, scores, "o-", ms=4, color=colour, label=f"{label}  {scores[-1]:.2f} dB")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    return _svg(axes)
