"""A scan as the fit takes it, with the checks that its aperture needs."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from chansounder import SPEED_OF_LIGHT, Geometry, InputError, OmniPattern
from chansounder._internal import BoolArray, End, FloatArray, counted, group_angles
from chansounder.processing.estimation._detectors._beams import (
    BeamDetector,
    Detector,
    DopplerDetector,
)
from chansounder.processing.estimation._detectors._circle import CircleDetector
from chansounder.processing.estimation._detectors._combined import CombinedDetector
from chansounder.processing.estimation._detectors._sectors import SectorDetector
from chansounder.processing.estimation._model._band import FitBand
from chansounder.processing.estimation._model._path import CURVATURE
from chansounder.processing.estimation._model._steering import Steering
from chansounder.processing.estimation._noise import frequency_weights
from chansounder.processing.estimation._settings import EstimatorSettings
from chansounder.processing.estimation._spaces import NEAREST_M
from chansounder.processing.estimation._spaces._circle import CircleSpace
from chansounder.processing.estimation._spaces._doppler import DopplerSpace
from chansounder.processing.estimation._spaces._layout import LayoutSpace
from chansounder.processing.estimation._sweeps import (
    Sweeps,
    far_end_is_ports,
    is_small_matrix,
    spoilt_sweeps,
)
from chansounder.storage import Scan

# Twice the unknowns of a wave's phases around a circle.
_FEWEST_ANGLES = 8
# Beyond this the search outgrows memory, and the size is most likely in the wrong unit.
_MOST_WAVELENGTHS = 400
# An array this small is one antenna, and most likely has its positions in the wrong unit.
_FEWEST_WAVELENGTHS = 0.05
# In wavelengths: a misfit of -60 dB.
_ON_THE_CIRCLE = 1.5e-4
# The share of all pairs of the two ends' states, below which one end's search mistakes the other's.
_LEAST_PAIRS = 0.25
_SAME_SLANT_RAD = np.radians(1)
_INSTEAD = "or estimate delays only, with the method 'delay'."


@dataclass(frozen=True, eq=False)
class Problem:
    scan: Scan
    """Calibrated, with ascending frequencies, and with no geometry if only delays are sought."""
    settings: EstimatorSettings
    sweeps: Sweeps
    spoilt: BoolArray
    weights: FloatArray
    """Of each frequency, up to 1."""

    @staticmethod
    def of(scan: Scan, settings: EstimatorSettings) -> "Problem":
        name = scan.title
        if settings.method == "delay" or is_small_matrix(scan.aperture):
            scan = replace(scan, geometry=Geometry(), pointing=replace(scan.pointing, time_s=None))
        known = np.ones(len(scan.s21), bool)
        for index, end in enumerate(scan.aperture.ends):
            which = name + (", at the far end," if index else "")
            if end.resolves_by == "beam":
                known &= _check_horn(which, scan, end, settings)
            elif not (index and far_end_is_ports(scan.aperture)):
                _check_array(which, end, scan.frequency_hz[-1])
        if scan.aperture.layout is not None and len(scan.aperture.ends) == 1:
            scan = _as_circle(scan)
        weights = frequency_weights(scan.frequency_hz, scan.s21)
        band = FitBand.of(scan.frequency_hz).weighted(weights)
        spoilt = spoilt_sweeps(scan, band, known) & (not settings.plain)
        nearest_m = min(settings.min_distance_m / 2, NEAREST_M)
        sweeps = Sweeps.of(scan, band, known & ~spoilt, nearest_m=nearest_m)
        states = [part.space.rows for part in sweeps.steering.parts]
        if len(sweeps.data) < _LEAST_PAIRS * np.prod(states):
            raise InputError(
                f"{name} has {len(sweeps.data)} sweeps for {states[0]} by {states[1]} states of "
                f"its ends, too few to tell the ends apart. Measure every pair, {_INSTEAD}"
            )
        return Problem(scan, settings, sweeps, spoilt, weights)

    def weighted(self, weights: FloatArray) -> "Problem":
        """The same with other weights in the fit than the frequencies' own."""
        steering = replace(self.sweeps.steering, band=self.sweeps.steering.band.weighted(weights))
        return replace(self, sweeps=replace(self.sweeps, steering=steering))

    @cached_property
    def power_scale(self) -> float:
        """A path's power over its mean in the sweeps, some being cross-polar: 2 with all four."""
        slants_rad = self.scan.aperture.slants_rad
        if np.ptp(slants_rad, axis=0).max() < _SAME_SLANT_RAD:
            return 1.0
        return 1 / max(float(np.mean(np.cos(slants_rad.sum(axis=1)) ** 2)), 0.5)

    def detector(self, steering: Steering) -> Detector:
        if isinstance(steering, DopplerSpace):
            return DopplerDetector(steering)
        if not steering.skew:
            return BeamDetector(steering) if steering.ends else Detector(steering)
        if steering.space_of(0) is not steering:
            return CombinedDetector(steering, [self.detector(p.space) for p in steering.parts])
        curvature = steering.ends[0].size_m / self.settings.min_distance_m
        curvature = min(curvature, steering.limits[1, CURVATURE])
        if isinstance(steering, LayoutSpace):
            return SectorDetector(steering, curvature)
        assert isinstance(steering, CircleSpace)
        return CircleDetector(steering, (np.cos(self.settings.max_elevation_rad), 1.0), curvature)


def _check_horn(name: str, scan: Scan, end: End, settings: EstimatorSettings) -> BoolArray:
    """Returns the sweeps whose pointing is known."""
    if settings.method != "peaks" and isinstance(end.antenna.co_polar, OmniPattern):
        raise InputError(
            f"{name} does not give the horn's pattern. "
            "Give its beam width or pattern file, or use the method 'peaks'."
        )
    known = np.isfinite(end.azimuth_rad)
    for angles in scan.pointing.axes().values():
        known &= np.isfinite(angles) | np.isnan(angles).all()
    if not known.any():
        raise InputError(
            f"{name} does not say where the horn pointed. "
            "Import it with its angles, or use the method 'delay'."
        )
    return known


def _check_array(name: str, end: End, highest_hz: float) -> None:
    if not np.isfinite(end.position_m).all():
        raise InputError(f"{name} has sweeps of unknown azimuth or place. Give each, {_INSTEAD}")
    if (layout := end.layout) is not None:
        noun, size = "element", "positions"
        count, fewest = layout.elements, layout.fewest_elements
        least, most = _FEWEST_WAVELENGTHS, _MOST_WAVELENGTHS // max(layout.dimensions, 1)
    elif np.any(np.abs(end.elevation_rad) > np.radians(1)):
        raise InputError(f"{name} was not turned level, as a circular array is. Scan it as a horn.")
    else:
        noun, size = "angle", "radius"
        count, fewest = len(group_angles(end.azimuth_rad)[0]), _FEWEST_ANGLES
        least, most = 0, _MOST_WAVELENGTHS
    if count < fewest:
        raise InputError(
            f"{name} has {counted(count, f'distinct {noun}')}, and directions need {fewest}. "
            f"Measure more, {_INSTEAD}"
        )
    wavelengths = np.linalg.norm(end.position_m, axis=1).max() * highest_hz / SPEED_OF_LIGHT
    if not least < wavelengths < most:
        raise InputError(
            f"{name} has elements up to {wavelengths:.3g} wavelengths from their centre, which "
            f"must be {least:g} to {most}. Check the units of the {size} and the frequencies."
        )


def _as_circle(scan: Scan) -> Scan:
    """The scan as a circular array's, if it is one: its antenna may then have turned on an arm."""
    end, layout = scan.aperture.ends[0], scan.aperture.layout
    assert layout is not None
    turned = end.position_m[:, 0] + 1j * end.position_m[:, 1]
    radius_m = float(np.abs(turned).mean())
    stray_m = np.hypot(np.abs(turned) - radius_m, end.position_m[:, 2]).max()
    if (
        stray_m * scan.frequency_hz[-1] / SPEED_OF_LIGHT > _ON_THE_CIRCLE
        or layout.elements < _FEWEST_ANGLES
        or layout.side is None
        or layout.side[2] < 0
        or not isinstance(end.antenna.co_polar, OmniPattern)
    ):
        return scan
    geometry = replace(scan.geometry, kind="uca", radius_m=radius_m, side=None)
    pointing = replace(
        scan.pointing, azimuth_rad=np.angle(turned), elevation_rad=None, element_m=None
    )
    return replace(scan, geometry=geometry, pointing=pointing)
