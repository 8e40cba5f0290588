"""`restore` on a mixed folder, beside the best of nothing, `denoise`, `deblock` and both.

python -m bench.restore DATA

Each of the `photos` is left clean, made noisy, compressed, or both, in turn. Noise is white,
correlated or shot-like, of σ 4 to 25, and qualities go from 15 to 95. The best of the four is
chosen by the truth. Then each clean photograph is stored at quality 90 and 75, and is harmed if it
ends 0.5 dB further from its original.
"""

import io
import warnings

import numpy as np
from PIL import Image
from scipy import ndimage

import rrc_gpu
from rrc_gpu.analysis.metrics import psnr
from rrc_gpu.api.annotations import TunedPreset

from .common import data_parser, print_table

KINDS = ("clean", "noisy", "compressed", "both")
_EXACT = 60.0  # dB, which stands for an untouched picture


def noisy(clean: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    noise, law = rng.standard_normal(clean.shape), rng.integers(3)
    if law == 1:
        noise = ndimage.gaussian_filter(noise + noise.mean(2, keepdims=True), (0.7, 0.7, 0))
    noise *= np.sqrt(clean / 110 + 0.05) if law == 2 else 1 / noise.std()
    return np.rint(clean + rng.uniform(4, 25) * noise).clip(0, 255).astype(np.uint8)


def compressed(pixels: np.ndarray, quality: int) -> tuple[bytes, np.ndarray]:
    Image.fromarray(pixels).save(file := io.BytesIO(), "JPEG", quality=quality)
    return file.getvalue(), np.asarray(Image.open(file))


def scores(clean: np.ndarray, kind: str, seed: int, preset: TunedPreset) -> list[float]:
    """Of nothing, denoise, deblock, both and restore."""
    rng = np.random.default_rng(seed)
    source: bytes | np.ndarray
    source = seen = noisy(clean, rng) if kind in ("noisy", "both") else clean
    if kind in ("compressed", "both"):
        source, seen = compressed(seen, int(rng.integers(15, 96)))
    deblocked = rrc_gpu.deblock(source, channel_axis=-1, preset=preset)
    alone, both = (rrc_gpu.denoise(x, channel_axis=-1, preset=preset) for x in (seen, deblocked))
    ours = rrc_gpu.restore(source, channel_axis=-1, preset=preset)
    return [min(psnr(clean, each), _EXACT) for each in (seen, alone, deblocked, both, ours)]


def main() -> None:
    parser = data_parser(__doc__)
    parser.add_argument("--preset", default="balanced")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    paths = sorted((arguments.data / "photos").iterdir())
    photos = [np.asarray(Image.open(path).convert("RGB")) for path in paths]
    table = np.array([scores(x, KINDS[n % 4], n, arguments.preset) for n, x in enumerate(photos)])
    leads = table - table[:, :4].max(axis=1, keepdims=True)
    parts = {kind: leads[n::4] for n, kind in enumerate(KINDS)} | {"all": leads}
    header = "Input", "Nothing", "`denoise`", "`deblock`", "Both", "`restore`", "Its worst"
    rows = (
        [kind, *(f"{lead:+.2f}" for lead in (*own.mean(axis=0), own[:, 4].min()))]
        for kind, own in parts.items()
    )
    print_table(header, rows)
    gains = np.array(
        [
            psnr(clean, rrc_gpu.restore(data, preset=arguments.preset)) - psnr(clean, seen)
            for clean in photos
            for data, seen in (compressed(clean, 90), compressed(clean, 75))
        ]
    )
    print(
        f"Of {len(gains)} clean JPEGs, {(gains < -0.5).sum()} are harmed. "
        f"They gain {gains.mean():+.2f} dB, and at least {gains.min():+.2f}."
    )


if __name__ == "__main__":
    main()
