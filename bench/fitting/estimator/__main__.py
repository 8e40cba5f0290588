"""Simulate noise over the tuning pictures, and fit the estimator's weights to it again."""

import multiprocessing
import os
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np

from rrc_gpu.backends.cores import usable_cores
from rrc_gpu.noise.network import Weights

from ...common import data_parser
from .examples import Examples, joined, make_examples

_WEIGHTS = Path(__file__).parents[3] / "rrc_gpu" / "noise" / "weights.npz"
_CHUNK = 250
_JUDGES = 2  # their mean is steadier than either
_LARGEST_EXACT = 12_000  # larger matrices are stored in 8 bits


def simulated(data: Path, seed: int, numbers: range, hard: bool) -> tuple[Examples, Examples]:
    os.environ["OPENBLAS_NUM_THREADS"] = "1"  # for the workers, which fill the cores already
    chunks = [numbers[start : start + _CHUNK] for start in range(0, len(numbers), _CHUNK)]
    with ProcessPoolExecutor(usable_cores(), multiprocessing.get_context("spawn")) as pool:
        make = partial(make_examples, data, seed, hard=hard)
        planes, maps = zip(*pool.map(make, chunks), strict=True)
    return joined(list(planes)), joined(list(maps))


def save(path: Path, networks: list[Weights]) -> None:
    """In the form that `shipped_weights` reads."""
    stored = {}
    for number, weights in enumerate(networks):
        for name, values in weights.items():
            key, values = f"{number}.{name}", values.astype(np.float16).astype(np.float32)
            if values.size > _LARGEST_EXACT:
                scale = stored[f"{key}.scale"] = np.abs(values).max(axis=0) / 127
                stored[key] = np.rint(values / scale).astype(np.int8)
            else:
                stored[key] = values.astype(np.float16)
    np.savez_compressed(path, allow_pickle=False, **stored)


def main() -> None:
    parser = data_parser(__doc__)
    parser.add_argument("--pictures", type=int, default=72_000)
    parser.add_argument("--epochs", type=int, default=45)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--output", type=Path, default=_WEIGHTS)
    arguments = parser.parse_args()
    from .fitting import fit_judge, fit_map

    count, simulate = arguments.pictures, partial(simulated, arguments.data, arguments.seed)
    batches = simulate(range(count), False), simulate(range(count, count + 3 * count // 8), True)
    planes, maps = (joined(list(parts)) for parts in zip(*batches, strict=True))
    seed, epochs = arguments.seed, arguments.epochs
    judges = [fit_judge(planes, seed + number, epochs) for number in range(_JUDGES)]
    save(arguments.output, [fit_map(maps, seed, epochs // 4), *judges])


if __name__ == "__main__":
    main()
