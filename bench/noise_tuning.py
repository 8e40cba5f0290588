"""Derive `presets/correlated.py` from the `cc15` photographs whose names end in `_1`.

Without --preset this fits the treatment. With it, it fits that preset's recipe.
"""

from dataclasses import replace
from pathlib import Path

import numpy as np

from rrc_gpu import denoise
from rrc_gpu.analysis.metrics import psnr
from rrc_gpu.backends import select_backend
from rrc_gpu.backends.interface import Backend
from rrc_gpu.presets.correlated import RECIPES, TREATMENT, Treatment
from rrc_gpu.restore import plan as planning
from rrc_gpu.restore.run import run
from rrc_gpu.restore.transforms import Site

from .common import data_parser, load_set
from .tune import Sample, fit, source_of

_STEPS = Treatment(fine=(0.08, 0.08), coarse=(0.12, 0.12))
_CROPS = (np.s_[:, 60:250, 60:250], np.s_[:, 260:450, 260:450])


Photograph = tuple[np.ndarray, np.ndarray]  # clean and noisy, (3, H, W)


def tuning_photographs(data: Path) -> list[Photograph]:
    images = {name: image.transpose(2, 0, 1) for name, image in load_set(data, "cc15").items()}
    names = [name for name in images if name.endswith("_1_real")]
    return [(images[name.replace("_real", "_mean")], images[name]) for name in names]


def fit_treatment(backend: Backend, photographs: list[Photograph], rounds: int) -> Treatment:
    def score(treatment: Treatment) -> float:
        planning.TREATMENT = treatment
        results = [(x, denoise(y, channel_axis=0, backend=backend)) for x, y in photographs]
        return float(np.mean([psnr(*pair) for pair in results]))

    best, best_score = TREATMENT, score(TREATMENT)
    for name in Treatment._fields * rounds:
        for step in np.diag(getattr(_STEPS, name)):
            for direction in (1, -1):
                moved = np.maximum(getattr(best, name) + direction * step, 0).round(2)
                trial = best._replace(**{name: tuple(moved.tolist())})
                if trial != best and (trial_score := score(trial)) > best_score:
                    best, best_score = trial, trial_score
                    print(f"# {best_score:.3f} dB: {best}", flush=True)
                    break
    return best


def recipe_samples(backend: Backend, photographs: list[Photograph]) -> list[Sample]:
    """What the passes at full resolution are given, once the coarse stage has run."""
    samples, site = [], Site(backend)
    for clean, noisy in photographs:
        (plan,) = planning.plan_frame(np, noisy, None, planning.Request(noise="correlated"))
        assert plan.noise is not None
        coarse, fine = plan.stages
        planes, sigma = np.empty(noisy.shape), np.reshape(plan.noise.sigma, (-1, 1, 1))
        run(site, [replace(plan, stages=(coarse,))], noisy, None, planes)
        for step in plan.transforms + fine.transforms:
            sigma = step.sigma(site, sigma, planes)
            clean, planes = step.forward(site, clean), step.forward(site, planes)
        arrays = clean, planes, sigma
        samples += [Sample(*(np.ascontiguousarray(a[crop]) for a in arrays)) for crop in _CROPS]
    return samples


def main() -> None:
    parser = data_parser(__doc__)
    parser.add_argument("--preset", nargs="+", choices=("fast", "balanced"), default=[])
    parser.add_argument("--rounds", type=int, default=2)
    parser.add_argument(
        "--price", type=float, help="dB that a millisecond must earn; moves geometry"
    )
    parser.add_argument("--workers", type=int)
    arguments = parser.parse_args()
    backend = select_backend("auto", arguments.workers)
    photographs = tuning_photographs(arguments.data)
    if not arguments.preset:
        print(fit_treatment(backend, photographs, arguments.rounds))
    for preset in arguments.preset:
        samples = recipe_samples(backend, photographs)
        trial = fit(backend, samples, RECIPES[preset], arguments.rounds, arguments.price)
        print(f"# {preset}: {trial.psnr:.3f} dB")
        print(*(f"{source_of(step)}," for step in trial.recipe.passes), sep="\n", flush=True)


if __name__ == "__main__":
    main()
