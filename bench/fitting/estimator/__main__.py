"""Simulate noise over the tuning pictures, and fit the estimator's weights to it again."""

import multiprocessing
import os
import pickle
from concurrent.futures import Executor, ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np

from rrc_gpu.backends.cores import usable_cores
from rrc_gpu.noise.network import Weights

from ...common import data_parser
from .examples import FAMILIES, Split, joined, make_examples

_WEIGHTS = Path(__file__).parents[3] / "rrc_gpu" / "noise" / "weights.npz"
_CHUNK = 250
_JUDGES = 2  # their mean is steadier than either
_LARGEST_EXACT = 12_000  # larger matrices are stored in 8 bits


def _pool() -> ProcessPoolExecutor:
    # For the workers, which fill the cores already.
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    os.environ["XLA_FLAGS"] = "--xla_cpu_multi_thread_eigen=false"
    return ProcessPoolExecutor(usable_cores(), multiprocessing.get_context("spawn"))


def simulated(data: Path, seed: int, share: float, kept: Path | None) -> list[Split]:
    """The examples for `judge`, and those for `map_levels`."""
    families, first = [], 0
    with _pool() as pool:
        for family, count in FAMILIES.items():
            count = round(share * count)
            path = kept and kept / f"{family}-{seed}-{count}.pickle"
            if path and path.exists():
                families.append(pickle.loads(path.read_bytes()))
            else:
                families.append(_family(pool, data, seed, family, range(first, first + count)))
                if path:
                    path.write_bytes(pickle.dumps(families[-1]))
            first += count
    return [
        Split(*(joined(list(parts)) for parts in zip(*splits, strict=True)))
        for splits in zip(*families, strict=True)
    ]


def _family(pool: Executor, data: Path, seed: int, family: str, numbers: range) -> list[Split]:
    sides = []
    for held_out, own in (False, numbers), (True, numbers[: len(numbers) // 20]):
        chunks = [own[start : start + _CHUNK] for start in range(0, len(own), _CHUNK)]
        made = pool.map(partial(make_examples, data, seed, held_out, family), chunks)
        sides.append([joined(list(parts)) for parts in zip(*made, strict=True)])
    return list(map(Split, *sides))


def fitted(planes: Split, maps: Split, seed: int, epochs: int) -> list[Weights]:
    from .fitting import fit_judge, fit_map

    with _pool() as pool:
        judges = [pool.submit(fit_judge, planes, seed + n, epochs) for n in range(_JUDGES)]
        return [job.result() for job in (pool.submit(fit_map, maps, seed, epochs // 8), *judges)]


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
    np.savez(path, allow_pickle=False, **stored)


def main() -> None:
    parser = data_parser(__doc__)
    parser.add_argument("--share", type=float, default=1, help="of the usual number of pictures")
    parser.add_argument("--keep", type=Path, help="a folder in which to keep and reuse examples")
    parser.add_argument("--epochs", type=int, default=32)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--output", type=Path, default=_WEIGHTS)
    arguments = parser.parse_args()
    planes, maps = simulated(arguments.data, arguments.seed, arguments.share, arguments.keep)
    save(arguments.output, fitted(planes, maps, arguments.seed, arguments.epochs))


if __name__ == "__main__":
    main()
