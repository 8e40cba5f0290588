"""Derive `presets/correlated.py` from the `cc15` photographs whose names end in `_1`.

Without --preset this fits the treatment. With it, it fits that preset's recipe.
"""

from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from rrc_gpu.backends import select_backend
from rrc_gpu.backends.driver import Progress
from rrc_gpu.backends.seam import Backend
from rrc_gpu.presets.correlated import COARSE_RECIPE, LEVEL, RECIPES, TREATMENT, Treatment
from rrc_gpu.restore.colour import opponent_sigma, to_opponent
from rrc_gpu.restore.frame import Denoiser
from rrc_gpu.restore.noise import correlated
from rrc_gpu.restore.noise.correlated import CorrelatedNoise
from rrc_gpu.restore.noise.estimation import estimate
from rrc_gpu.restore.scale import Scale

from .common import data_parser, load_set, psnr
from .tune import Sample, fit, source_of

_STEPS = Treatment(fine=(0.08, 0.08), coarse=(0.12, 0.12))
_CROPS = (np.s_[:, 60:250, 60:250], np.s_[:, 260:450, 260:450])


class Photograph(NamedTuple):
    """Both images are opponent planes in the photograph's own units."""

    clean: np.ndarray
    noisy: np.ndarray
    noise: CorrelatedNoise

    def restored(self, denoiser: Denoiser) -> tuple[np.ndarray, float]:
        """The working planes after `denoiser`, and their gain."""
        gain = float(LEVEL / (self.noise.weight * np.mean(self.noise.sigma)))
        sigma = opponent_sigma(np, gain * np.array(self.noise.sigma, np.float32)[:, None, None])
        scale = Scale(128.0, gain, LEVEL)
        return self.noise.restore(denoiser, self.noisy * gain, sigma, scale, None), gain


@dataclass(frozen=True)
class Recorder(Denoiser):
    """Runs the coarse scale, and keeps what the passes at full resolution would be given."""

    given: list[np.ndarray] = field(default_factory=list)

    def restore(
        self, noisy: np.ndarray, sigma: np.ndarray, level: float, progress: Progress | None = None
    ) -> np.ndarray:
        if self.preset is COARSE_RECIPE:
            return super().restore(noisy, sigma, level)
        self.given[:] = noisy.copy(), sigma
        return noisy


def tuning_photographs(data: Path) -> list[Photograph]:
    images = {name: image.transpose(2, 0, 1) for name, image in load_set(data, "cc15").items()}
    photographs = []
    for name, noisy in images.items():
        if name.endswith("_1_real"):
            noise = estimate(np, [noisy], "correlated")
            assert isinstance(noise, CorrelatedNoise)
            pair = (images[name.replace("_real", "_mean")], noisy)
            clean, planes = (to_opponent(np, image.astype(np.float32) - 128) for image in pair)
            photographs.append(Photograph(clean, planes, noise))
    return photographs


def fit_treatment(backend: Backend, photographs: list[Photograph], rounds: int) -> Treatment:
    def score(treatment: Treatment) -> float:
        correlated.TREATMENT = treatment
        results = [photograph.restored(Denoiser(backend)) for photograph in photographs]
        pairs = zip(photographs, results, strict=True)
        return float(np.mean([psnr(p.clean, planes / gain) for p, (planes, gain) in pairs]))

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
    samples = []
    for photograph in photographs:
        recorder = Recorder(backend)
        clean = photograph.clean * photograph.restored(recorder)[1]
        for chroma, share in zip(clean[1:], photograph.noise.leak, strict=True):
            clean[0] -= share * chroma
        for crop in _CROPS:
            samples.append(
                Sample(*(np.ascontiguousarray(a[crop]) for a in (clean, *recorder.given)))
            )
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
