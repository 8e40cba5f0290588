"""Seeded pictures and calls, run alike by the release and by the tests. Public names only."""

import io
import tempfile
from functools import cache, partial
from itertools import product
from pathlib import Path

import numpy as np
from PIL import Image
from scipy.ndimage import gaussian_filter

import rrc_gpu
from tests.released.releases import RELEASES, fixtures
from tests.released.releases import stored as stored
from tests.support import add_noise, colour_photo, grey_photo, psnr

FIXTURES = fixtures(RELEASES[0])
LAYOUTS = {"grey": 1, "rgb": 3, "two": 2, "four": 4}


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
        case "speckle":
            noisy = clean * generator.gamma(16, 1 / 16, clean.shape)
        case "photons":
            noisy = generator.poisson(clean / 255)
        case "uneven":
            noisy = clean + np.linspace(3, 35, clean.shape[1]) * noise
        case "midtones":
            noisy = clean + (3 + 25 * np.exp(-np.square((clean - 120) / 50))) * noise
        case "banded":
            rows, columns = noise[:, :1], noise[:1]
            noisy = clean + 8 * (generator.standard_normal(clean.shape) + rows + columns)
        case "clipped":
            noisy = (clean + 40 * noise).clip(0, 255)
        case "spiked":
            noisy = clean + 8 * noise + 250 * (generator.random(clean.shape) < 0.005)
        case "mosaic":
            noisy = clean + 8 * noise
            noisy[::2, ::2] += 60
        case "unequal":
            noisy = clean + (2, 10, 40) * noise
        case "mixed":
            kinds = ("white", "poisson", "correlated", "none")
            noisy = np.dstack([degrade(clean[..., i], each) for i, each in enumerate(kinds)])
    return noisy.astype(np.float32)


def noisy_pair(kind, layout):
    """A picture large enough for its noise to be told apart, and that picture with the noise."""
    clean = photo(layout, 128, 128)
    if kind == "none":
        clean = np.full_like(clean, 100)
    noisy = degrade(clean, kind)
    if kind == "photons":
        clean = clean / 255
    if kind == "mosaic":
        clean[::2, ::2] += 60
    return clean, noisy


def film(layout, frames=6, height=48, width=56):
    """A pan of two pixels a frame."""
    scene = photo(layout, height, width + 2 * frames)
    return np.stack([scene[:, 2 * t : 2 * t + width] for t in range(frames)])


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


def _stack(layout, blind=False, **options):
    clean = film(layout)
    axes = {"channel_axis": channel_axis(clean[0]), "stack_axis": 0}
    restored = rrc_gpu.denoise(add_noise(clean, 20), None if blind else 20, **axes, **options)
    return psnr(clean, restored)


def _stack_with_model():
    noisy = add_noise(film("grey"), 20)
    return _stack("grey", blind=True, noise=rrc_gpu.estimate_noise(noisy, stack_axis=0))


def _bytes_to_floats():
    clean = photo("grey")
    noisy = add_noise(clean, 10).round().clip(0, 255).astype(np.uint8)
    return denoised_psnr(clean, noisy, 10, dtype="float32")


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


def _preset_pins(presets):
    for preset, layout in product(presets, ("grey", "rgb")):
        for sigma in (15, 25, 50):
            yield f"{preset}-{layout}-{sigma}", partial(_given, layout, sigma, preset=preset)
        yield f"deblock-file-{preset}-{layout}", partial(_deblocked_file, layout, preset=preset)
        yield f"deblock-array-{preset}-{layout}", partial(_deblocked_array, layout, preset=preset)


def _pins_of_0ebdd0d():
    yield from _preset_pins(("fast", "balanced", "best", "paper"))
    for method in ("wnnm", "nnm"):
        yield method, partial(_given, "grey", 25, method=method)
    yield "sigma-map", _mapped
    for kind, layout in product(("white", "poisson", "correlated"), ("grey", "rgb")):
        yield f"blind-{kind}-{layout}", partial(_blind, kind, layout)


def _pins_of_f3bcc89():
    yield from _preset_pins(("draft",))
    for preset in ("draft", "fast", "balanced", "best"):
        yield f"stack-{preset}-grey", partial(_stack, "grey", preset=preset)
    yield "stack-fast-rgb", partial(_stack, "rgb", preset="fast")
    yield "blind-stack", partial(_stack, "grey", blind=True)
    yield "blind-stack-model", _stack_with_model
    yield "bands", partial(_given, "four", 25, preset="fast")
    yield "dtype", _bytes_to_floats
    yield "blind-despike", partial(_blind, "spiked", "grey", preset="fast", despike=True)
    for name, (kind, layout) in MODELS["f3bcc89"].items():
        yield f"blind-{name}", partial(_blind, kind, layout, preset="fast")


def _deblurred(layout, sigma, **options):
    clean = photo(layout)
    noisy = add_noise(gaussian_filter(clean, 1.2, axes=(0, 1)), 3)
    return psnr(
        clean, rrc_gpu.deblur(noisy, 1.2, sigma, channel_axis=channel_axis(clean), **options)
    )


def _pins_of_a976fb7():
    for preset, layout in product(("draft", "balanced"), ("grey", "rgb")):
        yield f"deblur-{preset}-{layout}", partial(_deblurred, layout, 3, preset=preset)
    yield "blind-deblur", partial(_deblurred, "grey", None, preset="fast")
    yield "grain", partial(_given, "rgb", 25, preset="fast", grain=0.2)
    yield "rician", partial(_given, "grey", 15, preset="fast", noise="rician")


def _named(*pairs):
    return {f"{kind}-{layout}": (kind, layout) for kind, layout in pairs}


# Each table below holds what each release added.
MODELS = {
    "0ebdd0d": _named(
        *product(("white", "poisson", "correlated"), LAYOUTS),
        ("balanced", "rgb"),
        ("mixed", "four"),
        ("none", "grey"),
        ("none", "rgb"),
    ),
    "f3bcc89": _named(
        *product(("speckle", "photons", "uneven", "midtones"), ["grey"]),
        *product(("banded", "clipped", "spiked", "mosaic"), ["grey"]),
        ("unequal", "rgb"),
    ),
}
PINS = {
    "0ebdd0d": dict(_pins_of_0ebdd0d()),
    "f3bcc89": dict(_pins_of_f3bcc89()),
    "a976fb7": dict(_pins_of_a976fb7()),
}
"""Calls that return a PSNR."""


def _plain_pass():
    return rrc_gpu.Pass(5, 24, 4, 7, 2.0)


def _full_pass():
    return rrc_gpu.Pass(6, 16, 5, 9, 1.0, 1.1, 0.1, 0.5, 0.9, None)


def _stack_pass():
    return rrc_gpu.Pass(5, 16, 4, 6, 7.0, 1.1, 0.1, 0.5, 0.9, 3, 4, 2, 1, 2, 0.1)


RECIPES = {
    "0ebdd0d": {
        "pass-plain": _plain_pass,
        "pass-full": _full_pass,
        "recipe-plain": lambda: rrc_gpu.Recipe((_plain_pass(),)),
        "recipe-full": lambda: rrc_gpu.Recipe((_plain_pass(), _full_pass()), 1.5, 1.0),
        "deblock-plain": lambda: rrc_gpu.DeblockRecipe((_plain_pass(),)),
        "deblock-full": lambda: rrc_gpu.DeblockRecipe(
            (_plain_pass(), _full_pass()), 0.4, 0.45, False, 0.3, 1.2, 0.7, 5.0, 0.4, 0.05, 1.1, 1.0
        ),
        "deblock-paper": lambda: rrc_gpu.DeblockRecipe.paper(0.25),
    },
    "f3bcc89": {
        "pass-stack": _stack_pass,
        "recipe-stack": lambda: rrc_gpu.Recipe((_stack_pass(),) * 2, 1.5, 1.0, 0.1, 0.05),
        "recipe-overshoot": lambda: rrc_gpu.Recipe((_plain_pass(),) * 2, 1.5, 1.0, 0.1, 0.05),
    },
}


@cache
def recipe_psnr(recipe):
    if isinstance(recipe, rrc_gpu.DeblockRecipe):
        return _deblocked_file("grey", preset=recipe)
    if isinstance(recipe, rrc_gpu.Pass):
        recipe = rrc_gpu.Recipe((recipe,))
    if getattr(recipe.passes[0], "patch_depth", 1) > 1:  # the first release has no depth
        return _stack("grey", preset=recipe)
    return _given("rgb", 25, preset=recipe)
