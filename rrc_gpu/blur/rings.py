"""A linear solve leaves rings around a bright spot. No light is negative, which rules them out."""

from ..backends.interface import Array
from ..denoising.transforms import Site
from .holes import filled
from .plan import GroupPlan
from .solver import Solver

_FAINT = 0.01  # on the working scale
_RINGED_SHARE = 0.005  # of a neighbourhood
_NOISE = 0.5  # in σ: what blurred noise stays under
_STEPS = 20


def lift_to(darkest: float, site: Site, solver: Solver, planes: Array) -> None:
    """What lifting a spot's dark rings adds is taken from the spot, so it keeps its flux."""
    added = site.compute(lambda xp, x: xp.maximum(darkest - x, 0), planes)
    light = site.update(lambda xp, x: xp.maximum(x - darkest, 0), planes)
    site.update(lambda xp, a, near: a / xp.maximum(near, _FAINT), added, solver.spread(light))
    site.update(
        lambda xp, x, share: x * xp.clip(1 - share, 0, 1) + darkest, light, solver.spread(added)
    )


def remove_rings(
    site: Site, plan: GroupPlan, solver: Solver, planes: Array, data: Array, weights: Array
) -> None:
    """Around dips below the plan's floor, sharpen the light above the ground anew.

    That is done by Richardson–Lucy, which multiplies, and so stays above the ground.
    """
    if not (dips := planes < plan.floor).any():
        return
    share = solver.spread(dips.astype(planes.dtype))
    site.update(lambda xp, x: xp.clip(x / _RINGED_SHARE, 0, 1), share)
    light = solver.blurred(solver.spectrum(planes))
    site.update(lambda xp, x, y, weight: xp.where(weight > 0, y, x), light, data, weights)
    ground = filled(site, planes * (1 - share), 1 - share)
    light -= ground
    near, faint = solver.blurred(solver.spectrum(light)), _NOISE * plan.sigma
    dark = site.compute(lambda xp, x: xp.minimum(x + faint, 0), near)
    sharp = site.compute(
        lambda xp, x, near: xp.maximum(x, 0) * xp.clip((near - faint) / plan.sigma, 0, 1),
        light,
        near,
    )
    ground += dark + solver.spread(light - sharp - dark)  # so no flux is lost
    light[...] = sharp
    del near, dark
    for _ in range(_STEPS):
        ratio = solver.blurred(solver.spectrum(sharp))
        site.update(lambda xp, x, wanted: wanted / xp.maximum(x, _FAINT), ratio, light)
        factor = solver.planes(solver.back(ratio))
        site.update(lambda xp, x, by: x * xp.maximum(by, 0), sharp, factor)
    site.update(lambda _, x, w, base, new: x + w * (base + new - x), planes, share, ground, sharp)
