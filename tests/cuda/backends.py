"""The CUDA back ends that the conformance suite runs."""

import numpy as np

CUDA_BACKENDS = {}


def to_host(array):
    return np.asarray(array)
