"""Make the bundled sample and the README's pictures."""

import argparse
from pathlib import Path

import numpy as np
import skimage.data
from PIL import Image

from .common import add_noise

ROOT = Path(__file__).parent.parent
SAMPLE = ROOT / "rrc_gpu" / "samples" / "camera-noisy.png"
IMAGES = ROOT / "docs" / "images"
SAMPLE_SIGMA = 25


def noisy_camera() -> np.ndarray:
    noisy = add_noise(skimage.data.camera(), SAMPLE_SIGMA, "camera")
    return np.clip(np.rint(noisy), 0, 255).astype(np.uint8)


def make_sample(arguments: argparse.Namespace) -> None:
    Image.fromarray(noisy_camera()).save(arguments.output or SAMPLE, optimize=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("-o", "--output", type=Path, help="write here, not into the repository")
    commands = parser.add_subparsers(required=True)
    commands.add_parser("sample").set_defaults(make=make_sample)
    arguments = parser.parse_args()
    arguments.make(arguments)


if __name__ == "__main__":
    main()
