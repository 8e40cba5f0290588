"""Channels restored together by the command, beside each alone and beside DIPY's MP-PCA.

python -m bench.bands DATA

The series are simulated on the `mni` volume, and no method is told σ.
"""

import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from pathlib import Path

import nibabel
import numpy as np
from dipy.denoise.localpca import mppca
from scipy.ndimage import gaussian_filter

import rrc_gpu
from rrc_gpu.analysis.metrics import psnr

from .common import add_noise, data_parser, describe_machine, print_table

_SIGMA = 12


def series(data: Path) -> dict[str, np.ndarray]:
    """Each is (volumes, Z, Y, X)."""
    t1, rng = (
        np.load(data / "stacks" / "mni.npy")[8:24, 16:112, 16:112] / 1.0,
        np.random.default_rng(0),
    )
    white, fluid = np.clip((t1 - 170) / 40, 0, 1), np.clip((130 - t1) / 70, 0, 1)
    tracts = gaussian_filter(rng.standard_normal((3, *t1.shape)), (0, 4, 4, 4))
    directions = rng.standard_normal((30, 3))
    cosines = np.einsum("da,azyx->dzyx", directions, tracts / np.linalg.norm(tracts, axis=0))
    cosines /= np.linalg.norm(directions, axis=1)[:, None, None, None]
    diffusivity = 0.8 + 2 * fluid + 1.3 * white * (cosines**2 - 1 / 3)
    decay = 1 / (80 - 20 * white + 300 * fluid)
    film = np.load(data / "stacks" / "carphone.npy")[:16, :96, :96]
    return {
        "30 diffusion directions": (t1 > 20) * 220 * np.exp(-diffusivity),
        "6 echoes": np.stack(
            [(t1 > 20) * 240 * np.exp(-echo * decay) for echo in range(15, 105, 15)]
        ),
        "6 time points that drift": np.stack([np.roll(t1, t, axis=2) for t in range(6)]),
        "3 unrelated channels": np.stack([t1, film, t1[::-1].swapaxes(1, 2)]),
    }


def rows(data: Path, folder: Path) -> Iterator[Sequence[object]]:
    for name, clean in series(data).items():
        noisy = add_noise(clean, _SIGMA, name)
        nibabel.save(nibabel.Nifti1Image(noisy.T, np.eye(4)), source := folder / "noisy.nii")
        words = "denoise", source, "-o", folder / "clean.nii", "-q", "--overwrite", "--workers", "1"
        start = time.perf_counter()
        subprocess.run([sys.executable, "-m", "rrc_gpu", *words], check=True)
        middle, peer, end = (
            time.perf_counter(),
            mppca(noisy.T, suppress_warning=True).T,
            time.perf_counter(),
        )
        ours = np.asarray(nibabel.Nifti1Image.from_filename(folder / "clean.nii").dataobj).T
        scores = (psnr(clean, each) for each in (ours, rrc_gpu.denoise(noisy, stack_axis=1), peer))
        yield (
            name,
            *(f"{score:.2f}" for score in scores),
            f"{(middle - start) / (end - middle):.2f}",
        )


def main() -> None:
    data = data_parser(__doc__).parse_args().data
    print(describe_machine())
    with tempfile.TemporaryDirectory() as folder:
        heads = "series", "the command, dB", "each alone", "MP-PCA", "time over MP-PCA's"
        print_table(heads, rows(data, Path(folder)))


if __name__ == "__main__":
    main()
