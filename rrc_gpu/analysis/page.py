"""Writes an inspection as one HTML page that needs no other file and no network."""

import base64
import hashlib
import json
from html import escape
from importlib.resources import files
from string import Template
from typing import Any

import numpy as np
from PIL import Image

from . import plots
from .comparing import describe
from .inspection import Inspection, Region
from .pictures import Levels, data_uri, display_levels, mosaic, outlined, picture, png_uri
from .removed import level_by_frequency, level_by_intensity, unlike_noise
from .spectra import LEAST_SIDE, Analyses

FORMAT_VERSION = 1
_NOISE_REACH = 3  # the removed noise's picture runs from black to white over ± this many RMS
_OVERVIEW_SIDE = 280
_NEIGHBOURHOOD_ZOOM = 5
_NAMES = {"input": "Input", "rrc": "RRC", "wnnm": "WNNM", "nnm": "NNM", "reference": "True"}


def render(inspection: Inspection, name: str, reference_name: str | None, version: str) -> str:
    """The page. `name` and `reference_name` are the user's text, so they are escaped."""
    template, style, script = (
        files(__package__).joinpath(f"page.{kind}").read_text("utf-8")
        for kind in ("html", "css", "js")
    )
    levels = display_levels(inspection.planes["restored"], inspection.dtype)
    shown = inspection.steps[inspection.inquiry.frame]
    removed = _removed(shown)
    known = removed[np.isfinite(removed)]
    rms = float(np.sqrt(np.mean(np.square(known)))) if known.size else 0.0
    reach = _NOISE_REACH * rms or 1.0
    pictures = _pictures(shown, levels, reach)
    at, part = inspection.inquiry.at, inspection.shown
    focus_y, focus_x = np.subtract(at, part[:2]) / part[2:] if at else (0.5, 0.5)
    figures = json.dumps(_figures(inspection, name, reference_name, version))
    figures = json.dumps(json.loads(figures, parse_constant=lambda _: None))  # NaN and ±∞ to null
    return Template(template).substitute(
        format_version=FORMAT_VERSION,
        version=escape(version),
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        style=style,
        script=script,
        name=escape(name),
        summary=escape(_summary(inspection)),
        facts=_facts(inspection, reference_name, rms),
        focus_x=focus_x,
        focus_y=focus_y,
        hide_choice="" if "reference" in shown else "hidden",
        layers="".join(_image(pictures[key], f"The {key} image", f"{key}-layer") for key in shown),
        removed=_image(pictures["removed"], "The removed noise", "removed-layer"),
        stepper=_stepper(inspection, levels, reach),
        reach=_number(reach),
        viewing=_viewing(inspection, levels),
        noise=_noise(inspection, shown["restored"], removed, rms),
        analyses=_analyses(inspection, levels),
        figures=figures.replace("<", "\\u003c"),
    )


def _removed(shown: dict[str, np.ndarray]) -> np.ndarray:
    with np.errstate(invalid="ignore"):
        return np.subtract(shown["input"], shown["restored"], dtype=float)


def _pictures(shown: dict[str, np.ndarray], levels: Levels, reach: float) -> dict[str, str]:
    removed = _removed(shown)
    noise = removed if len(removed) < 4 else -(removed[:3] + removed[3])  # ink darkens
    pictures = {key: png_uri(picture(planes, levels)) for key, planes in shown.items()}
    grain, boxes = picture(noise, Levels(-reach, reach)), unlike_noise(removed)
    return pictures | {
        "removed": png_uri(outlined(grain, boxes, 1, False) if len(boxes) else grain)
    }


def _stepper(inspection: Inspection, levels: Levels, reach: float) -> str:
    """The other frames, at the chosen one's levels so that a flicker would show."""
    numbers, chosen = list(inspection.steps), inspection.inquiry.frame
    if len(numbers) == 1:
        return ""
    steps = ""
    for number, shown in inspection.steps.items():
        pictures = {} if number == chosen else _pictures(shown, levels, reach)
        images = "".join(
            _image(uri, f"Frame {number + 1}, {key}", f"{key}-layer")
            for key, uri in pictures.items()
        )
        steps += f'<template data-frame="{number + 1}">{images}</template>'
    return (
        f'<div id="stepper"><span>Frame <output>{chosen + 1}</output> of {inspection.frame_count}'
        f'</span><input type="range" min="0" max="{len(numbers) - 1}" autocomplete="off" '
        f'value="{numbers.index(chosen)}" aria-label="Frame"><span>← and → step. '
        f"The figures and plots are of frame {chosen + 1}.</span>{steps}</div>"
    )


def _summary(inspection: Inspection) -> str:
    planes, settings = inspection.planes["input"], inspection.inquiry.settings
    parts = [f"{describe(planes)}, {inspection.dtype.name}"]
    if inspection.frame_count > 1:
        parts.append(f"frame {inspection.inquiry.frame + 1} of {inspection.frame_count}")
    parts.append(f"{settings['method'].upper()}, preset {settings['preset']}")
    if settings["strength"] != 1:
        parts.append(f"strength {settings['strength']:g}")
    return " · ".join(parts)


def _facts(inspection: Inspection, reference_name: str | None, rms: float) -> str:
    model = inspection.model
    settings = inspection.inquiry.settings
    given = settings["sigma"] is not None or not isinstance(settings["noise"], str)
    facts = [
        ("Noise", f"σ {_number(model.sigma)}", f"{model.kind}, {'given' if given else 'measured'}"),
        ("Removed", _number(rms), "RMS, in the file’s units"),
    ]
    if inspection.scores:
        (psnr_in, ssim_in), (psnr_out, ssim_out) = inspection.scores.values()
        facts += [
            ("PSNR", f"{psnr_in:.2f} → {psnr_out:.2f} dB", f"peak {inspection.peak:.10g}"),
            ("SSIM", f"{ssim_in:.4f} → {ssim_out:.4f}", f"against {reference_name}"),
        ]
    return "".join(
        f"<div><dt>{term}</dt><dd><strong>{escape(value)}</strong>{escape(remark)}</dd></div>"
        for term, value, remark in facts
    )


def _viewing(inspection: Inspection, levels: Levels) -> str:
    """What the viewer does to the image, if anything: cut it, or spread its values."""
    planes, shown = inspection.planes["restored"], inspection.shown
    text = ""
    if inspection.dtype != np.uint8:
        text = f"Black is {_number(levels.black)} and white is {_number(levels.white)}. "
    if planes.shape[1:] == (shown.height, shown.width):
        return f"<p>{text}</p>" if text else ""
    step = max(max(planes.shape) // (4 * _OVERVIEW_SIDE), 1)
    small = picture(planes[:, ::step, ::step], levels)
    overview = outlined(small, np.array([shown]) / step, _OVERVIEW_SIDE / max(small.size))
    return (
        f'<div class="overview">{_image(png_uri(overview), "The whole image")}'
        f"<p>The whole image was denoised. The page shows {_place(shown)}; "
        f"<code>--at X,Y</code> moves that part. {text}</p></div>"
    )


def _noise(inspection: Inspection, restored: np.ndarray, removed: np.ndarray, rms: float) -> str:
    model = inspection.model
    text = f'<p class="model">{escape(str(model))}</p>'
    if not rms or min(removed.shape[1:]) < LEAST_SIDE:
        return text
    by_intensity = level_by_intensity(restored.astype(float), removed)
    return text + _row(
        _plot(
            plots.noise_plot(by_intensity, "Restored value", model.sigma),
            "By brightness",
            "Shot noise rises with brightness. Noise that was clipped falls at black and white.",
        ),
        _plot(
            plots.noise_plot(level_by_frequency(removed), "Cycles per pixel", model.sigma),
            "By frequency",
            "White noise is level. Noise that a camera has processed is strongest at the left.",
        ),
    )


def _analyses(inspection: Inspection, levels: Levels) -> str:
    analyses = inspection.analyses
    if analyses is None:
        return f"<p>These need {LEAST_SIDE}×{LEAST_SIDE} pixels, and some noise to remove.</p>"
    group, region = analyses.group, inspection.analysed
    count, size, _ = group.patches["input"].shape
    top, left = group.corners[0] + region[:2]
    source = "the mean of the channels in " if len(inspection.planes["input"]) > 1 else ""
    caveat = ""
    if inspection.model.kind != "white":
        caveat = " This image’s noise is not white, so these curves do not rank the methods."
    mosaics = "".join(
        f"<figure>{_image(png_uri(mosaic(group.patches[key], levels)), f'{label} patches')}"
        f"<figcaption>{label}</figcaption></figure>"
        for key, label in _NAMES.items()
        if key in group.patches
    )
    return (
        f"<p>RRC, WNNM and NNM each restored {source}{_place(region)}, "
        f"assuming white noise of σ {_number(analyses.sigma)}.{caveat}</p>"
        + _row(
            _card(
                _image(png_uri(_neighbourhood(inspection, analyses, levels)), "The group", "map"),
                "One group",
                f"The {size}×{size} patch at x {left}, y {top} (red) and the {count - 1} that are "
                "most like it (yellow). <code>--at X,Y</code> picks another.",
            ),
            _plot(
                plots.spectrum_plot(group.spectra),
                "Its singular values",
                "The same patches, read from each image. Noise lifts the whole tail; a good "
                "method takes it back down to the true spectrum.",
            ),
        )
        + _card(f'<div class="mosaics">{mosaics}</div>', "Its patches", "The nearest come first.")
        + _against_reference(analyses)
    )


def _neighbourhood(inspection: Inspection, analyses: Analyses, levels: Levels) -> Image.Image:
    corners, size = analyses.group.corners, analyses.group.patches["input"].shape[1]
    corners = corners + inspection.analysed[:2]
    reach = max(np.abs(corners - corners[0]).max(), 3 * size) + size
    top, left = np.maximum(corners[0] - reach, 0)
    around = Region(top, left, 2 * reach + size, 2 * reach + size)
    boxes = np.column_stack([corners - (top, left), np.full_like(corners, size)])
    image = picture(around.of(inspection.planes["restored"]), levels)
    return outlined(image, boxes, _NEIGHBOURHOOD_ZOOM)


def _against_reference(analyses: Analyses) -> str:
    if not analyses.psnr_by_pass:
        return (
            "<p><code>--reference CLEAN</code> adds the true spectrum, the distribution of the "
            "rank residual and the PSNR after each pass.</p>"
        )
    cards = []
    if analyses.fits:
        rows = "".join(
            f"<tr><td>{fit.name}<td>{fit.exponent:.2f}<td>{fit.log_likelihood:.3f}"
            for fit in analyses.fits
        )
        cards.append(
            _plot(
                plots.residual_plot(analyses.rank_residuals, analyses.fits),
                "The rank residual",
                f"{analyses.rank_residuals.size:,} values from groups all over that part, "
                f"{np.mean(analyses.rank_residuals > 0):.0%} of them positive. "
                "RRC’s soft threshold follows from the Laplacian."
                f"<table><tr><th>Fit<th>Exponent<th>Mean log-likelihood{rows}</table>",
            )
        )
    caption = "Of that part alone, before rounding, so it differs from the figure at the top."
    return _row(*cards, _plot(plots.progress_plot(analyses.psnr_by_pass), "PSNR per pass", caption))


def _figures(
    inspection: Inspection, name: str, reference_name: str | None, version: str
) -> dict[str, Any]:
    """The page's numbers, for scripts."""
    settings = inspection.inquiry.settings
    noise = settings["noise"] if isinstance(settings["noise"], str) else "stored"
    figures = {
        "version": FORMAT_VERSION,
        "rrc_gpu": version,
        "input": name,
        "reference": reference_name,
        "frame": inspection.inquiry.frame + 1,
        "frames": [number + 1 for number in inspection.steps],
        "settings": settings | {"noise": noise},
        "noise": inspection.model.as_dict(),
        "peak": inspection.peak,
        "psnr": {key: scores[0] for key, scores in inspection.scores.items()},
        "ssim": {key: scores[1] for key, scores in inspection.scores.items()},
        "shown": inspection.shown._asdict(),
        "analyses": None,
    }
    if analyses := inspection.analyses:
        figures["analyses"] = {
            "region": inspection.analysed._asdict(),
            "sigma": analyses.sigma,
            "corners": (analyses.group.corners + inspection.analysed[:2]).tolist(),
            "spectra": {key: values.tolist() for key, values in analyses.group.spectra.items()},
            "fits": [fit._asdict() for fit in analyses.fits],
            "psnr_by_pass": analyses.psnr_by_pass,
        }
    return figures


def _number(value: float) -> str:
    return f"{value:.0f}" if 100 <= abs(value) < 1e9 else f"{value:.3g}"


def _place(region: Region) -> str:
    return f"the {region.width}×{region.height} pixels from x {region.left}, y {region.top}"


def _image(uri: str, description: str, style: str = "") -> str:
    return f'<img class="{style}" alt="{description}" src="{uri}">'


def _card(content: str, title: str, caption: str) -> str:
    return (
        f'<figure class="card"><h3>{title}</h3>{content}<figcaption>{caption}</figcaption></figure>'
    )


def _plot(svg: bytes, title: str, caption: str) -> str:
    return _card(_image(data_uri(svg, "image/svg+xml"), title, "plot"), title, caption)


def _row(*cards: str) -> str:
    return f'<div class="row">{"".join(cards)}</div>'
