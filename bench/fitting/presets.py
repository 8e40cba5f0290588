"""Derive the constants of the denoising presets from the tuning sets.

The constants are fitted by Gauss-Newton on the error of the restored pixels, which needs far fewer
runs than a search on PSNR alone would. With --geometry, each pass's patch, group, stride and radius
also move, within about the estimated time that the preset takes now.
"""

import math
from collections.abc import Iterator
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from PIL import Image
from scipy.ndimage import gaussian_filter, zoom

from rrc_gpu import Pass, Recipe
from rrc_gpu.backends import select_backend
from rrc_gpu.backends.driver import shrinkage_unit
from rrc_gpu.backends.interface import MAX_PATCH_PIXELS, Backend
from rrc_gpu.backends.pyramid import halve
from rrc_gpu.denoising.loops import recipe_pass
from rrc_gpu.planes.colour import to_opponent
from rrc_gpu.presets.denoising import COARSE, STACKED, TUNED

from ..common import add_noise, data_parser, load_set
from .tables import add_write_flag, publish

# Steps in the logarithm, large enough to stand out from the changes that near-ties cause.
_PROBES = {
    "shrinkage": 0.15,
    "noise_gain": 0.08,
    "bandwidth": 0.5,
    "reference_gain": 0.3,
    "feedback": 0.2,
    "nearness": 0.5,
}

_CAPS = {
    "feedback": 1,
    "bandwidth": 40,
    "nearness": 10,
    "reference_gain": 8,
}  # at that bandwidth the weights are already uniform
_LARGEST = {"search_radius": 31, "frame_radius": 6}
_LARGEST_GRAM = 81  # what the fused CUDA kernel fits in 64 KiB of shared memory
_PRICE = 0.015  # in dB, of using the whole budget

Knob = tuple[int, str]


class Sample(NamedTuple):
    clean: np.ndarray
    noisy: np.ndarray
    sigma: np.ndarray


class Trial(NamedTuple):
    recipe: Recipe
    estimates: list[list[np.ndarray]]
    """Each sample's input, then its estimate after each pass."""
    errors: list[np.ndarray]

    @property
    def psnr(self) -> float:
        return float(np.mean([10 * np.log10(255**2 / np.mean(e**2)) for e in self.errors]))


def tuning_images(data: Path, count: int, first: int = 0) -> dict[str, np.ndarray]:
    """`tuning` is of small, busy pictures, so some are enlarged, and larger ones are added."""
    images = list(load_set(data, "tuning").items())
    chosen = {}
    for number, (name, image) in enumerate(images[first :: len(images) // count][:count]):
        picture = Image.fromarray(image)
        side = picture.width
        middle = (0.2 * side, 0.2 * side, 0.8 * side, 0.8 * side)
        enlarged = picture.resize(picture.size, Image.Resampling.LANCZOS, middle)
        chosen[name] = np.asarray(enlarged) if number % 2 else image
    for name, image in list(load_set(data, "tuning-colour").items())[first::3][: count * 3 // 4]:
        chosen[name] = np.asarray(Image.fromarray(image).convert("L").reduce(2))[13:237, 13:237]
    return centred(chosen)


def tuning_colours(data: Path, count: int) -> dict[str, np.ndarray]:
    """Opponent planes. The set's colours are muted, so every second picture's are doubled."""
    chosen = {}
    images = list(load_set(data, "tuning-colour").items())
    for number, (name, image) in enumerate(images[1::2][:count]):
        rgb = np.asarray(Image.fromarray(image).reduce(2), np.float32)[45:205, 45:205]
        planes = to_opponent(np, np.ascontiguousarray(rgb.transpose(2, 0, 1) - 128))
        planes[1:] *= 1 + number % 2
        chosen[f"{name} in colour"] = planes
    return chosen


def tuning_smooth(data: Path, halvings: int) -> dict[str, np.ndarray]:
    """Micrographs, radiographs, skies and soft photographs, as a pyramid's level sees them."""
    scenes = {}
    for name in ("cells-8-bit", "cells-nuclei", "mri-knee", "x-ray-leg", "sky-plate"):
        image = Image.fromarray(np.load(data / "field" / f"{name}.npz")["pixels"].astype("f4"))
        scenes[name] = np.asarray(image.reduce(min(image.size) // 400))[100:324, 100:324]
    for name, crop in list(load_set(data, "tuning-more").items())[::110]:
        scenes[name] = zoom(crop[30:142, 30:142].astype(np.float32), 2)
    blobs = gaussian_filter(np.random.default_rng(0).standard_normal((224, 224)), 8)
    scenes["blobs"] = gaussian_filter((blobs > blobs.std()).astype(float), 3) + blobs
    for name, scene in scenes.items():
        spread = np.ptp(np.quantile(scene, (0.005, 0.995)))
        scenes[name] = ((scene - np.median(scene)) * 200 / spread).astype(np.float32)[None]
        for _ in range(halvings):
            scenes[name] = halve(scenes[name])
    return scenes


def tuning_stacks(data: Path) -> dict[str, np.ndarray]:
    """Crops, a smooth scene, thick slices, and enough of the volume to weigh as the films do."""
    whole = {path.stem: np.load(path) for path in sorted((data / "tuning-stacks").glob("*.npy"))}
    crops = {name: stack[:13, 16:104, 16:104] for name, stack in whole.items()} | {
        "smooth": zoom(whole["bikes_a"][::2, 40:68, 40:68].astype(np.float32), (1, 3, 3)),
        "thick": whole["mni_side"][::3, 16:96, 16:96],
        "far slices": whole["mni_side"][-13:, 16:104, 16:104],
        "across": whole["mni_side"].transpose(1, 0, 2)[40:53, :, 8:120],
        "along": whole["mni_side"].transpose(2, 0, 1)[60:73, :, 8:120],
    }
    return centred(crops)


def make_samples(planes: dict[str, np.ndarray], sigma: float) -> list[Sample]:
    """From centred (C, [T], H, W) planes."""
    return [
        Sample(clean, add_noise(clean, sigma, name), np.full((1,) * clean.ndim, sigma, np.float32))
        for name, clean in planes.items()
    ]


def centred(images: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    return {name: image[None].astype(np.float32) - 128 for name, image in images.items()}


def run(
    backend: Backend,
    samples: list[Sample],
    recipe: Recipe,
    base: Trial | None = None,
    same: int = 0,
) -> Trial:
    """Restore the samples, taking the first `same` passes from `base`."""
    histories, recipe = [], replace(recipe, overshoot=0.0, feedback=0.0)
    for number, (_, noisy, sigma) in enumerate(samples):
        history = base.estimates[number][: same + 1] if base else [noisy]
        for index in range(len(history) - 1, len(recipe.passes)):
            history.append(recipe_pass(backend, noisy, history[-1].copy(), sigma, recipe, index))
        histories.append(history)
    return finished(samples, recipe, histories)


def finished(samples: list[Sample], recipe: Recipe, histories: list[list[np.ndarray]]) -> Trial:
    """The recipe's overshoot and feedback are linear, so least squares gives them."""
    errors, terms = [], []
    for (clean, noisy, _), (*_, before, last) in zip(samples, histories, strict=True):
        given = before + recipe.passes[-1].feedback * (noisy - before)
        errors.append((last - clean).ravel())
        terms.append(np.stack([(last - given).ravel(), (noisy - last).ravel()]))
    normal = sum(t @ t.T / (e @ e) for t, e in zip(terms, errors, strict=True))
    slope = sum(t @ e / (e @ e) for t, e in zip(terms, errors, strict=True))
    shares = np.linalg.lstsq(normal, -slope)[0].clip(0, 0.5).astype(np.float32)
    beyond, feedback = shares.tolist()
    recipe = replace(
        recipe, overshoot=round(beyond / (1 - feedback), 3), feedback=round(feedback, 3)
    )
    return Trial(recipe, histories, [e + shares @ t for t, e in zip(terms, errors, strict=True)])


def turned(recipe: Recipe, steps: dict[Knob, float]) -> Recipe:
    passes = list(recipe.passes)
    for (index, name), step in steps.items():
        value = getattr(passes[index], name) * math.exp(step * _PROBES[name])
        change: dict[str, Any] = {name: float(f"{min(value, _CAPS.get(name, math.inf)):.3g}")}
        passes[index] = replace(passes[index], **change)
    return replace(recipe, passes=tuple(passes))


def improve(backend: Backend, samples: list[Sample], base: Trial) -> Trial:
    """One Gauss-Newton step. Differences are central: near-ties would bias one-sided ones."""
    knobs = [
        (index, name)
        for index, step in enumerate(base.recipe.passes)
        for name in _PROBES
        if getattr(step, name) and (name != "bandwidth" or step.reference_gain)
    ]
    # Dividing by each image's error makes the objective the mean PSNR.
    weights = np.concatenate([np.full(e.size, 1 / np.linalg.norm(e)) for e in base.errors])
    jacobian = np.empty((len(knobs), weights.size), np.float32)
    gradient = np.empty(len(knobs))
    for i, knob in enumerate(knobs):
        probes = (
            run(backend, samples, turned(base.recipe, {knob: d}), base, knob[0]) for d in (1, -1)
        )
        up, down = (np.concatenate(probe.errors) * weights for probe in probes)
        jacobian[i], gradient[i] = (up - down) / 2, (up @ up - down @ down) / 4
    normal = jacobian @ jacobian.T + 1e-6 * len(samples) * np.eye(len(knobs))
    best = base
    for damping, length in ((0, 1), (0.03, 1), (0.03, 3), (0.3, 1), (0.3, 3)):
        step = -np.linalg.solve(normal + damping * np.diag(np.diag(normal)), gradient)
        steps = dict(zip(knobs, np.clip(length * step, -3, 3), strict=True))
        trial = run(backend, samples, turned(base.recipe, steps))
        best = max(best, trial, key=lambda candidate: candidate.psnr)
    return best


def estimated_time(step: Pass) -> float:
    """Milliseconds per 256² on one core, fitted to a profile. Timings are too noisy to steer by."""
    size, patches = step.patch_size, step.group_size
    pixels = step.patch_depth * size**2
    own, tracked = (
        math.ceil((2 * r + 1) / 8) ** 2 for r in (step.search_radius, step.tracking_radius)
    )
    search = (own + 3 * step.frame_radius * tracked) * (0.0017 * pixels + 0.0215)
    moving = 0.0133 + 0.003 * step.patch_depth * size * math.ceil(size / 4)
    shrink = patches * (moving + 5.1e-5 * pixels * min(pixels, patches))
    references = (256 / min(step.stride, size)) ** 2 / step.frame_stride
    return 1.1 + references * (0.18 + 0.15 * step.frame_radius + search + shrink) / 1000


def total_time(recipe: Recipe) -> float:
    return sum(map(estimated_time, recipe.passes))


def with_geometry(step: Pass, **changes: Any) -> Pass:
    """The shrinkage follows, so that it cuts at the same share of the noise."""
    moved = replace(step, **changes)
    new, old = (
        shrinkage_unit("rrc", each.patch_depth * each.patch_size**2, each.group_size)
        for each in (moved, step)
    )
    return replace(moved, shrinkage=float(f"{step.shrinkage * new / old:.3g}"))


def neighbours(step: Pass) -> Iterator[Pass]:
    larger_group = 4 * math.ceil(step.group_size * 0.3)
    smaller_group = 4 * math.floor(step.group_size / 4.8)
    moves: list[dict[str, int]] = [{"group_size": m} for m in (smaller_group, larger_group)]
    for sign in (1, -1):
        moves += [
            {"search_radius": step.search_radius + 4 * sign * (1 + (step.search_radius > 11))},
            {"stride": step.stride + sign},
            {"patch_size": step.patch_size + sign, "stride": step.stride + sign},
        ]
        if step.frame_radius:
            moves += [
                {"patch_depth": step.patch_depth + sign, "frame_stride": step.frame_stride + sign},
                {"frame_stride": step.frame_stride + sign},
                {"frame_radius": step.frame_radius + sign},
            ]
    for move in moves:
        to = asdict(step) | move
        pixels = to["patch_depth"] * to["patch_size"] ** 2
        if (
            all(1 <= value <= _LARGEST.get(name, 128) for name, value in move.items())
            and to["stride"] <= to["patch_size"]
            and to["frame_stride"] <= to["patch_depth"]
            and pixels <= MAX_PATCH_PIXELS
            and min(pixels, to["group_size"]) <= _LARGEST_GRAM
        ):
            yield with_geometry(step, **move)


def reshape(backend: Backend, samples: list[Sample], base: Trial, budget: float) -> Trial:
    """Make the best move in each pass. Time gets dearer as it nears the budget."""

    def worth(trial: Trial) -> float:
        return trial.psnr - _PRICE * (total_time(trial.recipe) / budget) ** 8

    for index in range(len(base.recipe.passes)):
        passes, best = base.recipe.passes, base
        for moved in neighbours(passes[index]):
            recipe = replace(base.recipe, passes=(*passes[:index], moved, *passes[index + 1 :]))
            best = max(best, run(backend, samples, recipe, base, index), key=worth)
        base = best
    return base


def fit(
    backend: Backend,
    samples: list[Sample],
    recipe: Recipe,
    rounds: int,
    budget: float | None = None,
) -> Trial:
    trial = run(backend, samples, recipe)
    for _ in range(rounds):
        if budget is not None:
            trial = reshape(backend, samples, trial, budget)
        trial = improve(backend, samples, trial)
    has_chroma = any(len(sample.clean) > 1 for sample in samples)
    for name in ("kaiser_beta", "chroma_shrinkage")[: 1 + has_chroma]:
        for factor in (0.8, 1.25):
            change: dict[str, Any] = {name: round(getattr(trial.recipe, name) * factor, 1)}
            other = run(backend, samples, replace(trial.recipe, **change))
            trial = max(trial, other, key=lambda each: each.psnr)
    return trial


def main() -> None:
    parser = data_parser(__doc__)
    parser.add_argument("--preset", nargs="+", choices=TUNED, default=list(TUNED))
    parser.add_argument("--sigma", nargs="+", type=int, help="the rows to fit (default: all)")
    parser.add_argument("--images", type=int, default=16, help="how many tuning images to use")
    parser.add_argument("--rounds", type=int, default=4)
    parser.add_argument("--geometry", action="store_true")
    parser.add_argument("--stacks", action="store_true", help="fit the presets for stacks")
    parser.add_argument("--coarse", action="store_true", help="fit the pyramids' coarser levels")
    parser.add_argument("--workers", type=int)
    add_write_flag(parser)
    arguments = parser.parse_args()
    data, count = arguments.data, arguments.images
    if arguments.stacks:
        chosen, table, rows = tuning_stacks(data), "stacks", STACKED
    elif arguments.coarse:
        chosen, table, rows = tuning_smooth(data, 1), "coarse", COARSE
    else:
        chosen = tuning_images(data, count) | tuning_colours(data, count)
        table, rows = "images", TUNED
    backend = select_backend("auto", arguments.workers)
    for preset in filter(rows.__contains__, arguments.preset):
        for sigma in arguments.sigma or rows[preset]:
            budget = total_time(rows[preset][sigma]) if arguments.geometry else None
            samples = make_samples(chosen, sigma)
            trial = fit(backend, samples, rows[preset][sigma], arguments.rounds, budget)
            publish(table, f"{preset} {sigma}", trial.recipe, trial.psnr, arguments.write)


if __name__ == "__main__":
    main()
