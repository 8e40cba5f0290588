"""Seeded pictures and calls, run alike by the release and by the tests. Public names only."""

import io
import json
import tempfile
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
from PIL import Image

import rrc_gpu
from tests.support import add_noise, colour_photo, grey_photo, psnr

FIXTURES = Path(__file__).parent / "fixtures"
PRESETS = ("fast", "balanced", "best", "paper")
LAYOUTS = {"grey": 1, "rgb": 3, "two": 2, "four": 4}


def stored(name):
    return json.loads((FIXTURES / f"{name}.json").read_text())


def photo(layout, height=64, width=72):
    grey, colour = grey_photo(height, width), colour_photo(height, width)
    if layout in ("grey", "rgb"):
        return grey if layout == "grey" else colour
    return np.dstack([grey, colour])[..., : LAYOUTS[layout]]


def channel_axis(image):
    return -1 if image.ndim == 3 else None


def degrade(clean, kind):
    generator = np.random.default_rng(0)
    noise = generator.standard_normal(clean.shape)
    match kind:
        case "none":
            noisy = clean
        case "white":
            noisy = clean + 20 * noise
        case "balanced":
            noisy = clean + 12 * noise + 14 * generator.standard_normal((*clean.shape[:2], 1))
        case "poisson":
            noisy = 4 * generator.poisson(clean / 4)
        case "correlated":
            for axis in (0, 1):
                noise = noise + 0.5 * (np.roll(noise, 1, axis) + np.roll(noise, -1, axis))
            noisy = clean + 10 * noise
        case "mixed":
            kinds = ("white", "poisson", "correlated", "none")
            noisy = np.dstack([degrade(clean[..., i], each) for i, each in enumerate(kinds)])
    return noisy.astype(np.float32)


def noisy_pair(kind, layout):
    """A picture large enough for its noise to be told apart, and that picture with the noise."""
    clean = photo(layout, 128, 128)
    if kind == "none":
        clean = np.full_like(clean, 100)
    return clean, degrade(clean, kind)


def compress(image, quality):
    stream = io.BytesIO()
    Image.fromarray(image.astype(np.uint8)).save(stream, "JPEG", quality=quality)
    return stream.getvalue()


def denoised_psnr(clean, noisy, sigma=None, **options):
    return psnr(clean, rrc_gpu.denoise(noisy, sigma, channel_axis=channel_axis(clean), **options))


def _given(layout, sigma, **options):
    clean = photo(layout, 48, 56) if options.get("preset") == "paper" else photo(layout)
    return denoised_psnr(clean, add_noise(clean, sigma), sigma, **options)


def _mapped(**options):
    clean = grey_photo()
    sigma = np.tile(np.linspace(8, 40, clean.shape[1]), (clean.shape[0], 1))
    return denoised_psnr(clean, add_noise(clean, sigma), sigma, **options)


def _blind(kind, layout, **options):
    return denoised_psnr(*noisy_pair(kind, layout), **options)


def _deblocked_file(layout, **options):
    clean = photo(layout, 64, 80)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "photo.jpg")
        path.write_bytes(compress(clean, 10))
        return psnr(clean, rrc_gpu.deblock(path, **options))


def _deblocked_array(layout, **options):
    clean = photo(layout, 96, 96)
    decoded = np.asarray(Image.open(io.BytesIO(compress(clean, 30))))
    return psnr(clean, rrc_gpu.deblock(decoded, channel_axis=channel_axis(clean), **options))


def _pins():
    for preset, layout in product(PRESETS, ("grey", "rgb")):
        for sigma in (15, 25, 50):
            yield f"{preset}-{layout}-{sigma}", partial(_given, layout, sigma, preset=preset)
        yield f"deblock-file-{preset}-{layout}", partial(_deblocked_file, layout, preset=preset)
        yield f"deblock-array-{preset}-{layout}", partial(_deblocked_array, layout, preset=preset)
    for method in ("wnnm", "nnm"):
        yield method, partial(_given, "grey", 25, method=method)
    yield "sigma-map", _mapped
    for kind, layout in product(("white", "poisson", "correlated"), ("grey", "rgb")):
        yield f"blind-{kind}-{layout}", partial(_blind, kind, layout)


PINS = dict(_pins())
"""Calls that return a PSNR."""

MODELS = [
    *product(("white", "poisson", "correlated"), LAYOUTS),
    ("balanced", "rgb"),
    ("mixed", "four"),
    ("none", "grey"),
    ("none", "rgb"),
]


def recipes():
    plain = rrc_gpu.Pass(5, 24, 4, 7, 2.0)
    full = rrc_gpu.Pass(6, 16, 5, 9, 1.0, 1.1, 0.1, 0.5, 0.9, None)
    return {
        "pass-plain": plain,
        "pass-full": full,
        "recipe-plain": rrc_gpu.Recipe((plain,)),
        "recipe-full": rrc_gpu.Recipe((plain, full), 1.5, 1.0),
        "deblock-plain": rrc_gpu.DeblockRecipe((plain,)),
        "deblock-full": rrc_gpu.DeblockRecipe(
            (plain, full), 0.4, 0.45, False, 0.3, 1.2, 0.7, 5.0, 0.4, 0.05, 1.1, 1.0
        ),
        "deblock-paper": rrc_gpu.DeblockRecipe.paper(0.25),
    }


def recipe_psnr(recipe):
    if isinstance(recipe, rrc_gpu.DeblockRecipe):
        return _deblocked_file("grey", preset=recipe)
    if isinstance(recipe, rrc_gpu.Pass):
        recipe = rrc_gpu.Recipe((recipe,))
    return _given("rgb", 25, preset=recipe)
