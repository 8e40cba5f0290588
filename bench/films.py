"""Stacks restored jointly, frame by frame and by `bm4d`, in CPU seconds per megavoxel."""

import time
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from scipy import ndimage

import rrc_gpu
from rrc_gpu.analysis.metrics import psnr
from rrc_gpu.presets.denoising import STACKED

from .common import add_noise, data_parser, describe_machine, load_set, print_table

Method = Callable[[np.ndarray], np.ndarray]


def run_bm4d(noisy: np.ndarray, sigma: float) -> np.ndarray:
    import bm4d

    return 255 * bm4d.bm4d(noisy / 255, sigma / 255)


def row(name: str, method: Method, stacks: dict[str, np.ndarray], sigma: float) -> list[str]:
    scores, seconds = [], 0.0
    for stem, clean in stacks.items():
        noisy, turns = add_noise(clean, sigma, stem), list[float]()
        while len(turns) < 4 and sum(turns) < 10:  # the least of these, since machines are noisy
            start = time.process_time()
            restored = method(noisy)
            turns.append(time.process_time() - start)
        seconds += min(turns)
        scores.append(f"{psnr(clean, restored):.2f}")
    return [name, *scores, f"{1e6 * seconds / sum(each.size for each in stacks.values()):.2f}"]


def hard_cases(
    stacks: dict[str, np.ndarray], pages: list[np.ndarray], sigma: float
) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
    """Each case's name, clean frames and noisy frames."""
    generator, scene = np.random.default_rng(0), pages[7].astype(np.float32)
    moves = zip(generator.normal(0, 1, 12), generator.normal(0, 7, (12, 2)), strict=True)
    turned = (ndimage.shift(ndimage.rotate(scene, a, reshape=False), step) for a, step in moves)
    cases = {
        "A pan of 12 pixels a frame": [scene[200:328, x : x + 128] for x in range(150, 294, 12)],
        "A shaky hand: 7 pixels and 1° RMS": [frame[200:328, 200:328] for frame in turned],
        "A cut every four frames": [f[:128, :128] for s in stacks.values() for f in s[:4]],
        "Unrelated pages": [page[64:192, 64:192] for page in pages],
        "Two frames": list(stacks["carphone"][:2]),
        "Every third slice": list(stacks["mni"][::3]),
        "Every sixth slice": list(stacks["mni"][::6]),
        "Every fourth frame": list(stacks["bikes"][::4]),
    }
    for name, frames in cases.items():
        yield name, np.stack(frames), add_noise(np.stack(frames), sigma, name)
    clean = stacks["carphone"][:4]
    yield "Each frame three times", clean.repeat(3, 0), add_noise(clean, sigma, "").repeat(3, 0)


def main() -> None:
    parser = data_parser(__doc__)
    parser.add_argument("--sigma", type=float, default=20)
    parser.add_argument("--no-peers", action="store_true")
    arguments = parser.parse_args()
    sigma, ours = arguments.sigma, partial(rrc_gpu.denoise, workers=1)
    stacks = {p.stem: np.load(p) for p in sorted((arguments.data / "stacks").glob("*.npy"))}
    methods: dict[str, Method] = {
        **{f"`{p}`": partial(ours, sigma=sigma, preset=p, stack_axis=0) for p in STACKED},
        "`balanced`, blind": partial(ours, stack_axis=0),
        "`balanced`, frame by frame": partial(ours, sigma=sigma),
        **({} if arguments.no_peers else {"`bm4d`": partial(run_bm4d, sigma=sigma)}),
    }
    print(describe_machine())
    print_table(["", *stacks, "Seconds"], (row(*each, stacks, sigma) for each in methods.items()))

    def gain(clean: np.ndarray, noisy: np.ndarray, given: float | None) -> str:
        joint, apart = (rrc_gpu.denoise(noisy, given, stack_axis=a) for a in (0, None))
        return f"{psnr(clean, joint) - psnr(clean, apart):+.2f}"

    cases = hard_cases(stacks, list(load_set(arguments.data, "set12").values()), sigma)
    print_table(
        ["Gain over frame by frame, dB", "σ given", "Blind"],
        ([name, *(gain(clean, noisy, s) for s in (sigma, None))] for name, clean, noisy in cases),
    )


if __name__ == "__main__":
    main()
