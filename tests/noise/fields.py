"""Scenes and sensors from fields other than photography, made from scikit-image's pictures."""

import numpy as np
from scipy import ndimage

from tests.support import photograph, psnr

CAT = photograph("chelsea")[40:232, 120:312].astype(float)
COINS = photograph("coins")[80:272, 100:292].astype(float)


def to_light(picture):
    return (picture / 255) ** 2.2


def to_tones(light):
    return 255 * np.clip(light, 0, 1) ** (1 / 2.2)


def to_bytes(picture):
    return np.rint(picture).clip(0, 255).astype(np.uint8)


def shortfall(blind, told, clean, region=...):
    """How many dB the blind result is behind."""
    return psnr(told[region], clean[region]) - psnr(blind[region], clean[region])


def demosaiced(rng, light, photons):
    """What a Bayer sensor with that many photons at white gives, and the same without noise."""
    sites = np.add.outer(np.arange(len(light)) % 2, np.arange(light.shape[1]) % 2)
    mask = (sites[..., None] == np.arange(3)).astype(float)

    def filled(values):
        spread = (ndimage.gaussian_filter(each, (0.7, 0.7, 0)) for each in (values * mask, mask))
        return np.divide(*spread)

    return filled(rng.normal(rng.poisson(light * photons), 1.5) / photons), filled(light)


def star_field(rng, count, width, side=256):
    sky = np.zeros((side, side))
    np.add.at(sky, tuple(rng.integers(side, size=(2, count))), 150 * (1 + rng.pareto(1.2, count)))
    return 500 + ndimage.gaussian_filter(sky, width)
