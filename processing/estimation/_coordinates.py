"""Coordinates are evidence: a direct path that is known from them settles how a scan was stated."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from chansounder._internal import FloatArray, direction_angles, unit_vectors
from chansounder.processing.estimation._engine._fit import Fitter, starts_of
from chansounder.processing.estimation._model._path import COS_ELEVATION, Path, strongest_first
from chansounder.processing.estimation._pursuit import Pursuit
from chansounder.processing.estimation._rig._rig import Rig
from chansounder.processing.estimation._spaces._circle import CircleSpace
from chansounder.processing.estimation._survey import ALIGNMENT_RAD, SURVEY_ERROR_M

# How well the antennas' heights are known.
_HEIGHT_ERROR_M = 0.1
# A direct path has the power of free space, to this factor: it may merge with a reflection.
_FREE_SPACE_WITHIN = 4.0
# A radius further off than this is another array's, and one nearer than that changes no elevation
# by more than the fit's own error of a few degrees near the horizon.
_MOST_RADIUS_ERROR, _LEAST_RADIUS_ERROR = 0.1, 0.002
# A weaker path than this share of the strongest may be misplaced by more than its errors say.
_TRUSTED = 0.05
_FAR_AXES = "far_x", "far_y", "far_z"


def settled(pursuits: Sequence[Pursuit], rig: Rig) -> Rig:
    """The rig with what the direct paths of these searches show; itself, if they show nothing."""
    placed = [p for p in pursuits if p.scan.position.distance_m and not p.settings.plain]
    if not rig.conjugated and _agree([_runs_backwards(pursuit) for pursuit in placed]):
        return replace(rig, conjugated=True)
    direct = [(p, path) for p in placed if (path := _direct_path(p)) and p.scan.aperture.ends]
    senses = [dict(_senses(*pair)) for pair in direct]
    for axis in sorted({axis for found in senses for axis in found} - {*rig.mirrored}):
        if _agree([found.get(axis) for found in senses]):
            return replace(rig, mirrored=(*rig.mirrored, axis))
    scales = [scale for pair in direct if (scale := _radius_scale(*pair))]
    if not scales and pursuits[0].settings.refine_radius:
        scales = [_least_radius_scale(p) for p in pursuits if _is_circle(p) and len(p.residual)]
        scales = sorted(scales)[-1:]
    least = 1e-5 if pursuits[0].settings.refine_radius else _LEAST_RADIUS_ERROR
    if scales and least < abs(np.median(scales) - 1) < _MOST_RADIUS_ERROR:
        radius_m = pursuits[0].scan.geometry.radius_m * float(np.median(scales))
        return replace(rig, radius_m=radius_m)
    return rig


def _agree(votes: Sequence[bool | None]) -> bool:
    """Whether some position speaks for it, and none against."""
    return True in votes and False not in votes


def _is_circle(pursuit: Pursuit) -> bool:
    return isinstance(pursuit.steering, CircleSpace)


def _free_space_energy(pursuit: Pursuit) -> float:
    steering = pursuit.steering
    amplitude = 1 / (2 * steering.band.wavenumber * (pursuit.scan.position.distance_m or 0))
    return (
        steering.usual_energy * (amplitude / pursuit.sweeps.unit) ** 2 / pursuit.problem.power_scale
    )


def _runs_backwards(pursuit: Pursuit) -> bool | None:
    """Whether the straight line's delay is empty, and minus that delay has the last arrival."""
    steering, distance_m = pursuit.steering, pursuit.scan.position.distance_m
    band = steering.band
    assert distance_m is not None
    if not band.even:
        return None
    outputs = band.fourier.to_delay(pursuit.measurement.corrected, band.weights * band.hann)
    power = np.sum(outputs.real**2 + outputs.imag**2, axis=0) * 4
    power -= np.median(power)
    reach = SURVEY_ERROR_M / band.cell_m + steering.radius + 1
    later, mirrored = (band.gap(band.delays, sign * distance_m / band.cell_m) for sign in (1, -1))
    straight, backwards = (power[np.abs(gaps) < reach].max() for gaps in (later, mirrored))
    if straight > backwards:
        return False if straight > power.max() / 10 else None
    trailing, leading = (power[side * mirrored > reach].clip(0).sum() for side in (-1, 1))
    free = _free_space_energy(pursuit) / (2 * steering.radius + 1)
    plausible = free / _FREE_SPACE_WITHIN < backwards or trailing > 3 * leading + backwards / 10
    return (backwards > max(10 * straight, power.max() / 2) and bool(plausible)) or None


def _direct_path(pursuit: Pursuit) -> Path | None:
    """The strongest path, if it is as long as the straight line."""
    distance_m = pursuit.scan.position.distance_m
    if not (distance_m and len(pursuit.residual)):
        return None
    path, band = strongest_first(pursuit.residual.paths)[0], pursuit.steering.band
    detour_m = abs(band.gap(path.delay, distance_m / band.cell_m)) * band.cell_m
    return path if detour_m < SURVEY_ERROR_M else None


def _line_of_sight(pursuit: Pursuit) -> FloatArray:
    """A unit vector from the end that scans."""
    scan = pursuit.scan
    way = scan.position.line_of_sight(scan.geometry.scanned_end)
    assert way is not None
    return way


def _senses(pursuit: Pursuit, path: Path) -> Iterator[tuple[str, bool]]:
    """Each axis that this direct path can tell about, and whether it runs the other way."""
    steering, scan = pursuit.steering, pursuit.scan
    within = ALIGNMENT_RAD + SURVEY_ERROR_M / 2 / (scan.position.distance_m or 0)
    trials: list[tuple[str, FloatArray, FloatArray, FloatArray, FloatArray]] = []
    for index, end in enumerate(scan.aperture.ends[: len(steering.ends)]):
        found = steering.towards(path.parameters[None], index)[0]
        true = _line_of_sight(pursuit) * (-1) ** index
        if end.layout is None:
            # Only azimuths are compared: circles and horns tell little of elevation.
            found, true = unit_vectors(direction_angles(np.array([found, true]))[0], 0.0)
            axis = ("azimuth", "departure_azimuth")[index]
            trials.append((axis, np.eye(3), found, np.array([1.0, -1, 1]), true))
        else:
            flips = zip(_FAR_AXES if index else "xyz", 1 - 2 * np.eye(3), strict=True)
            trials += [(axis, end.layout.axes, found, flip, true) for axis, flip in flips]
    for axis, told, found, flip, true in trials:
        stated, mirrored = (np.linalg.norm(told @ (way - true)) for way in (found, flip * found))
        if min(stated, mirrored) < within < max(stated, mirrored) / 2:
            yield axis, bool(mirrored < stated)


def _radius_scale(pursuit: Pursuit, path: Path) -> float | None:
    """A circle's true radius over the stated one.

    A larger circle that sees every path at a steeper elevation gives exactly the same data, so only
    a path of known elevation tells.
    """
    excess = path.energy / _free_space_energy(pursuit)
    asked, rise = pursuit.settings.refine_radius, abs(_line_of_sight(pursuit)[2])
    in_free_space = 1 / _FREE_SPACE_WITHIN < excess < _FREE_SPACE_WITHIN
    if not (_is_circle(pursuit) and (asked or in_free_space)):
        return None
    tilt = _HEIGHT_ERROR_M / (pursuit.scan.position.distance_m or 0)
    scale = max(path.parameters[COS_ELEVATION] / np.sqrt(1 - rise**2), _least_radius_scale(pursuit))
    doubt = tilt * (rise + tilt / 2) + 4 * _cosine_error(pursuit, path)
    return float(scale) if rise < 0.8 and (asked or abs(scale - 1) > doubt) else 1.0


def _least_radius_scale(pursuit: Pursuit) -> float:
    """The least true radius, over the stated one, at which no strong path passes the horizon."""
    paths = strongest_first(pursuit.residual.paths)
    trusted = [path for path in paths if path.energy > _TRUSTED * paths[0].energy]
    flattest = max(
        trusted, key=lambda p: p.parameters[COS_ELEVATION] - 4 * _cosine_error(pursuit, p)
    )
    return float(flattest.parameters[COS_ELEVATION])


def _cosine_error(pursuit: Pursuit, path: Path) -> float:
    residual, background = pursuit.residual, pursuit.background
    fit = Fitter(residual.steering, residual.without([path]), 0.0).at(starts_of([path]))
    level = background.level_near(path) + background.misfit.total * path.energy / 12
    return float(np.sqrt(fit.variances[0, 1 + COS_ELEVATION] * level))
