"""A first guess at stars and other lights, far above the rest of the picture.

A linear solve rings in proportion to what its starting point leaves unexplained. Richardson–Lucy
multiplies, so it explains such lights without ever dipping below their ground.
"""

from typing import Any

from ..backends.formulas import add
from ..backends.interface import Array
from ..denoising.transforms import Site
from .holes import filled
from .solver import Solver

_FAINT = 0.01  # on the working scale
_NEAR = 0.002  # the share of lit pixels around one that still gets their light
_MOST_WORN = 0.3  # of a light
_STEPS, _PLAIN_STEPS, _MOMENTUM = 24, 3, 0.8


def sharpen_lights(
    site: Site, solver: Solver, estimate: Array, is_exact: Array, least: float, sigma: float
) -> Array | None:
    """Change `estimate`, which holds the data, around values above `least`, and say where.

    Where it is not `is_exact` it is a guess, or for saturated pixels a lower bound.
    """
    if not (lit := estimate > least).any():
        return None
    share = solver.spread(lit.astype(estimate.dtype))
    site.update(lambda xp, x: xp.clip(x / _NEAR - 1, 0, 1), share)
    ground = filled(site, estimate * (1 - share), 1 - share)
    # The pedestal keeps noise below the ground from being taken for a lack of light.
    pedestal = 3 * sigma
    wanted = site.compute(lambda xp, x, g: xp.maximum(x - g + pedestal, 0), estimate, ground)
    light = site.compute(lambda xp, x, s: xp.maximum(x - pedestal, _FAINT) * s, wanted, share)

    def ratio(xp: Any, seen: Array, wanted: Array, exact: Array, lit: Array) -> Array:
        plain = wanted / (xp.maximum(seen, 0) + pedestal)
        return xp.where(exact, plain, xp.where(lit, xp.maximum(plain, 1), 1))

    factor = site.xp.ones(light.shape, light.dtype)
    for left in reversed(range(_STEPS)):
        if left < _PLAIN_STEPS:  # which settle the flux
            factor[...] = 1
        ratios = site.update(ratio, solver.blurred(solver.spectrum(light)), wanted, is_exact, lit)
        site.update(_accelerated, factor, solver.planes(solver.back(ratios)))
        site.update(lambda _, x, by: x * by, light, factor)
    site.update(lambda _, x, s, g, new: x + s * (g - x) + new, estimate, share, ground, light)
    return share > 0


def _accelerated(xp: Any, before: Array, factor: Array) -> Array:
    return xp.clip(factor * (1 + _MOMENTUM * (before - 1)), 0.3, 2)


def refit_lights(
    site: Site, solver: Solver, estimate: Array, data: Array, weights: Array, least: float
) -> None:
    """The denoiser wears lights down. Scale what lies above `least` to the data's flux."""

    def flux(planes: Array) -> Array:
        return solver.spread(site.update(lambda _, x, w: x * (w > 0), planes, weights))

    seen = solver.blurred(solver.spectrum(estimate))
    lacking = flux(site.update(lambda _, seen, data: data - seen, seen, data))
    light = site.compute(lambda xp, x: xp.maximum(x - least, 0), estimate)
    site.update(_refitted, estimate, light, lacking, flux(solver.blurred(solver.spectrum(light))))


def _refitted(xp: Any, estimate: Array, light: Array, lacking: Array, given: Array) -> Array:
    share = lacking / (xp.maximum(given, 0) + _FAINT)
    return estimate + light * xp.clip(share, -_MOST_WORN, _MOST_WORN)


def lift_to(darkest: Array, site: Site, solver: Solver, planes: Array) -> None:
    """What the bound adds around a spot is taken from the spot, so it keeps its flux."""
    if not (added := site.compute(lambda xp, x, d: xp.maximum(d - x, 0), planes, darkest)).any():
        return
    light = site.compute(lambda xp, x, d: xp.maximum(x - d, 0), planes, darkest.max(keepdims=True))
    site.update(add, planes, added)
    site.update(lambda xp, a, near: a / xp.maximum(near, _FAINT), added, solver.spread(light))
    site.update(_less_share, planes, light, solver.spread(added))


def _less_share(xp: Any, planes: Array, light: Array, share: Array) -> Array:
    return planes - light * xp.clip(share, 0, 1)
