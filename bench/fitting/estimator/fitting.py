"""Fits the networks with JAX, which nothing else in the project needs."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from rrc_gpu.noise.network import DILATIONS, ERRORS, KNOTS, SCALARS, Weights, judge, map_levels
from rrc_gpu.noise.survey import transposed

from .examples import Examples, Split

_WIDTH, _BIN_WIDTH, _CELL_WIDTH = 208, 40, 20
Losses = Callable[[Weights, Examples], dict[str, Any]]


def fit_judge(split: Split, seed: int, epochs: int) -> Weights:
    examples = {name: values[:50_000] for name, values in split.fitted.items()}
    flat = np.hstack([examples["summary"], examples["bins"].reshape(len(examples["bins"]), -1)])
    shapes = {
        "first": (flat.shape[1], _WIDTH),
        "second": (_WIDTH, _WIDTH),
        "third": (_WIDTH, _WIDTH),
        "out": (_WIDTH, SCALARS + 2 + len(ERRORS) + len(KNOTS) ** 2),
        "bin": (examples["bins"].shape[2], _BIN_WIDTH),
        "context": (_WIDTH, examples["bins"].shape[1] * _BIN_WIDTH),
        "bin_second": (_BIN_WIDTH, _BIN_WIDTH),
        "bin_out": (_BIN_WIDTH, 1),
    }
    fixed = {"mean": flat.mean(axis=0, dtype=np.float32)}
    return _fit(_judge_losses, shapes, fixed, split, seed, epochs, batch=512, rate=2.4e-3)


def fit_map(split: Split, seed: int, epochs: int) -> Weights:
    shapes = {"cell": (split.fitted["cells"].shape[3], _CELL_WIDTH), "cell_out": (_CELL_WIDTH, 1)}
    for number in range(len(DILATIONS)):
        shapes[f"around{number}"] = (5 * _CELL_WIDTH, _CELL_WIDTH)
        shapes[f"whole{number}"] = (_CELL_WIDTH, _CELL_WIDTH)
    return _fit(_map_losses, shapes, {}, split, seed, epochs, batch=16, rate=4e-3)


def _pinball(error: Any, quantile: float) -> Any:
    return 2 * jnp.maximum((1 - quantile) * error, -quantile * error)


def _judge_losses(weights: Weights, batch: Examples) -> dict[str, Any]:
    found = judge(jnp, weights, batch["summary"], batch["bins"])
    noisy, error = 1 - batch["silent"], found.variance - batch["variance"]
    profile = jnp.abs(found.profile - batch["profile"]).mean(axis=1)
    spectrum = jnp.abs(found.spectrum - batch["spectrum"]).mean(axis=(1, 2))
    # The true error is shared between the two stated ones that it lies between.
    miss, stated = -jax.lax.stop_gradient(error), jnp.array(ERRORS)
    shares = jnp.stack([jnp.interp(miss, stated, one) for one in jnp.eye(len(ERRORS))], axis=1)
    losses = {
        # The logarithm asks for the last per cent where the case is plain.
        "variance": noisy * (jnp.abs(error) + 0.25 * jnp.log1p(jnp.abs(error) * 20)),
        "errors": -0.4 * noisy * (shares * jax.nn.log_softmax(found.errors)).sum(axis=1),
        "spectrum": 1.5 * noisy * spectrum * (1 - 0.6 * batch["white"]),
        "profile": 2 * noisy * profile * (1 - 0.6 * batch["uniform"]),
        "leak": noisy * batch["first"] * jnp.abs(found.leak - batch["leak"]).sum(axis=1),
    }
    for name in ("silent", "uneven", "separate", "white", "uniform", "processed", "speckle"):
        odds = getattr(found, name)
        surprise = jax.nn.softplus(odds) - odds * batch[name]
        losses[name] = surprise * (2 if name == "silent" else 0.5 * noisy)
    return {name: loss.mean() for name, loss in losses.items()}


def _map_losses(weights: Weights, batch: Examples) -> dict[str, Any]:
    known, level = batch["cells"][..., -1], batch["level"]
    error = map_levels(jnp, weights, batch["cells"]) - level
    # The loud cells matter most, and a picture whose noise cannot be seen teaches little.
    loudest = jnp.where(known > 0, level, -9).max(axis=(1, 2), keepdims=True)
    heed = (
        known * jax.nn.sigmoid(2 * loudest + 1) * (0.3 + jnp.exp((level - loudest).clip(max=0) / 2))
    )
    return {"level": (heed * _pinball(error, 0.58)).sum() / (heed.sum() + 1)}


def _transposed(part: Examples) -> Examples:
    if "cells" in part:
        return {name: values.swapaxes(1, 2) for name, values in part.items()}
    turned = transposed(part["summary"]), part["spectrum"].swapaxes(1, 2)
    return part | dict(zip(("summary", "spectrum"), turned, strict=True))


def _fit(
    losses: Losses,
    shapes: dict[str, tuple[int, int]],
    fixed: dict[str, np.ndarray],
    split: Split,
    seed: int,
    epochs: int,
    batch: int,
    rate: float,
) -> Weights:
    """Adam with weight decay, under a rate that rises and then falls to nothing."""
    random = np.random.default_rng(seed)
    weights: Any = {}
    for name, shape in shapes.items():
        weights[name] = random.standard_normal(shape, np.float32) * 0.7 / shape[0] ** 0.5
        weights[f"{name}_bias"] = np.zeros(shape[1], np.float32)

    def report(weights: Any, part: Examples) -> dict[str, Any]:
        return losses(weights | fixed, {k: v.astype(np.float32) for k, v in part.items()})

    @jax.jit
    def step(state: Any, part: Examples, rate: float) -> Any:
        weights, first, second = state
        slope = jax.grad(lambda w: sum(report(w, part).values()))(weights)
        first = jax.tree.map(lambda m, g: 0.9 * m + 0.1 * g, first, slope)
        second = jax.tree.map(lambda v, g: 0.99 * v + 0.01 * g * g, second, slope)
        weights = jax.tree.map(
            lambda w, m, v: w - rate * (m / (jnp.sqrt(v) + 1e-7) + 0.08 * w), weights, first, second
        )
        return weights, first, second

    count, held = (len(next(iter(examples.values()))) for examples in split)
    zeros = jax.tree.map(np.zeros_like, weights)
    state, steps = (weights, zeros, zeros), epochs * count // batch
    for number in range(steps):
        chosen = random.integers(count, size=batch)
        schedule = min(20 * (number + 1) / steps, 1) * (1 - number / steps)
        part = {name: values[chosen] for name, values in split.fitted.items()}
        state = step(state, _transposed(part) if number % 2 else part, rate * schedule)
    for label, examples in zip(("fitted", "held out"), split, strict=True):
        chosen = random.permutation(len(next(iter(examples.values()))))[:held]
        scores = jax.jit(report)(state[0], {k: v[chosen] for k, v in examples.items()})
        print(label, *(f"{name} {float(score):.3f}" for name, score in scores.items()), flush=True)
    return {name: np.asarray(value) for name, value in state[0].items()} | fixed
