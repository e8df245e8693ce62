"""From sweeps that were taken while the antenna moved to sweeps at rest, on the commanded grid.

Each frequency was measured at angles of its own. Its phase modes are fitted there, each with the
power that the geometry allows it, and evaluated on the grid. On an even, full turn this is the
exact shift by Fourier series. At a gap or a sector's end it is the estimate of least mean-square
error, and that error is known, so that a pointing which cannot be had is left out. A line is
treated as a sector of a long circle.
"""

from dataclasses import dataclass, replace

import numpy as np

from chansounder import InputError, Pointing
from chansounder._internal import (
    NOTABLE_ERROR,
    RUINOUS_ERROR,
    BoolArray,
    ComplexArray,
    FloatArray,
    IntArray,
    PhaseModes,
    counted,
    group_angles,
    group_pointings,
    interpolation,
    power_to_db,
    wrap_angle,
)
from chansounder.storage import Motion, Scan

MOTION_NOTES = "motion_notes"
"""The key in a corrected scan's metadata for what its user should know."""
# Noise and angle errors fill every mode that the grid can hold. Those modes are fitted and turned
# back like the others, not dropped, so that the noise stays white from pointing to pointing.
_NOISE = 1e-4
# A pointing with 6 dB more noise than the others would pass for a spoilt one.
_MOST_NOISE_GAIN = 4
# A sweep is suspect at this power ratio to its neighbours, and spoilt if their modes disown it.
_SUSPECT_RATIO, _DISOWNED_SHARE, _MOST_SPOILT = 2.5, 0.1, 0.1


@dataclass(frozen=True, eq=False)
class _Model:
    """Channels as sums of cosines and sines of the azimuth, with weights of unit variance."""

    mode: FloatArray
    signal: FloatArray
    noise: FloatArray

    @staticmethod
    def of(modes: PhaseModes, step_rad: float) -> "_Model":
        mode = np.arange(max(modes.highest(_NOISE / 10), int(np.pi / step_rad + 0.5)) + 1.0)
        signal = np.pad(modes.power, (0, len(mode)))[: len(mode)]
        held = np.clip(np.pi / step_rad + 0.5 - mode, 0, 1) * np.where(mode, 2, 1)
        return _Model(mode, np.tile(signal, 2), np.tile(_NOISE * held / held.sum(), 2))

    def at(self, azimuth_rad: FloatArray) -> FloatArray:
        phase = np.outer(azimuth_rad, self.mode)
        return np.hstack([np.cos(phase), np.sin(phase)])

    def swept(self, motion: Motion, progress: float) -> FloatArray:
        """What the sweeps see of each term, at this share of the way through the band."""
        count, turn = motion.averages, motion.turn_rad
        middle = motion.start_azimuth_rad + turn * (progress + (count - 1) / 2) / count
        cycles = np.outer(turn, self.mode) / (2 * np.pi)
        return self.at(middle) * np.tile(np.sinc(cycles) / np.sinc(cycles / count), 2)

    def covariance(self, first: FloatArray, second: FloatArray) -> FloatArray:
        return first * (self.signal + self.noise) @ second.T

    def precision(self, seen: FloatArray) -> FloatArray:
        # The small diagonal lets two sweeps share an angle, as those at 0 and 360 deg do.
        return np.linalg.inv(self.covariance(seen, seen) + _NOISE / 1000 * np.eye(len(seen)))


@dataclass(frozen=True, eq=False)
class _Passes:
    """A scan's motion as angles: those of a rotator, or places along a line scaled to them."""

    modes: PhaseModes
    motion: Motion
    grid_rad: FloatArray
    step_rad: float
    member: IntArray
    """The pass that each sweep belongs to: one for each stop of the other axes."""
    pointing: Pointing
    """Where the sweeps stand once they are on the grid."""

    @staticmethod
    def turning(scan: Scan, motion: Motion, planned: Pointing) -> "_Passes":
        steps = np.diff(group_angles(planned.azimuth_rad)[0])
        return _Passes(
            PhaseModes.of(scan.geometry, scan.frequency_hz.max()),
            motion,
            planned.azimuth_rad,
            float(np.median(steps) if len(steps) else np.abs(motion.turn_rad).max()),
            group_pointings(replace(planned, azimuth_rad=np.zeros(len(planned))))[1],
            replace(scan.pointing, azimuth_rad=planned.azimuth_rad),
        )

    @staticmethod
    def sliding(scan: Scan, motion: Motion, planned: Pointing) -> "_Passes":
        travel_m, middle_m, grid_m = motion.travel_m, scan.pointing.element_m, planned.element_m
        assert travel_m is not None and middle_m is not None and grid_m is not None
        longest_m = travel_m[np.linalg.norm(travel_m, axis=1).argmax()]
        along = longest_m / np.linalg.norm(longest_m)
        travel, middle, grid = travel_m @ along, middle_m @ along, grid_m @ along
        member = group_pointings(replace(planned, element_m=grid_m - np.outer(grid, along)))[1]
        steps = np.concatenate([np.diff(np.sort(grid[member == n])) for n in np.unique(member)])
        modes = PhaseModes.along_line(np.ptp(grid), scan.frequency_hz.max())
        scale = 2 * np.pi / modes.period
        start_rad, end_rad = scale * (middle - travel / 2), scale * (middle + travel / 2)
        return _Passes(
            modes,
            replace(motion, start_azimuth_rad=start_rad, end_azimuth_rad=end_rad),
            scale * grid,
            scale * float(np.median(steps) if len(steps) else np.abs(travel).max()),
            member,
            replace(scan.pointing, element_m=middle_m + np.outer(grid - middle, along)),
        )


def at_rest(scan: Scan) -> Scan:
    """The scan must be calibrated in all else, since a drift between sweeps spoils their modes."""
    if scan.motion is None or not scan.motion.moved.any():
        return replace(scan, motion=None)
    kind = _Passes.turning if scan.motion.travel_m is None else _Passes.sliding
    passes = kind(scan, scan.motion, scan.planned)
    motion, model = passes.motion, _Model.of(passes.modes, passes.step_rad)
    progress = (scan.frequency_hz - motion.band_hz[0]) / (motion.band_hz[1] - motion.band_hz[0])
    s21, spoilt = np.zeros_like(scan.s21), np.zeros(len(scan.s21), bool)
    error, noise_gain = np.full((2, len(scan.s21)), np.inf)
    by_phase = scan.aperture.resolves_by_phase
    for number in np.unique(passes.member):
        rows = np.flatnonzero(passes.member == number)
        spoilt[rows] = _spoilt(model, scan.s21[rows], motion[rows], by_phase)
        rows = rows[~spoilt[rows]]
        s21[rows], error[rows], noise_gain[rows] = _resample(
            model, scan.s21[rows], motion[rows], progress, passes.grid_rad[rows]
        )
    typical = float(np.median(error))
    kept = (error <= max(NOTABLE_ERROR, 4 * typical)) & (noise_gain <= _MOST_NOISE_GAIN)
    if typical > RUINOUS_ERROR or not kept.any():
        raise InputError(
            f"{scan.title} was swept in motion, and its "
            "sweeps are too few or too far apart to give each frequency its own place. Finish it "
            'with `chansounder resume`, or measure in finer steps or with motion = "stepped".'
        )
    timing = passes.modes.jitter_error(motion.rms_error)
    notes = _notes(typical, timing, int(spoilt.sum()), int(np.sum(~kept & ~spoilt)))
    return replace(
        scan,
        s21=s21,
        pointing=passes.pointing,
        motion=None,
        metadata={**scan.metadata, MOTION_NOTES: notes},
    ).select(slice(None) if kept.all() else kept)


def _resample(
    model: _Model, s21: ComplexArray, motion: Motion, progress: FloatArray, grid_rad: FloatArray
) -> tuple[ComplexArray, FloatArray, FloatArray]:
    """The sweeps on the grid, with each one's expected error and the growth of its noise.

    The matrix that does this changes smoothly through the band, so a few of them serve for all.
    """
    lag_rad = np.abs(motion.turn_rad).max() / motion.averages
    nodes, blend = interpolation(progress, model.mode[-1] * lag_rad)
    wanted, result = model.at(grid_rad), np.zeros(s21.shape, complex)
    error, noise_gain = np.zeros((2, len(s21)))
    parts = np.ascontiguousarray(s21).view(float)
    for node, weight in zip(nodes, blend, strict=True):
        seen = model.swept(motion, node)
        matrix = model.covariance(wanted, seen) @ model.precision(seen)
        result += (matrix @ parts).view(complex) * weight
        error += weight.mean() * (matrix @ seen - wanted) ** 2 @ model.signal
        noise_gain += weight.mean() * np.sum(matrix**2, axis=1)
    return result, error, noise_gain


def _spoilt(model: _Model, s21: ComplexArray, motion: Motion, by_phase: bool) -> BoolArray:
    """The sweeps that lost or gained level by accident, which the fit would spread to others."""
    if len(s21) < 5:
        return np.zeros(len(s21), bool)
    power, azimuth = np.mean(np.abs(s21) ** 2, axis=1), motion.start_azimuth_rad
    nearest = np.argsort(np.abs(wrap_angle(azimuth[:, None] - azimuth)), axis=1)
    # A horn's level runs steeply, but nearly straight in decibels.
    around_db = np.median(power_to_db(power)[nearest[:, 1 : 7 if by_phase else 3]], axis=1)
    off_db = np.abs(power_to_db(power) - around_db)
    precision = model.precision(model.swept(motion, 0.5))
    # Each sweep's difference from what all the others predict for it.
    surprise = np.mean(np.abs(precision @ s21) ** 2, axis=1) / np.diag(precision) ** 2
    spoilt = off_db > power_to_db(_SUSPECT_RATIO)
    spoilt &= surprise > _DISOWNED_SHARE * 10 ** (around_db / 10)
    if not by_phase:
        # A spoilt sweep makes its two neighbours look half as wrong, and a null is no accident.
        spoilt &= off_db >= off_db[nearest[:, 1:3]].max(axis=1)
        spoilt &= np.diag(precision) > 1 / RUINOUS_ERROR
        spoilt &= surprise > 10 * NOTABLE_ERROR * power.max()
    return np.asarray(spoilt & (spoilt.sum() <= max(_MOST_SPOILT * len(s21), 1)))


def _notes(aliasing: float, timing: float, spoilt: int, lost: int) -> list[str]:
    notes = [
        f"The sweeps were taken in motion, and {cause} leaves an error of about "
        f"{power_to_db(level):.0f} dB. Distrust weaker paths at the delays of strong ones."
        for cause, level in (("their coarse spacing", aliasing), ("their timing", timing))
        if level > NOTABLE_ERROR
    ]
    if spoilt:
        notes.append(f"Left out as spoilt: {counted(spoilt, 'sweep')} in motion.")
    if lost:
        notes.append(
            f"Left out, since sweeps in motion do not settle them: {counted(lost, 'pointing')} "
            "beside a gap or an end of the scan."
        )
    return notes
