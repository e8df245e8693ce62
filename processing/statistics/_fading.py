"""How a channel changes from sweep to sweep: its power against time, and its fades."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
from scipy import ndimage

from chansounder import InputError, PathTable, synthesize
from chansounder._internal import ComplexArray, End, FloatArray, power_to_db
from chansounder.processing.calibration import calibrate
from chansounder.processing.spectra._delay import DelayTransform, noise_margin
from chansounder.processing.spectra._doppler import DEEPEST_SPOILT, links_over_time, without_spoilt
from chansounder.processing.spectra._states import States, rows_of
from chansounder.storage import Scan

# A fade lasts while the power is below half of the usual. It must recover half-way to end.
_FADED, _RECOVERED = 0.5, 0.75
# Noise passes this many standard deviations once in 4,000 samples, and twice as many never.
_SIGMAS = 3.5
# A depth that the noise leaves in doubt by this share, or 2 dB, counts as a bound.
_DOUBT = 0.4
# Fewer sweeps than this go missing in a retry, which is no pause.
_FEWEST_MISSED = 5
# With fewer frequencies, no delay is clear of a path to show the noise.
_FEWEST_FREQUENCIES = 8
# The median second difference of a magnitude, in noise of unit power: 0.6745 sqrt(3).
_MEDIAN_ROUGHNESS = 1.168
# Anything rougher is more likely a channel that changes faster than it was swept.
_MOST_NOISE = 0.1
# At two delays a cell, a peak between them reads 0.35 dB low, and the next lies two away.
_OVERSAMPLE = 2
# A path stays in place if it is the strongest in this share of the stronger half of the moments.
_STAYING_SHARE = 0.9
# In amplitude. A mast, or a beam that the array is too wide for, takes less than these 10 dB.
_DEEPEST_RIPPLE = 0.3
# Over an eighth of a turn, an omnidirectional antenna and its mast take less than these 4 dB.
_DEEPEST_SWELL, _PARTS_OF_TURN = 0.63, 8
# An unwindowed path leaks a hundredth of its power so many delay cells away.
_NEAR_CELLS = 3


@dataclass(frozen=True)
class Fade:
    """A time in which the whole channel, or its strongest path, is 3 dB below its usual power."""

    start_s: float
    length_s: float
    depth_db: float
    """Of the whole channel, at its lowest."""
    path_depth_db: float
    """Of the strongest path; NaN where that is not followed."""
    in_noise: bool
    """Whether the noise hides the bottom, so that the larger depth is a lower bound."""
    cut_short: bool
    """Whether it reaches a pause or an end of the scan, so that the length is a lower bound."""


@dataclass(frozen=True, eq=False)
class Fading:
    """Power at each moment, on the scale of the paths'. The noise's mean is taken off."""

    time_s: FloatArray = field(repr=False)
    power: FloatArray = field(repr=False)
    path_power: FloatArray | None = field(repr=False)
    """At the strongest path's delay. None without phase, and if that delay changes."""
    fades: tuple[Fade, ...]
    spoilt: int
    """Sweeps that alone are 3 to 16 dB weak, as a rig makes them. A neighbour stands in."""


def find_fades(scan: Scan) -> Fading:
    """Follow a channel's power through a scan over time.

    Only delays that hold more than noise count. A fade's bottom is averaged over as many sweeps as
    give the tightest bound on it, so that the noise neither fills nor deepens it.

    Args:
        scan: It is calibrated first. Without phase or delays, what is not smooth in time is
            taken for noise.

    Returns:
        The power and its fades. A moment is one sweep of every element and polarisation.
    """
    states = States(scan := calibrate(scan))
    times_s, links = links_over_time(scan, states)
    if (count := min(map(len, links))) < 2:
        raise InputError("Fades need two or more sweeps of every element and polarisation.")
    rows = np.array([own[:count] for own in links])
    weights = states.weights(states.aperture.ends)[rows[:, 0]] * [*map(len, links)]
    time_s, looks = times_s[rows].mean(axis=0), weights.sum() ** 2 / (weights @ weights)
    if scan.magnitude_only or len(scan.frequency_hz) < _FEWEST_FREQUENCIES:
        level, cells = np.abs(scan.s21[rows]), looks * len(scan.frequency_hz)
        power = weights @ np.mean(level**2, axis=2)
        rough = np.median(np.abs(np.diff(level, 2, axis=1))) if count > 2 else 0.0
        noise = min(weights.sum() * (rough / _MEDIAN_ROUGHNESS) ** 2, _MOST_NOISE * power.mean())
        curves = [_Curve(power - noise, noise / cells, cells)]
    else:
        transform = DelayTransform(scan.frequency_hz, oversample=_OVERSAMPLE)
        power, noise, _ = _clear_powers(transform, scan.s21)
        power, noise = np.tensordot(weights, power[rows], 1), noise * weights.sum()
        # The sum over a lone path's peak, and the delays that hold one independent sample.
        lobe = transform.length * np.sum(transform.weights**2)
        cells = power.shape[1] / lobe
        curves = [_Curve(power.sum(axis=1) / lobe - noise * cells, noise / looks, cells * looks)]
        peak, strong = power.mean(axis=0).argmax(), curves[0].power >= np.median(curves[0].power)
        if np.mean(abs(power[strong].argmax(axis=1) - peak) <= 1) >= _STAYING_SHARE:
            curves.append(_Curve(power[:, peak] - noise, noise / looks, looks))
    spoilt = rows.size - len(np.unique(rows))
    path_power = curves[1].power if curves[1:] else None
    return Fading(time_s, curves[0].power, path_power, tuple(_fades(time_s, curves)), spoilt)


def change_among_repeats(scan: Scan) -> float:
    """The most that a sweep differs from its repeats beyond noise, over the strongest's power.

    A phase that is common to a whole sweep is the rig's. So is any phase, in an array: its repeats
    may stand a fraction of a degree apart.
    """
    states = States(scan)
    if not states.repeat.any() or states.aperture.time_s is not None:
        return 0.0
    power, noise, responses = np.abs(scan.s21) ** 2, 0.0, scan.s21
    if len(scan.frequency_hz) >= _FEWEST_FREQUENCIES:
        transform = DelayTransform(scan.frequency_hz, oversample=1)
        power, noise, responses = _clear_powers(transform, scan.s21)
    cells, worst = power.shape[1], 0.0
    for rows in without_spoilt(scan, rows_of(states.link)):
        own = responses[rows]
        if any(end.resolves_by == "phase" for end in states.aperture.ends):
            own = np.abs(own)
        own = own * np.exp(-1j * np.angle(own @ own[0].conj()))[:, None]
        worst = max(worst, np.sum(np.abs(own - own.mean(axis=0)) ** 2, axis=1).max())
    # The window makes neighbouring cells alike, which halves the independent ones.
    chance = noise * cells * noise_margin(max(cells / 2, 1), len(power))
    return float(max(worst - chance, 0) / (power.sum(axis=1).max() or 1))


def change_across_array(scan: Scan, paths: PathTable) -> float:
    """The share of its power that the strongest path lost for a while, as an array was scanned."""
    states = States(scan)
    if not paths or states.aperture.time_s is not None:
        return 0.0
    arrays = (end for end in states.aperture.ends if end.resolves_by == "phase")
    return max((_loss_across(scan, states, end, paths) for end in arrays), default=0.0)


def _loss_across(scan: Scan, states: States, end: End, paths: PathTable) -> float:
    """The estimator takes a short fade for further paths and a long one for a shadow.

    So the sweeps themselves are asked. A line may well have a shadow, and a circle seldom has.
    """
    scan = scan.select(states.strongest_snapshot(end))
    setting = scan.frequency_hz, scan.geometry, scan.pointing
    paths = paths.strongest_first()
    wave = synthesize(paths[:1], *setting)
    energy = np.nan_to_num(np.vecdot(wave, wave).real)
    if not (facing := energy > _FADED * energy.max()).any():
        return 0.0
    level = np.abs(np.vecdot(wave, scan.s21))[facing] / energy[facing]
    # Paths of the same delay make it scatter, by 1.5 times the median deviation.
    scatter = 1.5 * np.median(np.abs(level - (usual := np.median(level))))
    lasting = ndimage.maximum_filter1d(level, 3).min() < _DEEPEST_RIPPLE * usual
    deep = lasting or level.min() ** 2 < DEEPEST_SPOILT * usual**2
    if deep and level.min() < usual - 2 * _SIGMAS * scatter:
        return float(1 - (level.min() / usual) ** 2)
    if not (end.circle_radius_m and paths.power[0] > paths.power.sum() / 2):
        return 0.0
    # A floor's reflection beats slowly with the direct path round a circle, so it is taken out.
    near = np.abs(paths.delay_s[1:] - paths.delay_s[0]) * np.ptp(scan.frequency_hz) < _NEAR_CELLS
    alone = scan.s21 - synthesize(paths[1:][near], *setting)
    level = np.abs(np.vecdot(wave, alone))[facing] / energy[facing]
    slow = ndimage.median_filter(level, len(level) // _PARTS_OF_TURN + 1)
    least = min(_DEEPEST_SWELL * slow.max(), slow.max() - _SIGMAS * np.std(level - slow))
    if slow.min() < least:
        return float(1 - (slow.min() / slow.max()) ** 2)
    return float(1 - paths.seen_power[0] / paths.power[0])


def _clear_powers(
    transform: DelayTransform, sweeps: ComplexArray
) -> tuple[FloatArray, float, ComplexArray]:
    """Each sweep's power at the delays that hold more than noise, that noise, and the responses."""
    profile = transform.profile(sweeps)
    # A floor is known to about 1 dB.
    least = profile.noise * max(noise_margin(len(sweeps), transform.length), 1.26)
    clear = profile.power >= min(least, profile.power.max())
    blocks = np.array_split(sweeps, sweeps.size // 2**20 + 1)
    responses = np.vstack([transform(block.astype(np.complex64))[:, clear] for block in blocks])
    return np.abs(responses) ** 2, profile.noise, responses


class _Curve:
    """A power that sums so many independent `cells`, each with this `noise`."""

    def __init__(self, power: FloatArray, noise: float, cells: float) -> None:
        self.power, self._noise, self._cells = power, noise, cells
        # Smooth enough that the noise alone makes no fade.
        level = max(power.mean(), 1e-300)
        width = (2 * _SIGMAS * self._deviation(level) / (_FADED * level)) ** 2
        smooth = ndimage.uniform_filter1d(power, int(min(width + 1, len(power))))
        # The upper level, even if the link is blocked for most of the time.
        top = np.percentile(smooth, 95)
        self._usual = max(np.median(smooth[smooth >= min(_FADED * top, top)]), 1e-300)
        self.relative = smooth / self._usual

    def depth_db(self, fade: slice) -> tuple[float, bool]:
        """The depth, and whether it is only a bound."""
        sums, found = np.append(0, np.cumsum(self.power[fade])), []
        for width in 2 ** np.arange(int(np.log2(len(sums) - 1)) + 1):
            low, factor = max(np.min(sums[width:] - sums[:-width]) / width, 0), _SIGMAS / width**0.5
            found.append((low, factor * self._deviation(low + factor * self._deviation(low))))
        # The least of many noisy values is itself too low by the margin, which so counts twice.
        low, margin = min(found, key=lambda pair: pair[0] + 2 * pair[1])
        bottom = low + margin if margin > low else low
        # Short of that, the mean that the noise calls for still fills a pointed bottom.
        return float(power_to_db(self._usual / max(bottom, 1e-300))), bool(margin > _DOUBT * low)

    def _deviation(self, power: float) -> float:
        return float(np.sqrt(self._noise * (2 * power + self._cells * self._noise)))


def _fades(time_s: FloatArray, curves: list[_Curve]) -> Iterator[Fade]:
    relative = np.min([curve.relative for curve in curves], axis=0)
    step_s, gaps_s = np.median(np.diff(time_s)), np.diff(time_s, prepend=-np.inf, append=np.inf)
    for (dip,) in ndimage.find_objects(ndimage.label(relative < _RECOVERED)[0]):
        # A pause longer than the fade itself, as when a scan was resumed, may hide its end.
        pause_s = step_s * (dip.stop - dip.start + _FEWEST_MISSED)
        faded = dip.start + np.flatnonzero(relative[dip] < _FADED)
        pauses = 1 + np.flatnonzero(np.diff(time_s[faded]) > pause_s)
        for part in filter(len, np.split(faded, pauses)):
            first, last = part[[0, -1]]
            depths = [curve.depth_db(slice(first, last + 1)) for curve in curves]
            yield Fade(
                start_s=float(time_s[first] - step_s / 2),
                length_s=float(time_s[last] - time_s[first] + step_s),
                depth_db=depths[0][0],
                path_depth_db=depths[1][0] if depths[1:] else np.nan,
                in_noise=any(hidden for _, hidden in depths),
                cut_short=bool(gaps_s[[first, last + 1]].max() > pause_s),
            )
