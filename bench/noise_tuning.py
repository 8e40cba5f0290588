"""Derive the treatment of correlated noise from the `cc15` photographs whose names end in `_1`.

Luminance and chroma hardly affect each other, so one run probes a constant of each.
"""

import numpy as np

import rrc_gpu
from rrc_gpu.restore.colour import to_opponent
from rrc_gpu.restore.noise import correlated
from rrc_gpu.restore.noise.correlated import Treatment

from .common import data_parser, load_set

_STEPS = Treatment(fine=(0.1, 0.1), coarse=(0.1, 0.1), tilt=(0.4, 0.4), following=(0.3, 0.3))

Photograph = tuple[np.ndarray, np.ndarray, rrc_gpu.NoiseModel]


def errors(photographs: list[Photograph], treatment: Treatment, workers: int | None) -> np.ndarray:
    """Each photograph's share of the mean squared error in luminance and in chroma."""
    correlated.TREATMENT = treatment
    rows = []
    for noisy, clean, model in photographs:
        restored = rrc_gpu.denoise(noisy, channel_axis=0, noise=model, workers=workers)
        planes = np.square(to_opponent(np, restored - clean)).mean(axis=(1, 2)) / 3
        rows.append((planes[0], planes[1:].sum()))
    return np.array(rows)


def main() -> None:
    parser = data_parser(__doc__)
    parser.add_argument("--rounds", type=int, default=2)
    parser.add_argument("--workers", type=int)
    arguments = parser.parse_args()
    images = {
        name: image.transpose(2, 0, 1).astype(np.float32)
        for name, image in load_set(arguments.data, "cc15").items()
    }
    photographs = [
        (
            noisy,
            images[name.replace("_real", "_mean")],
            rrc_gpu.estimate_noise(noisy, channel_axis=0),
        )
        for name, noisy in images.items()
        if name.endswith("_1_real")
    ]
    best = correlated.TREATMENT
    for name in Treatment._fields * arguments.rounds:
        centre, step = np.array(getattr(best, name)), np.array(getattr(_STEPS, name))
        probes = [centre, np.maximum(centre - step, 0), centre + step]
        trials = [best._replace(**{name: tuple(probe.round(2).tolist())}) for probe in probes]
        results = np.array([errors(photographs, trial, arguments.workers) for trial in trials])
        totals = results[0].sum(axis=1)
        # Dividing by each photograph's error makes the objective the mean PSNR.
        losses = (results / totals[:, None]).mean(axis=1)
        psnr = np.mean(10 * np.log10(255**2 / totals))
        gains = (10 / np.log(10) * (losses[0] - losses[1:])).T.round(3).tolist()
        print(f"{psnr:.3f} dB; {name} down and up gains {gains}", flush=True)
        winners = [getattr(trials[i], name)[plane] for plane, i in enumerate(losses.argmin(axis=0))]
        best = best._replace(**{name: tuple(winners)})
    print(best)


if __name__ == "__main__":
    main()
