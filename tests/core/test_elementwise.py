"""The element-wise steps against their plain forms in float64, and batches against lone frames."""

import numpy as np
import pytest
from scipy.ndimage import correlate

import rrc_gpu
from rrc_gpu import Pass, Recipe
from rrc_gpu.backends.cpu import CpuBackend
from rrc_gpu.backends.formulas import compute
from rrc_gpu.backends.interface import Operand
from rrc_gpu.backends.reference import NumpyBackend
from rrc_gpu.planes.colour import OPPONENT
from tests.gpu.emulated.backends import to_host
from tests.support import add_noise, colour_photo

from .conftest import OPENERS

NUMPY = NumpyBackend()


@pytest.fixture(params=[next(iter(OPENERS)), *(name for name in OPENERS if "fused" in name)])
def backend(request):
    """These steps are the same for every SIMD target and every solver."""
    with OPENERS[request.param]() as opened:
        yield opened


def uniform(*shape, high=100, seed=0):
    return np.random.default_rng(seed).uniform(0, high, shape).astype(np.float32)


def troubled():
    pixels = uniform(3, 4, 23, 300)
    pixels[:, 0, :, :42], pixels[1, 0, 8:11, 50:90], pixels[0, 0, 5, 99] = -9999, np.nan, np.inf
    pixels[:, 1], pixels[:, 2] = 7, np.nan
    return pixels


@pytest.mark.parametrize(
    "pixels",
    [
        troubled(),
        uniform(1, 1, 1),
        uniform(1, 3, 70).astype(np.uint8),
        1e300 * np.float64(uniform(3, 9, 9)),
    ],
    ids=["troubled", "one pixel", "uint8", "huge"],
)
def test_quantiles(backend, pixels):
    found = to_host(backend.quantiles(backend.xp.asarray(pixels)))
    np.testing.assert_allclose(found, NUMPY.quantiles(pixels), rtol=1e-12)


def test_quantiles_pass_over_padding_and_holes():
    mixed, constant, missing, _ = NUMPY.quantiles(troubled())[..., 0, 0].T
    assert 35 < mixed[0] < mixed[1] < mixed[2] < 65
    assert (constant.tolist(), missing.tolist()) == ([7] * 3, [0] * 3)


@pytest.mark.parametrize(("dtype", "unit"), [("f4", 1), ("f4", 1e30), ("f8", 1e-200)])
def test_scale_fills_holes_from_their_neighbours(backend, dtype, unit):
    pixels = (np.float64(uniform(2, 2, 9, 11)) * unit).astype(dtype)
    pixels[0, 1, :6, :6], pixels[1, 0, 8, 3], pixels[1, 1, 4, 4] = np.nan, -np.inf, 1e8 * unit
    offset, gain = np.reshape([[40 * unit, 60 * unit], [2 / unit, 3 / unit]], (2, 2, 1, 1))
    expected = (pixels - offset) * gain
    known = np.abs(expected) < 1e6
    total, weight = np.where(known, expected, 0), known.astype(float)
    for _ in range(2):
        total, weight = (
            correlate(v, np.ones((1, 1, 3, 3)), mode="constant") for v in (total, weight)
        )
    expected = np.where(known, expected, total / np.maximum(weight, 1))
    found = to_host(backend.scale(backend.xp.asarray(pixels), offset, gain))
    assert found.dtype == np.float32
    np.testing.assert_allclose(found, expected, atol=1e-4)


@pytest.mark.parametrize("sigma", [[0.0], [20.0], [0.1, 5.0, 300.0, 0.0]])
def test_fit_gain(backend, sigma):
    quantiles, sigma = NUMPY.quantiles(troubled()), np.reshape(sigma, (-1, 1, 1))
    found = backend.fit_gain(*map(backend.xp.asarray, (quantiles, sigma)))
    for each, expected in zip(found, NUMPY.fit_gain(quantiles, sigma), strict=True):
        np.testing.assert_array_equal(to_host(each), expected)


@pytest.mark.parametrize("shape", [(1, 1, 1), (2, 4, 5), (3, 1, 1, 1), (3, 2, 4, 5)])
@pytest.mark.parametrize("gain", [0.3, np.reshape([2.0, 1e5], (2, 1, 1))])
def test_scale_sigma(backend, shape, gain):
    sigma = np.float64(uniform(*shape))
    found = to_host(backend.scale_sigma(backend.xp.asarray(sigma), gain))
    np.testing.assert_array_equal(found, np.float32(np.minimum(sigma * gain, 2**20)), strict=True)


def test_mix(backend):
    planes = uniform(3, 2, 5, 7)
    mixed = backend.mix(OPPONENT, backend.xp.asarray(planes))
    np.testing.assert_allclose(to_host(mixed), np.tensordot(OPPONENT, planes, 1), atol=1e-4)


FORMULAS = {
    "arithmetic": lambda xp, a, b: (2 - a) * b / (1 + xp.square(b)) + -a - 3 / (xp.abs(a) + 1),
    "extremes": lambda xp, a, b: xp.minimum(a, b) + 2 * xp.maximum(b, a) + xp.clip(a, -1, 2),
    "known extremes": lambda xp, a, b: xp.fmin(a, b) + 2 * xp.fmax(b, a),
    "tests": lambda xp, a, b: xp.where((a < b) & (a >= -1) | xp.equal(a, b), a > 0, b <= 1) + 0.0,
    "functions": lambda xp, a, b: xp.sqrt(a) + xp.log(b) + xp.exp(a) - xp.exp(-b),
    "rounding": lambda xp, a, b: xp.rint(a) + xp.rint(b * 1e7) / 1e7,
}


def random_formula(seed):
    """Each step takes any earlier values, so some are used at once, some later and some twice."""

    def formula(xp, *operands):
        generator, values = np.random.default_rng(seed), list(operands)
        steps = [xp.add, xp.subtract, xp.multiply, xp.minimum, xp.fmax]
        steps += [lambda a, b: b - xp.abs(a), lambda a, b: xp.where(a < 1, b, 2.0)]
        for _ in range(generator.integers(9)):
            a, b = (values[n] for n in generator.integers(len(values), size=2))
            b = b if generator.random() < 0.8 else 1.5
            values.append(steps[generator.integers(len(steps))](a, b))
        return values[-1]

    return formula


@pytest.mark.parametrize("width", [5, 64, 700])
def test_random_formulas_on_rows_of_any_length(cpu_target, width):
    operands = (
        uniform(3, width, high=2),
        uniform(3, 1, high=2, seed=1),
        Operand(uniform(1, -(-width // 8), high=2, seed=2), 8),
        uniform(3, width, 3, high=3, seed=3).astype(np.uint8)[..., 1],
    )
    for formula in map(random_formula, range(60)):
        found = compute(CpuBackend(2, cpu_target), formula, *operands)
        np.testing.assert_allclose(found, compute(NUMPY, formula, *operands), rtol=1e-6)


@pytest.mark.parametrize("name", FORMULAS)
def test_a_formula_gives_what_numpy_does(backend, name):
    operands = np.rint(uniform(2, 3, 531, high=16)) / 2 - 4
    operands[0, 0, :3], operands[1, 0, 2:5] = np.nan, [np.nan, np.inf, -np.inf]
    with np.errstate(all="ignore"):
        expected = FORMULAS[name](np, *operands)
    found = compute(backend, FORMULAS[name], *backend.xp.asarray(operands))
    np.testing.assert_allclose(to_host(found), expected, rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize("dtype", ["?", "u1", "i1", "u2", "i2", "i4", "f2", "f4", "f8"])
def test_a_formula_reads_and_writes_any_dtype_strides_and_cells(backend, dtype):
    upload, pixels = backend.xp.asarray, uniform(9, 14, 3, high=2).round().astype(dtype)
    cells, out = uniform(3, 3, 4).round(), upload(np.zeros((9, 15, 3), dtype))
    operands = upload(np.float32([[[2]]])), upload(pixels[::-1].copy())[::-1].transpose(2, 0, 1)
    formula = (lambda _, k, x, c: k * x > c / 50) if dtype == "?" else lambda _, k, x, c: k * x + c
    compute(
        backend, formula, *operands, Operand(upload(cells), 4), out=out[:, 1:].transpose(2, 0, 1)
    )
    spread = np.kron(cells, np.ones((4, 4)))[:, :9, :14].transpose(1, 2, 0)
    expected = np.pad(formula(np, 2.0, pixels, spread), ((0, 0), (1, 0), (0, 0)))
    np.testing.assert_array_equal(to_host(out), expected)


def test_a_formula_keeps_the_precision_of_its_first_operand(backend):
    values = backend.xp.asarray(np.array([[2**40 + 1]]))
    assert to_host(compute(backend, lambda _, x: x - 2**40, values)).tolist() == [[1]]


@pytest.mark.parametrize("shape", [(1, 1, 1, 1), (3, 1, 1, 1), (1, 2, 1, 1), (3, 1, 4, 5)])
@pytest.mark.parametrize("first", [True, False])
def test_noise_left(backend, shape, first):
    sigma, removed = (
        uniform(*shape, high=20),
        None if first else uniform(3, 2, 4, 5, high=400, seed=1),
    )
    sigma.flat[1:2] = 0
    upload = backend.xp.asarray
    found = backend.noise_left(upload(sigma), None if first else upload(removed), 0.7, 3.0)
    for each, expected in zip(found, NUMPY.noise_left(sigma, removed, 0.7, 3.0), strict=True):
        np.testing.assert_allclose(to_host(each), expected, rtol=1e-4)


@pytest.mark.parametrize("limits", [(1, 2, 1, 1), (3, 1, 5, 7)])
@pytest.mark.parametrize(
    ("dtype", "base"), [("u1", 150), ("i4", 2**30), ("f2", 0), ("f4", 0), ("f8", 1e12)]
)
def test_add_change_limits_rounds_and_keeps_precision(backend, dtype, base, limits):
    pixels = (np.float64(uniform(3, 2, 5, 7)) + base).astype(dtype)
    change, gain = uniform(3, 2, 5, 7, seed=1) - 50, np.reshape([0.5, 2.0], (2, 1, 1))
    limit = np.float64(uniform(*limits, high=60, seed=2))
    expected = pixels + np.clip(change / gain, -limit, limit)
    if pixels.dtype.kind != "f":
        expected = np.rint(expected).clip(0, np.iinfo(dtype).max)
    upload, out = backend.xp.asarray, backend.xp.empty((2, 5, 7, 3), dtype).transpose(3, 0, 1, 2)
    backend.add_change(upload(pixels), upload(change), gain, upload(limit), out)
    np.testing.assert_allclose(to_host(out), expected, rtol=0, atol=0.07 if dtype == "f2" else 1e-3)


@pytest.mark.parametrize("dtype", ["f2", "f4", "f8"])
def test_add_change_leaves_what_is_or_would_be_no_number(backend, dtype):
    top, upload = np.finfo(dtype).max, backend.xp.asarray
    pixels = np.array([[[np.nan, np.inf, -np.inf, top]]], dtype)
    out, change = backend.xp.empty(pixels.shape, dtype), backend.xp.ones(pixels.shape, np.float32)
    backend.add_change(
        upload(pixels), change, 8 / float(top), upload(np.full((1, 1, 1), np.inf)), out
    )
    np.testing.assert_array_equal(to_host(out), pixels)


DEEP = Recipe((Pass(4, 10, 4, 3, 3.0, patch_depth=2, frame_radius=1, tracking_radius=1),) * 2)


@pytest.mark.parametrize(
    ("preset", "colour", "sigma"),
    [
        ("fast", False, np.reshape([3, 40, 3], (3, 1, 1))),  # two rows
        (DEEP, True, np.array([15, 20, 25])),
        (DEEP, False, uniform(3, 9, 10, high=30)),
        (DEEP, False, np.reshape([20, 0, 20], (3, 1, 1))),
    ],
    ids=["rows", "colour", "maps", "noiseless"],
)
def test_a_frame_does_not_depend_on_its_batch(backend, preset, colour, sigma):
    frames = np.stack([add_noise(colour_photo(9, 10) * k + 9 * k, 20, k) for k in (1, 2, 3)])
    frames, axis = (frames, -1) if colour else (frames[..., 0], None)
    options, fractions = {"preset": preset, "channel_axis": axis, "backend": backend}, []
    together = rrc_gpu.denoise(
        frames[:, None], sigma if colour else sigma[:, None], progress=fractions.append, **options
    )
    for t, frame in enumerate(frames):
        alone = rrc_gpu.denoise(frame, sigma if colour else sigma[t], **options)
        np.testing.assert_array_equal(together[t, 0], alone)
    assert fractions == sorted(fractions)
