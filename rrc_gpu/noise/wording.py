"""Says in plain words what noise was found."""

from collections.abc import Iterator, Sequence

import numpy as np

from .parts import Noise

UNSURE = "could not measure the noise"
_MOST_LISTED = 6
_NOTABLE = 1.3  # a ratio of amplitudes


def describe(parts: Sequence[Noise], sigma: float) -> str:
    if not sigma:
        return UNSURE if any(part.unsure for part in parts) else "no noise"
    each = [member for part in parts for member in part.members or (part,) if max(member.sigma)]
    level = f"σ {figure(sigma)}"
    figures = [figure(value) for part in parts for value in part.sigma]
    if len(set(figures)) > 1 and len(figures) <= _MOST_LISTED:
        level += f" ({', '.join(figures)} by channel)"
    words = [f"{' and '.join(dict.fromkeys(map(_name, each)))} noise", level]
    words += ["in a 2×2 mosaic"] * any(part.mosaic for part in parts)
    if len(each) == 1 and each[0].gain:
        words.append(_law(each[0]))
    return ", ".join(dict.fromkeys([*words, *(word for part in each for word in _remarks(part))]))


def _name(noise: Noise) -> str:
    if noise.rician:
        return "Rician"
    if noise.spectra:
        return "correlated"
    if noise.gain:
        return "Poisson-Gaussian" if noise.exponent == 1 else "speckle"
    return "white"


def _law(noise: Noise) -> str:
    if noise.exponent == 2:
        return f"{noise.gain[0] ** 0.5:.0%} of the intensity"
    return f"at intensity {noise.typical[0]:.4g}, gain {abs(noise.gain[0]):.3g}"


def _remarks(noise: Noise) -> Iterator[str]:
    if noise.gain and noise.typical[0] < noise.zero[0]:
        yield "stronger in the dark, as in a negative"
    if noise.photons is not None:
        yield "with very few photons"
    if noise.power:
        yield "of a known spectrum"
    elif noise.spectra:
        grid = np.array(noise.spectra[0])
        down, across = grid[3:, 0].mean(), grid[0, 3:].mean()
        if max(down, across) > _NOTABLE**2 * min(down, across):
            yield f"in streaks along the {'rows' if down > across else 'columns'}"
        elif grid[1, 1] > _NOTABLE * grid[4, 4]:
            yield "in grains of several pixels"
        yield from ["as a camera leaves it"] * (noise.processed > 0.5)
    elif noise.balance:
        yield "partly shared by the channels"
    if noise.profile and max(noise.profile[0]) > _NOTABLE * min(noise.profile[0]):
        yield "varying with intensity"
    yield from ["varying over the frame"] * bool(noise.level_map)
    yield from ["with banding in rows"] * bool(noise.row_banding)
    yield from ["with banding in columns"] * bool(noise.column_banding)
    yield from ["clipped at black"] * (noise.floor is not None)
    yield from ["clipped at white"] * (noise.ceiling is not None)
    yield from ["with hot or dead pixels"] * bool(noise.spikes)
    yield from ["perhaps stronger"] * noise.unsure


def figure(value: float) -> str:
    return f"{value:.0f}" if 100 <= value < 1e6 else f"{value:.3g}"
