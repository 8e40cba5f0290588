"""Every transform runs on the GPU. The noise is stated, so no case relies on the estimator."""

import io
import pkgutil
from importlib import import_module
from typing import NamedTuple

import numpy as np
import pytest
from PIL import Image

from rrc_gpu import NoiseModel, restore
from rrc_gpu.backends.cuda import open_device
from rrc_gpu.denoising import transforms
from rrc_gpu.noise.model import parts_of
from rrc_gpu.noise.network import KNOTS
from rrc_gpu.noise.parts import Noise
from tests.noise.scenes import grains

from .support import COLOUR, SIDE, assert_denoises_like_the_cpu, colour, grey, noisy, pan, whole


def subclasses(base):
    for subclass in base.__subclasses__():
        yield subclass
        yield from subclasses(subclass)


for module in pkgutil.iter_modules(transforms.__path__):
    import_module(f"{transforms.__name__}.{module.name}")
TRANSFORMS = {
    each.__name__: each
    for each in subclasses(transforms.Transform)
    if each.__module__.startswith("rrc_gpu.")
}
_FALL = np.exp(-np.square(KNOTS) / 30)
SPECTRUM = tuple(map(tuple, (2 * np.outer(_FALL, _FALL)).tolist()))


class Case(NamedTuple):
    reaches: str
    image: np.ndarray
    noises: list[Noise]
    options: dict = {}  # noqa: RUF012


def random():
    return np.random.default_rng(0)


def spiked():
    image = noisy(grey(), 8)
    image[3::11, 5::13] = 900
    return image


def shot_noise(gain, typical, **more):
    return Noise(
        (float(np.sqrt(gain * typical)),), gain=(gain,), zero=(0.0,), typical=(typical,), **more
    )


CASES = {
    "white": Case(
        "KeepBlank LimitChange Scale MixChannels Guard",
        np.pad(noisy(colour(), 15), ((0, 16), (0, 0), (0, 0))),
        [Noise((15.0,) * 3)],
        COLOUR,
    ),
    "camera": Case(
        "ByIntensity StopLeak ByPlane Halve",
        colour() + grains((SIDE, SIDE, 3), 10),
        [
            Noise(
                (10.0,) * 3,
                balance=(1.1, 0.9, 0.9),
                leak=(0.1, -0.1),
                intensities=(50.0, 200.0),
                profile=((1.2, 0.8),) * 3,
                spectra=(SPECTRUM,) * 3,
                processed=1.0,
            )
        ],
        COLOUR,
    ),
    "grey camera": Case(
        "Halve",
        grey() + grains((SIDE, SIDE), 10),
        [Noise((10.0,), spectra=(SPECTRUM,), processed=1.0)],
    ),
    "correlated": Case(
        "Whiten", grey() + grains((SIDE, SIDE), 10), [Noise((10.0,), spectra=(SPECTRUM,))]
    ),
    "shot noise": Case(
        "Stabilise", 8 * random().poisson(grey() / 8).astype(np.float32), [shot_noise(8.0, 130.0)]
    ),
    "few photons": Case(
        "Bin Stabilise",
        random().poisson(grey(64) / 260).astype(np.float32),
        [shot_noise(1.0, 0.5, photons=0.5)],
    ),
    "speckle": Case(
        "Stabilise",
        (grey() * random().gamma(16, 1 / 16, (SIDE, SIDE))).astype(np.float32),
        [Noise((32.5,), gain=(1 / 16,), zero=(0.0,), exponent=2, typical=(130.0,))],
    ),
    "clipped": Case("Declip", whole(noisy(grey() - 100)), [Noise((20.0,), floor=0.0)]),
    "phone": Case(
        "RestoreShadows KeepGrain",
        whole(colour() / 4 + grains((SIDE, SIDE, 3), 14)),
        [Noise((14.0,) * 3, spectra=(SPECTRUM,) * 3, processed=1.0, floor=0.0)],
        {"grain": 0.2, **COLOUR},
    ),
    "magnitude": Case(
        "UndoRicianBias ByIntensity",
        np.hypot(noisy(grey() / 4, 15), random().normal(0, 15, (SIDE, SIDE))).astype(np.float32),
        [Noise((15.0,), rician=True)],
    ),
    "banding": Case(
        "Destripe",
        noisy(grey(), 8) + random().normal(0, 6, (SIDE, 1)).astype(np.float32),
        [Noise((8.0,), row_banding=(6.0,), column_banding=(2.0,))],
    ),
    "spikes": Case("Despike", spiked(), [Noise((8.0,), spikes=0.01)], {"despike": True}),
    "spikes in a mosaic": Case(
        "Despike",
        spiked() * np.tile(np.float32([[0.5, 1], [1, 0.7]]), (SIDE // 2, SIDE // 2)),
        [Noise((7.0,), spikes=0.01, mosaic=True)],
        {"despike": True},
    ),
    "uneven": Case(
        "ByPosition SpareQuiet",
        noisy(grey(), np.linspace(5, 25, SIDE)),
        [Noise((15.0,), level_map=((0.6, 1.0, 1.4),) * 2, frame=(SIDE, SIDE))],
    ),
    "bands": Case(
        "FlattenEmpty PutBack MixChannels ByPlane",
        noisy(grey()[..., None] * np.float32([1, 0.5, 0.8, 0.9, 0.7]), 10),
        [Noise((10.0,))] * 5,
        COLOUR,
    ),
    "known spectrum": Case(
        "ByPlane",
        noisy(colour(), 15),
        list(
            parts_of(
                NoiseModel.from_spectrum(
                    1.1 + np.cos(np.add.outer(*[np.arange(8) * np.pi / 4] * 2))
                )
            )
        ),
        {"strength": 15, "chroma": 2, "preset": "draft", **COLOUR},
    ),
    "pan": Case(
        "Align PutBack", noisy(pan(grey, 4, 64, step=4), 15), [Noise((15.0,))], {"stack_axis": 0}
    ),
}


def test_every_transform_has_a_case():
    assert {name for case in CASES.values() for name in case.reaches.split()} == set(TRANSFORMS)


@pytest.fixture
def reached(cupy, monkeypatch):
    """The names of the transforms that have been given arrays on the GPU."""
    names = set()

    def watched(forward):
        def watch(self, site, planes):
            if isinstance(planes, cupy.ndarray):
                names.add(type(self).__name__)
            return forward(self, site, planes)

        return watch

    for transform in TRANSFORMS.values():
        monkeypatch.setattr(transform, "forward", watched(transform.forward))
    return names


@pytest.mark.gpu
@pytest.mark.parametrize("name", CASES)
def test_the_gpu_transforms_like_the_cpu(cupy, reached, name):
    reaches, image, noises, options = CASES[name]
    backend = open_device(None, waits=False)  # so no self-check of a whole call adds to `reached`
    options = {"noise": NoiseModel(tuple(noises)), "preset": "fast", **options}
    assert_denoises_like_the_cpu(cupy.asarray(image), None, backend, tolerance=0.02, **options)
    assert reached >= set(reaches.split())


@pytest.mark.gpu
def test_restore_stays_on_the_gpu(cupy):
    Image.fromarray(whole(noisy(colour(), 20))).save(file := io.BytesIO(), "JPEG", quality=60)
    pixels, options = np.asarray(Image.open(file)), {"preset": "draft", **COLOUR}
    expected = restore(pixels, backend="cpu", **options).astype(float)
    result = restore(cupy.asarray(pixels), **options).get()
    assert np.std(result - expected) < 0.15 * np.std(pixels - expected)
