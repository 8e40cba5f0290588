"""The tuned presets for stacks. `python -m bench.tune --stacks` derives them."""

from dataclasses import replace

from .denoising import recipe_of
from .recipe import Pass, Recipe

_FEW_FRAMES, _WIDE_RADIUS = 5, 23

# By the σ that each was tuned at. A pass is (p, m, s, R, c, ρ, μ, h, κ, columns, q, f, Rt, r).
STACKED = {
"fast": {
7: recipe_of(
Pass(3, 32, 3, 7, 0.574, 1.8, 0, 0.0797, 2.07, 4, 6, 6, 2, 3),
Pass(9, 24, 9, 11, 0.565, 2.19, 0.00593, 13.6, 0.00353, 4, 1, 1, 4, 3),
),
20: recipe_of(
Pass(3, 32, 3, 7, 1.22, 1.63, 0, 0.0718, 1.09, 4, 6, 6, 2, 3),
Pass(10, 24, 10, 11, 0.567, 2.07, 0.0176, 3.57, 0.0015, 4, 1, 1, 4, 3),
),
50: recipe_of(
Pass(3, 32, 3, 7, 1.39, 1.63, 0, 0.0569, 1.12, 4, 6, 6, 2, 3),
Pass(11, 24, 11, 11, 1.11, 1.79, 0.0199, 1.77, 0.00056, 4, 1, 1, 4, 3),
),
},
"balanced": {
7: recipe_of(
Pass(3, 48, 3, 7, 0.911, 1.32, 0, 0.0972, 1.51, 4, 6, 6, 4, 3),
Pass(9, 32, 8, 15, 0.42, 1.88, 0.0185, 8.8, 0.0231, 4, 1, 1, 6, 3),
Pass(5, 32, 5, 3, 0.11, 1.49, 0.026, 27.0, 0.0561, 4, 2, 2, 4, 3),
),
20: recipe_of(
Pass(3, 48, 3, 7, 1.19, 1.26, 0, 0.0951, 1.06, 4, 6, 6, 4, 3),
Pass(10, 32, 9, 15, 0.628, 1.75, 0.0178, 12.3, 0.0106, 4, 1, 1, 6, 3),
Pass(5, 32, 5, 3, 0.473, 1.36, 0.0313, 5.56, 0.1, 4, 3, 3, 4, 3),
),
50: recipe_of(
Pass(3, 48, 3, 3, 1.38, 1.27, 0, 0.0949, 1.26, 4, 6, 6, 4, 3),
Pass(11, 32, 10, 15, 0.979, 1.56, 0.0227, 1.44, 0.00431, 4, 1, 1, 6, 3),
Pass(6, 32, 6, 3, 1.01, 1.28, 0.0378, 6.51, 0.00606, 4, 3, 3, 4, 3),
),
},
"best": {
7: recipe_of(
Pass(3, 44, 3, 11, 0.891, 1.26, 0, 0.0948, 1.49, 4, 4, 3, 4, 3),
Pass(10, 28, 8, 23, 0.761, 1.81, 0.021, 12.5, 0.0185, 4, 1, 1, 6, 3),
Pass(6, 20, 5, 7, 0.314, 1.56, 0.0052, 9.11, 0.269, 4, 1, 1, 6, 3),
Pass(5, 32, 5, 7, 0.101, 1.55, 0.0496, 2.37, 0.108, 4, 4, 2, 4, 3),
),
20: recipe_of(
Pass(3, 56, 3, 11, 1.38, 1.24, 0, 0.0432, 0.936, 4, 5, 3, 4, 3),
Pass(9, 28, 7, 23, 0.731, 1.46, 0.0291, 3.77, 0.0444, 4, 1, 1, 6, 3),
Pass(7, 24, 6, 7, 0.636, 1.3, 0.00809, 17.0, 0.0415, 4, 1, 1, 6, 3),
Pass(5, 48, 5, 7, 0.163, 1.16, 0.0635, 5.56, 0.19, 4, 4, 2, 4, 3),
),
50: recipe_of(
Pass(3, 56, 3, 11, 1.5, 1.29, 0, 0.0583, 1.24, 4, 5, 3, 2, 3),
Pass(10, 28, 8, 23, 1.68, 1.57, 0.0233, 3.9, 0.0609, 4, 2, 2, 6, 3),
Pass(9, 24, 8, 7, 1.44, 1.32, 0.00604, 31.1, 0.0997, 4, 1, 1, 6, 3),
Pass(6, 40, 6, 7, 0.156, 1.11, 0.0672, 1.18, 0.472, 4, 4, 2, 4, 3),
),
},
}


def stack_recipes(preset: str, frames: int) -> dict[int, Recipe]:
    """A few frames offer too few patches along a track, so each is searched more widely."""
    if frames > _FEW_FRAMES:
        return STACKED[preset]
    return {
        sigma: recipe_of(*(replace(step, search_radius=_WIDE_RADIUS) for step in recipe.passes))
        for sigma, recipe in STACKED[preset].items()
    }
