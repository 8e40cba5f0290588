import numpy as np

import rrc_gpu
from tests.support import add_noise, photograph, psnr

SIGMA = 20.0


def filmed(corners, side=80, picture="camera"):
    """What a camera sees with its corner at each of these places."""
    scene = photograph(picture).astype(np.float32)
    return np.stack([scene[y : y + side, x : x + side] for y, x in corners])


def still(frames=8, side=64, picture="camera"):
    return filmed([(120, 200)] * frames, side, picture)


def gain(clean, noisy=None, sigma=SIGMA, **options):
    """In dB, of joint restoration over frame by frame."""
    noisy = add_noise(clean, sigma or SIGMA) if noisy is None else noisy
    joint, apart = (rrc_gpu.denoise(noisy, sigma, stack_axis=axis, **options) for axis in (0, None))
    return psnr(joint, clean) - psnr(apart, clean)
