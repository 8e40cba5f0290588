"""Derive the numbers of `presets/deblurring.py` from the tuning sets."""

from itertools import cycle
from pathlib import Path
from typing import Any

import numpy as np

from rrc_gpu import deblur
from rrc_gpu.analysis.metrics import psnr
from rrc_gpu.api.annotations import TunedPreset
from rrc_gpu.presets.deblurring import SCHEDULES, Schedule

from ..blurs import Case, blurred, disc, gaussian, shake
from ..common import data_parser
from .presets import tuning_images, tuning_smooth

_FACTORS = {
    "pull": 1.4,
    "last_pull": 1.3,
    "end": 1.2,
    "start": 1.4,
    "end_exponent": 1.5,
    "momentum": 1.5,
}
_BLURS = (
    *((gaussian(1.4, 1.4), 1.5), (disc(3), 3.0), (shake(11, 5), 4.0), (gaussian(1.8, 1.8), 2.5)),
    *((disc(5), 1.5), (gaussian(0.8, 0.8), 4.0), (gaussian(2, 2), 10.0)),
)


def tuning_cases(data: Path) -> list[Case]:
    """Photographs under white noise, and smooth scenes under shot noise."""
    photos = zip(tuning_images(data, 8).items(), cycle(_BLURS), strict=False)
    cases = [
        blurred(scene[0, :150, :150], kernel, name, sigma)
        for (name, scene), (kernel, sigma) in photos
    ]
    for name, scene in list(tuning_smooth(data, 0).items())[:4]:
        light = scene[0, :150, :150] - scene.min() + 5
        cases.append(blurred(light, gaussian(1.7, 1.7), name, 1, photon=0.4))
    return cases


def mean_psnr(cases: list[Case], preset: TunedPreset, schedule: Schedule) -> float:
    SCHEDULES[preset] = schedule
    results = ((c.clean, deblur(c.blurred, c.kernel, preset=preset, workers=1)) for c in cases)
    return float(np.mean([psnr(*pair) for pair in results]))


def main() -> None:
    parser = data_parser(__doc__)
    parser.add_argument("--preset", nargs="+", choices=SCHEDULES, default=list(SCHEDULES))
    parser.add_argument("--rounds", type=int, default=2)
    arguments = parser.parse_args()
    cases = tuning_cases(arguments.data)
    for preset in arguments.preset:
        best = SCHEDULES[preset]
        score = mean_psnr(cases, preset, best)
        for name, factor in [*_FACTORS.items()] * arguments.rounds:
            for step in (factor, 1 / factor):
                moved: dict[str, Any] = {name: float(f"{getattr(best, name) * step:.3g}")}
                if (trial := mean_psnr(cases, preset, best._replace(**moved))) > score:
                    best, score = best._replace(**moved), trial
                    break
        print(f"{preset}: {score:.3f} dB", best, flush=True)


if __name__ == "__main__":
    main()
