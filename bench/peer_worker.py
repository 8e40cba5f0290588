"""Runs one denoiser on one image for `bench.peers`, in that denoiser's own environment.

python -I peer_worker.py FOLDER FUNCTION OPTIONS

It reads FOLDER/noisy.npy, writes FOLDER/restored.npy and prints the CPU seconds. It is run as a
script, because those environments hold neither rrc-gpu nor this package.
"""

import json
import sys
import time
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

_MOST_REPEATS, _ENOUGH_SECONDS = 5, 0.5
_BM3DCPU_SIGMA_GAIN = 34 / 25  # its transforms are not normalised, and it does best told this
_UNSHUFFLING = (4, 3, 1, 0, 2)  # channel, column in a cell, row in it, and the cells
_OPPONENT = (np.array([[1, 1, 1], [1, 0, -1], [1, -2, 1]]) / np.sqrt([[3], [2], [6]])).astype("f4")


def ours(noisy: np.ndarray, sigma: float, **options: Any) -> np.ndarray:
    import rrc_gpu

    axis = -1 if noisy.ndim == 3 else None
    return rrc_gpu.denoise(noisy, sigma, channel_axis=axis, workers=1, **options)


def bm3d(noisy: np.ndarray, sigma: float) -> np.ndarray:
    import bm3d

    profile = bm3d.BM3DProfile()
    if hasattr(profile, "num_threads"):  # from version 4 on
        profile.num_threads = 1
    restore = bm3d.bm3d_rgb if noisy.ndim == 3 else bm3d.bm3d
    return 255 * restore(noisy / 255, sigma / 255, profile)


def bm3dcpu(noisy: np.ndarray, sigma: float, block_step: int) -> np.ndarray:
    """Both steps. Colour goes in as orthonormal opponent planes, matched on the first."""
    import vapoursynth as vs

    vs.core.num_threads = 1
    is_colour = noisy.ndim == 3
    planes = np.tensordot(_OPPONENT, noisy, (1, 2)) if is_colour else noisy[None]

    def filled(n: int, f: Any) -> Any:
        frame = f.copy()
        for index, plane in enumerate(planes):
            np.divide(plane, 255, out=np.asarray(frame[index]))
        return frame

    height, width = noisy.shape[:2]
    layout = vs.YUV444PS if is_colour else vs.GRAYS
    blank = vs.core.std.BlankClip(width=width, height=height, format=layout, length=1)
    clip = blank.std.ModifyFrame(blank, filled)
    options = {"sigma": _BM3DCPU_SIGMA_GAIN * sigma, "block_step": block_step, "chroma": is_colour}
    frame = clip.bm3dcpu.BM3D(ref=clip.bm3dcpu.BM3D(**options), **options).get_frame(0)
    restored = 255 * np.array([np.asarray(frame[index]) for index in range(len(planes))])
    return np.tensordot(restored, _OPPONENT, (0, 0)) if is_colour else restored[0]


@cache
def _ffdnet_layers(path: str) -> list[Any]:
    """The filters and biases of its authors' MatConvNet file."""
    import h5py
    import torch

    with h5py.File(path) as file:
        layers = (file[reference] for reference in file["net/layers"][:, 0])
        pairs = [[file[r][:] for r in each["weights"][:].flat] for each in layers if "pad" in each]
    return [(torch.tensor(w.swapaxes(2, 3).copy()), torch.tensor(b.ravel())) for w, b in pairs]


def ffdnet(noisy: np.ndarray, sigma: float, weights: str) -> np.ndarray:
    import torch
    from torch.nn import functional

    torch.set_num_threads(1)
    layers = _ffdnet_layers(f"{weights}/FFDNet_{'color' if noisy.ndim == 3 else 'gray'}.mat")
    height, width = noisy.shape[:2]
    planes = np.pad(np.atleast_3d(noisy), ((0, height % 2), (0, width % 2), (0, 0)), "edge") / 255
    channels = planes.shape[2]
    cells = planes.reshape(len(planes) // 2, 2, -1, 2, channels).transpose(_UNSHUFFLING)
    values = torch.tensor(cells.reshape(1, 4 * channels, *cells.shape[-2:]), dtype=torch.float32)
    values = torch.cat([values, torch.full_like(values[:, :1], sigma / 255)], 1)
    with torch.inference_mode():
        for number, (filters, biases) in enumerate(layers):
            values = functional.conv2d(
                values.relu() if number else values, filters, biases, padding=1
            )
    restored = (
        values.numpy()
        .reshape(cells.shape)
        .transpose(np.argsort(_UNSHUFFLING))
        .reshape(planes.shape)
    )
    return 255 * restored[:height, :width].reshape(noisy.shape)


def skimage_nlm(noisy: np.ndarray, sigma: float) -> np.ndarray:
    """Settings as in scikit-image's own example."""
    from skimage.restoration import denoise_nl_means

    axis = -1 if noisy.ndim == 3 else None
    return denoise_nl_means(noisy, 5, 6, h=0.6 * sigma, sigma=sigma, channel_axis=axis)


def opencv_nlm(noisy: np.ndarray, sigma: float) -> np.ndarray:
    """OpenCV takes 8 bits only. h = σ is the usual choice."""
    import cv2

    cv2.setNumThreads(1)
    return cv2.fastNlMeansDenoising(np.rint(noisy).clip(0, 255).astype(np.uint8), h=sigma)


def main() -> None:
    folder, restore, options = Path(sys.argv[1]), globals()[sys.argv[2]], json.loads(sys.argv[3])
    noisy = np.load(folder / "noisy.npy")
    restore(noisy[:32, :32], **options)
    times: list[float] = []
    while len(times) < _MOST_REPEATS and sum(times) < _ENOUGH_SECONDS:
        start = time.process_time()
        restored = restore(noisy, **options)
        times.append(time.process_time() - start)
    np.save(folder / "restored.npy", restored)
    print(min(times))


if __name__ == "__main__":
    main()
