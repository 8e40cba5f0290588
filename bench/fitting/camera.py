"""Derive `presets/correlated.py` from the real photographs that are marked for tuning.

Without --preset this fits the treatment of camera noise. With it, it fits that preset's recipe to
what its passes are given, or with --whole to the final result, which is slower.
"""

from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter

from rrc_gpu import NoiseModel, denoise, estimate_noise
from rrc_gpu.analysis.metrics import psnr
from rrc_gpu.backends import select_backend
from rrc_gpu.backends.interface import Backend
from rrc_gpu.denoising import treatment
from rrc_gpu.denoising.plan import FramePlan, plan_frame
from rrc_gpu.denoising.run import run_frames
from rrc_gpu.denoising.settings import Settings
from rrc_gpu.denoising.transforms import Site
from rrc_gpu.denoising.transforms.declipping import Declip
from rrc_gpu.denoising.transforms.guard import Guard
from rrc_gpu.denoising.transforms.shadows import RestoreShadows
from rrc_gpu.presets.correlated import CAMERA, RECIPES, Treatment

from ..common import data_parser
from ..noise import REAL_SETS, photographs
from .presets import Sample, fit, total_time
from .tables import add_write_flag, publish

_STEPS = {"gain": 0.05, "coarse": 0.08, "declipping": 0.3, "whitening": 0.15}
_FACTORS = {"noise_gain": 1.15, "shrinkage": 1.4, "nearness": 4, "bandwidth": 2, "feedback": 1.6}
_NOT_LINEAR = (Declip, Guard, RestoreShadows)
_SIDES = {"cc15": 224, "sidd": 128, "polyu": 256}  # of the central crops


class Crop(NamedTuple):
    """Both images are (3, H, W). The model is of the whole photograph."""

    clean: np.ndarray
    noisy: np.ndarray
    model: NoiseModel


def tuning_crops(data: Path) -> list[list[Crop]]:
    sets: list[list[Crop]] = []
    for name, side in _SIDES.items():
        sets.append([])
        for stem, pair in photographs(data, name).items():
            if stem.endswith(REAL_SETS[name]):
                middle = slice((len(pair[0]) - side) // 2, (len(pair[0]) + side) // 2)
                clean, noisy = (image[middle, middle].transpose(2, 0, 1) for image in pair)
                sets[-1].append(Crop(clean, noisy, estimate_noise(pair[1], channel_axis=-1)))
    return sets


def mean_psnr(backend: Backend, sets: list[list[Crop]], preset: str) -> float:
    def score(crop: Crop) -> float:
        options: dict[str, Any] = {"noise": crop.model, "preset": preset, "backend": backend}
        return psnr(crop.clean, denoise(crop.noisy, channel_axis=0, **options))

    return float(np.mean([np.mean([score(crop) for crop in crops]) for crops in sets]))


def fit_whole(backend: Backend, sets: list[list[Crop]], preset: str, rounds: int) -> float:
    """Move each number of the preset's passes in turn, in `RECIPES`. Return the final score."""
    best, best_score = RECIPES[preset], mean_psnr(backend, sets, preset)
    for _, (name, factor), index in product(
        range(rounds), _FACTORS.items(), range(len(best.passes))
    ):
        for change in (factor, 1 / factor):
            passes = list(best.passes)
            value = float(f"{getattr(passes[index], name) * change:.3g}")
            moved: dict[str, Any] = {name: value}
            passes[index] = replace(passes[index], **moved)
            RECIPES[preset] = replace(best, passes=tuple(passes))
            if value and (score := mean_psnr(backend, sets, preset)) > best_score:
                best, best_score = RECIPES[preset], score
                break
    RECIPES[preset] = best
    return best_score


def fit_treatment(backend: Backend, sets: list[list[Crop]], rounds: int) -> list[Treatment]:
    def score(trial: list[Treatment]) -> float:
        treatment.CAMERA = trial[0], trial[1]
        return mean_psnr(backend, sets, "fast")

    best = list(CAMERA)
    best_score = score(best)
    for name, step in [*_STEPS.items()] * rounds:
        for plane in range(1 if name == "declipping" else 2):
            for change in (step, -step):
                trial, value = best.copy(), max(round(getattr(best[plane], name) + change, 2), 0)
                trial[plane] = best[plane]._replace(**{name: value})  # type: ignore[arg-type]
                if trial != best and (trial_score := score(trial)) > best_score:
                    best, best_score = trial, trial_score
                    print(f"# {best_score:.3f} dB: {name} {value} in plane {plane}", flush=True)
                    break
    return best


def recipe_sample(site: Site, crop: Crop) -> Sample:
    """What the passes at full resolution are given, once the coarse stage has run."""
    clean, noisy, model = crop
    (plan,) = plan_frame(
        select_backend("numpy"), noisy, None, Settings(noise=model), noisy.shape[1:]
    ).plans
    planes, sigma = np.empty(noisy.shape), np.reshape(plan.sigma, (-1, 1, 1))
    linear = tuple(step for step in plan.transforms if not isinstance(step, _NOT_LINEAR))
    coarse = replace(plan, transforms=linear, stages=plan.stages[:-1])
    run_frames(site, FramePlan((coarse,), model), [noisy], [None], [planes])
    # The passes cannot mend what the tone curve did to the mean, so the truth is given that too.
    clean = clean + gaussian_filter(noisy - clean.astype(float), (0, 12, 12))
    for step in plan.transforms + plan.stages[-1].transforms:
        sigma = step.sigma(site, sigma, planes)
        clean, planes = step.forward(site, clean), step.forward(site, planes)
    return Sample(clean, planes, sigma)


def main() -> None:
    parser = data_parser(__doc__)
    parser.add_argument("--preset", nargs="+", choices=RECIPES, default=[])
    parser.add_argument("--rounds", type=int, default=2)
    parser.add_argument("--geometry", action="store_true", help="move it too, in about equal time")
    parser.add_argument("--whole", action="store_true")
    parser.add_argument("--workers", type=int)
    add_write_flag(parser)
    arguments = parser.parse_args()
    backend, sets = select_backend("auto", arguments.workers), tuning_crops(arguments.data)
    if not arguments.preset:
        print(fit_treatment(backend, sets, arguments.rounds))
    for preset in arguments.preset:
        if arguments.whole:
            score = fit_whole(backend, sets, preset, arguments.rounds)
            publish("camera", preset, RECIPES[preset], score, arguments.write)
            continue
        samples = [recipe_sample(Site(backend), crop) for crops in sets for crop in crops[:6]]
        budget = total_time(RECIPES[preset]) if arguments.geometry else None
        trial = fit(backend, samples, RECIPES[preset], arguments.rounds, budget)
        publish("camera", preset, trial.recipe, trial.psnr, arguments.write)


if __name__ == "__main__":
    main()
