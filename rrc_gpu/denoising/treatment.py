"""The part of planning that picks transforms for measured noise.

Each function takes the noises of channels that are restored together: one for RGB or grey, or one
for each band. Rare transforms are imported where they are needed, since each costs start-up time.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from ..noise.blank import SHORTEST_RUN
from ..noise.mosaic import pictures_of
from ..noise.network import KNOTS, WIDTHS
from ..noise.parts import Noise, Numbers, Table
from ..noise.spikes import LEAST_SPIKE, SWARM, find_spikes, scene_signs, swarming_signs
from ..planes.colour import OPPONENT
from ..presets.correlated import CAMERA, GREY_CAMERA, PLAIN, STREAKY, Treatment
from ..presets.denoising import PYRAMIDS
from .settings import Settings
from .transforms import Transform
from .transforms.channels import MixChannels, StopLeak
from .transforms.declipping import Declip, Limit
from .transforms.guard import Guard
from .transforms.scale import Scale
from .transforms.screening import Despike, KeepBlank
from .transforms.weighting import ByIntensity, ByPlane, ByPosition, LimitChange

LARGEST_CHANGE = 8.0  # in σ: beyond Gaussian noise, so only rounding errors are cut
_BRIGHTEST_SIGMA_FACTOR = 16.0  # stars and beads have far more shot noise than a typical pixel
_LEAST_WHITENING = 0.1  # a gentler filter is not worth its time
_LEAST_PHOTONS = 1.2  # in a pixel that the passes see
_COUNTS_RUN = 32  # darkness leaves runs of equal counts by chance
_AMONG_DEFECTS = 1.3  # by chance, many hot or dead pixels gather into spots
_RANGES = ((0.0, 1.0), (-0.5, 0.5), (-1.0, 1.0), (0.0, 255.0), (0.0, 65535.0))
Noises = Sequence[Noise]


def screening(
    noises: Noises, sample: np.ndarray, shape: tuple[int, ...], settings: Settings, measured: bool
) -> Iterator[Transform]:
    """The steps in the picture's own units."""
    strength, despike = settings.strength, settings.despike
    mosaic = any(noise.mosaic for noise in noises)
    if measured and not binnings(noises):
        clipped = any(n.floor is not None or n.ceiling is not None for n in noises)
        yield KeepBlank(_COUNTS_RUN if any(n.gain for n in noises) else SHORTEST_RUN, clipped)
    if despike or any(noise.spikes for noise in noises):
        sigmas = tuple(max(sigma, noise.photon) for noise, sigma in _channels(noises))
        least = LEAST_SPIKE * max(noise.exponent for noise in noises) ** 1.5
        scene, swarming = _spike_signs(sample, sigmas, least, mosaic)
        yield Despike(sigmas, least, despike, mosaic, scene, swarming * despike)
    maps = [noise.level_map if noise.frame == shape else () for noise in noises]
    if any(maps):
        yield ByPosition(tuple(cells or ((1.0,),) for cells in maps), shape)
    if settings.grain:
        from .transforms.grain import KeepGrain

        yield KeepGrain(settings.grain)
    if any(noise.rician for noise in noises):
        from .transforms.magnitude import UndoRicianBias

        yield UndoRicianBias(strength)
    tuned = settings.preset in PYRAMIDS and settings.method == "rrc"
    if tones := tuned and _range_of_tone_curve(noises[0], sample):
        from .transforms.shadows import RestoreShadows

        yield RestoreShadows(*tones)
    limits = tuple(
        Limit(channel, value, inward, factor / max(strength, 1))
        for channel, (noise, _) in enumerate(_channels(noises))
        for value, inward in ((noise.floor, 1), (noise.ceiling, -1))
        if not (tones and inward > 0)
        if value is not None and (factor := _clipped_sigma(noise, value))
    )
    if limits:
        yield Declip(limits)
    yield LimitChange(
        LARGEST_CHANGE * max(map(_largest_sigma_factor, noises)) * max(settings.chroma, 1)
    )


def stabilising(noises: Noises, scale: Scale) -> Iterator[Transform]:
    """The steps on scaled channels, which remove banding and make the variance uniform."""
    levels, curves = [], []
    for channel, (noise, _) in enumerate(_channels(noises)):
        offset, gain = map(float, scale.of_channel(channel))
        own = channel % len(noise.sigma)
        stripes = noise.row_banding, noise.column_banding
        rows, columns = (each[own] * gain if each else 0.0 for each in stripes)
        levels.append((rows, columns))
        if noise.gain:
            from .transforms.stabilising import Curve, Shot, Speckle, Stabilise

            span, law = noise.typical[own] - noise.zero[own], noise.gain[own]
            counted = span / law if noise.exponent == 1 else 1 / law
            shape = (Shot if noise.exponent == 1 else Speckle)(counted * 4 ** binnings(noises))
            curves.append(Curve(channel, (noise.zero[own] - offset) * gain, span * gain, shape))
    if any(map(any, levels)):
        from .transforms.destriping import Destripe

        yield Destripe(tuple(levels), any(noise.mosaic for noise in noises))
    if times := binnings(noises):
        from .transforms.binning import Bin

        yield from [Bin()] * times
    if curves:
        yield Stabilise(tuple(curves))


def whitening(noises: Noises, scale: Scale) -> Iterator[Transform]:
    """The steps that end with planes whose noise is white, and whose σ says how strong."""
    first = noises[0]
    if len(first.sigma) == 3:
        yield MixChannels(OPPONENT)
    if any(noise.profile for noise in noises):
        curves = []
        for number, noise in enumerate(noises):
            offset, gain = map(float, scale.of_channel(number))
            knots = [(x - offset) * gain * math.sqrt(len(noise.sigma)) for x in noise.intensities]
            for factors in noise.profile or ((1.0,),) * len(noise.sigma):
                curves.append((number, tuple(knots) if noise.profile else (0.0,), factors))
        yield ByIntensity(tuple(curves))
    if first.leak:
        yield StopLeak(((1, -first.leak[0], -first.leak[1]), (0, 1, 0), (0, 0, 1)))
    gains, factors = zip(*_filters(noises), strict=True)
    if any(gains):
        from .transforms.whitening import Whiten

        yield Whiten(gains)
    if set(factors) != {1.0}:
        yield ByPlane(factors)


def guard(noises: Noises, strength: float, each_plane: bool) -> Guard:
    """For the first plane that `whitening` leaves."""
    power = _whitened_power(noises)
    # A 2×2 mean passes the square of a cosine along each axis.
    passed = np.cos(np.pi * np.array(KNOTS) / 16) ** 2
    low = np.outer(WIDTHS * passed, WIDTHS * passed)
    coarse, fine = (np.average(power, weights=w) for w in (low, np.outer(WIDTHS, WIDTHS) - low))
    slack = _treatment(noises[0], 0).slack * strength**2
    return Guard(float(fine) * slack, float(coarse) * slack, slack, each_plane)


def spare_quiet(noises: Noises) -> Transform:
    from .transforms.quiet import SpareQuiet

    return SpareQuiet(float(_whitened_power(noises)[-3:, -3:].mean()))


def coarse_noise(noises: Noises) -> float:
    """How much stronger than σ the first plane's noise may be at low frequencies."""
    defects = _AMONG_DEFECTS if max(noise.spikes for noise in noises) > SWARM else 1.0
    return defects * max(float(_whitened_power(noises)[:3, :3].max()) ** 0.5, 1.0)


def _whitened_power(noises: Noises) -> np.ndarray:
    """The spectrum of the first plane that `whitening` leaves, in its σ²."""
    noise, (gains, factor) = noises[0], next(_filters(noises))
    if not noise.spectra:
        return np.ones((len(KNOTS),) * 2)
    amplitudes = np.multiply(noise.spectra[0], np.exp(gains or 0))
    return np.square(amplitudes * (noise.balance or (1,))[0] / factor)


def white_sigmas(noises: Noises) -> np.ndarray:
    """For each noise, the σ that its first plane has once it is white."""
    return np.array([np.mean(noise.sigma) * next(_filters([noise]))[1] for noise in noises])


def binnings(noises: Noises) -> int:
    """How many times 2×2 pixels are averaged."""
    photons = max(math.inf if noise.photons is None else noise.photons for noise in noises)
    return sum(photons * 4**times < _LEAST_PHOTONS for times in range(3))


def is_camera(noises: Noises) -> bool:
    return all(noise.spectra and noise.processed > 0.5 for noise in noises)


def coarse_factors(noises: Noises) -> Numbers:
    """On the σ of the passes at full resolution, for those at half of it."""
    return tuple(_treatment(n, plane).coarse for n in noises for plane in range(len(n.sigma)))


def _range_of_tone_curve(noise: Noise, sample: np.ndarray) -> tuple[float, float] | None:
    """Black and white, if these are a camera's RGB pixels after a tone curve."""
    if len(noise.sigma) != 3 or noise.processed < 0.5 or not noise.spectra:
        return None
    probes = sample[:, :: len(sample[0]) // 64 + 1, :: sample.shape[2] // 64 + 1].astype(float)
    if not (probes := probes[np.isfinite(probes)]).size:
        return None
    ranges = [ends for ends in _RANGES if ends[0] <= probes.min() and probes.max() <= ends[1]]
    for black, white in ranges[::-1]:  # the widest first, since a narrower one has its steps too
        levels = (probes - black) * (255 / (white - black))
        if np.ptp(levels) > 1 and np.abs(levels - np.rint(levels)).max() < 0.01:
            return black, white  # eight bits are too few for linear light
    # Noise may reach a little below zero by itself.
    ranges = [(black, white) for black, white in ranges if probes.min() < black / 2 or not black]
    if not ranges:
        return None
    # In linear light, shot noise grows with the root of the intensity.
    (black, _), (dark, bright) = ranges[0], np.quantile(probes, (0.1, 0.9))
    growth = noise.factor_at(bright) / noise.factor_at(dark)
    dark, bright = dark - black, bright - black
    return ranges[0] if bright > 2 * dark > 0 and growth < (bright / dark) ** 0.1 else None


def _spike_signs(
    sample: np.ndarray, sigmas: Numbers, least: float, mosaic: bool
) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """Those that are picture, and those of the others that swarm."""
    plane, sigma = next(pictures_of(sample, sigmas, mosaic))
    with np.errstate(over="ignore"):
        plane = plane.astype(np.result_type(plane.dtype, np.float32))
    spikes = find_spikes(np, plane, sigma, least)
    scene = scene_signs(plane, spikes)
    return scene, tuple(sign for sign in swarming_signs(plane, spikes, least) if sign not in scene)


def _channels(noises: Noises) -> list[tuple[Noise, float]]:
    return [(noise, sigma) for noise in noises for sigma in noise.sigma]


def _clipped_sigma(noise: Noise, value: float) -> float:
    """The factor on σ at a value where pixels pile up, or 0 if that is to be left."""
    # A law is not to be trusted far beyond the typical pixel, and no photons is a true count.
    if noise.gain and not 2 * noise.photon < abs(value - noise.zero[0]) < _span(noise):
        return 0.0
    return noise.factor_at(value) * _treatment(noise, 0).declipping


def _span(noise: Noise) -> float:
    return abs(noise.typical[0] - noise.zero[0])


def _is_back_projected(noise: Noise) -> bool:
    """Only a ramp filter under a window leaves little noise at both ends of the spectrum."""
    if len(noise.spectra) != 1:
        return False
    amplitudes = np.array(noise.spectra[0])
    return bool(max(amplitudes[0, 0], amplitudes[-1, -1]) < 0.7 * amplitudes[1:4, 1:4].mean())


def _treatment(noise: Noise, plane: int) -> Treatment:
    if _is_back_projected(noise):
        return STREAKY
    if not is_camera([noise]):
        return PLAIN
    return GREY_CAMERA if len(noise.sigma) == 1 else CAMERA[plane > 0]


def _largest_sigma_factor(noise: Noise) -> float:
    """The largest standard deviation of any pixel, over the typical one."""
    if noise.gain:
        return _BRIGHTEST_SIGMA_FACTOR
    stripes = max((*noise.row_banding, *noise.column_banding), default=0) / max(noise.sigma)
    return (2 if noise.spectra else 1) * max(map(max, noise.profile), default=1.0) + stripes


def _filters(noises: Noises) -> Iterator[tuple[Table, float]]:
    """For each plane, the log gains that whiten it and the factor on its σ afterwards."""
    for noise in noises:
        for plane, balance in enumerate(noise.balance or (1.0,) * len(noise.sigma)):
            if not noise.spectra:
                yield (), balance
                continue
            floor, whitening, gain, *_, goes_by_sigma = _treatment(noise, plane)
            amplitudes = np.array(noise.spectra[plane])
            logs = np.log(np.maximum(amplitudes, floor * amplitudes[1:, 1:].max()))
            gains = (whitening * (logs[1, 1] - logs)).round(4)
            table = tuple(map(tuple, gains.tolist())) if whitening > _LEAST_WHITENING else ()
            yield table, balance * gain * (1 if goes_by_sigma else math.exp(logs[1, 1]))
