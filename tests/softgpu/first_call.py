"""Counts what a first call on a grainy colour photograph compiles and launches.

Run it as `tests/softgpu/run python tests/softgpu/first_call.py [SIGMA]`.
"""

import argparse
import json
import os
import tempfile

import numpy as np
import skimage.data
from scipy.ndimage import gaussian_filter
from softcuda.device import device

import rrc_gpu


def grainy_photo():
    clean = skimage.data.astronaut()[20:148, 280:408]
    grain = gaussian_filter(np.random.default_rng(0).standard_normal(clean.shape), (0.8, 0.8, 1))
    return (clean + 8 * grain / grain.std()).round().clip(0, 255).astype(np.uint8)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sigma", nargs="?", type=float, help="by default the noise is measured")
    parser.add_argument("--cache", help="CuPy's kernel cache, by default an empty one")
    parser.add_argument("--json", action="store_true", help="print all of the device's counts")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as empty:
        os.environ["CUPY_CACHE_DIR"] = options.cache or empty
        rrc_gpu.denoise(grainy_photo(), options.sigma, channel_axis=-1, backend="cuda")
    counts = device.counts
    print(
        json.dumps(device.report(), indent=1, sort_keys=True)
        if options.json
        else f"{counts['nvrtc compilations']} compilations, {device.nvrtc_seconds:.1f} s in NVRTC, "
        f"{counts['launches']} launches"
    )


if __name__ == "__main__":
    main()
