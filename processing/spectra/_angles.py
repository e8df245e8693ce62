"""Power against angle, and against angle and delay."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from chansounder import Aperture, InputError
from chansounder._internal import ComplexArray, FloatArray, IntArray, power_to_db
from chansounder.processing.calibration import calibrate
from chansounder.processing.spectra._any_array import ArrayBeamformer, mean_beam_power
from chansounder.processing.spectra._circular import CircularBeamformer
from chansounder.processing.spectra._delay import DelayTransform, Window, coherent
from chansounder.processing.spectra._pointings import Axis, HornBeamformer, strongest_by_angle
from chansounder.storage import Scan

Method = Literal["auto", "bartlett", "phase-mode", "pointing"]


class _Spectrum:
    power: FloatArray

    @property
    def power_db(self) -> FloatArray:
        """`power` in decibels."""
        return power_to_db(self.power)


@dataclass(frozen=True, eq=False)
class AngleDelaySpectrum(_Spectrum):
    """Power against one angle and delay. A lone path that is in focus peaks at its power."""

    azimuth_rad: FloatArray
    """Ascending; NaN where the rows are elevations."""
    delay_s: FloatArray
    power: FloatArray
    """Angles by delays."""
    elevation_rad: FloatArray | None = None
    """Ascending, where the rows are elevations."""

    @property
    def angle_rad(self) -> FloatArray:
        """Each row's azimuth, or elevation."""
        return self.azimuth_rad if self.elevation_rad is None else self.elevation_rad


@dataclass(frozen=True, eq=False)
class AngleProfile(_Spectrum):
    """Power against one angle, averaged over the band."""

    angle_rad: FloatArray
    power: FloatArray


@dataclass(frozen=True, eq=False)
class DirectionSpectrum(_Spectrum):
    """Power against azimuth and elevation. A lone path that is in focus peaks at its power."""

    azimuth_rad: FloatArray
    elevation_rad: FloatArray
    power: FloatArray
    """Azimuths by elevations; NaN on the side of a line or a plane where no wave is reported."""


def angle_delay_spectrum(
    scan: Scan,
    *,
    method: Method = "auto",
    window: Window = "hann",
    oversample: int = 2,
    max_delay_s: float | None = None,
    elevation_rad: float = 0.0,
    distance_m: float = np.inf,
    axis: Axis | None = None,
) -> AngleDelaySpectrum:
    """Power against one angle and delay. Of the directions that share the angle, the strongest.

    Args:
        scan: It is calibrated first, and needs phase.
        method: `bartlett`, the default for arrays, matches the array's or the horn's response.
            `pointing`, the default for a horn, is the power received at each azimuth.
            `phase-mode` is the frequency-invariant beamformer for circular arrays of Cai et al.,
            IEEE Trans. Commun. 68(9), 2020, section IV-A. Its beam is the same across the band,
            but it assumes plane waves, and reads up to 1 dB off.
        window: The taper across the band.
        oversample: Delays per resolution cell.
        max_delay_s: The last delay; by default, the sweep's unambiguous range.
        elevation_rad: Where a circular array is focused. Any other searches all elevations.
        distance_m: Where an array is focused.
        axis: `azimuth` or, for an array of element positions, `elevation`. That is the default
            for a line that tells no azimuths.

    Returns:
        The spectrum. That of a line or a plane covers only the side that its layout reports.
    """
    scan = with_angles(coherent(scan))
    transform = DelayTransform(scan.frequency_hz, window, oversample, max_delay_s)
    return SpectrumAnalyser(scan, transform, method, (elevation_rad, distance_m), axis)(scan.s21)


def angle_profile(scan: Scan, *, axis: Axis = "azimuth") -> AngleProfile:
    """A horn's power at each angle of one axis, or an array's Bartlett spectrum.

    Args:
        scan: It is calibrated first. Magnitudes are enough for a horn.
        axis: The angle. Of the directions that share one, the strongest is taken.

    Returns:
        The mean power over the band, at ascending angles.
    """
    scan = with_angles(calibrate(scan))
    if scan.aperture.layout is not None:
        _require_axis(scan.aperture, axis)
        grid, power = mean_beam_power(scan, np.inf)
        angle_rad, row, vector = grid.rows(axis)
        return AngleProfile(angle_rad, _strongest_of_each(row, power[vector])[1])
    if scan.aperture.circle_radius_m and axis == "azimuth" and not scan.magnitude_only:
        ring = CircularBeamformer(scan, "bartlett", 0.0, np.inf)
        return AngleProfile(ring.azimuth_rad, ring.beam_power(scan.s21).mean(axis=1))
    (angle_rad,), power = strongest_by_angle(scan, np.mean(np.abs(scan.s21) ** 2, axis=1), [axis])
    return AngleProfile(angle_rad, power)


def direction_spectrum(scan: Scan, *, distance_m: float = np.inf) -> DirectionSpectrum:
    """The Bartlett spectrum of an array of element positions, averaged over the band.

    Args:
        scan: It is calibrated first, and needs phase.
        distance_m: Where the array is focused.

    Returns:
        The power at every degree of azimuth and elevation. A line's shows its cones.
    """
    grid, power = mean_beam_power(with_angles(calibrate(scan)), distance_m)
    return DirectionSpectrum(*grid.map(power))


def _strongest_of_each(row: IntArray, power: FloatArray) -> tuple[IntArray, FloatArray]:
    """The distinct values of the ascending `row`, and the largest power of each."""
    rows, starts = np.unique(row, return_index=True)
    return rows, np.array([part.max(axis=0) for part in np.split(power, starts[1:])])


def spectrum_methods(aperture: Aperture) -> tuple[Method, ...]:
    """The methods that suit an aperture, its default first."""
    if aperture.layout is not None:
        return ("bartlett",)
    if aperture.circle_radius_m:
        return "bartlett", "phase-mode", "pointing"
    return ("pointing", "bartlett") if aperture.resolves_by_beam else ("pointing",)


def spectrum_axes(aperture: Aperture) -> tuple[Axis, ...]:
    """The angles that an angle-delay spectrum can run along, its default first."""
    layout = aperture.layout
    if layout is None or not layout.dimensions or not layout.tells_elevation:
        return ("azimuth",)
    # A line that reports waves as from above has only the two azimuths of its ends.
    if layout.dimensions == 1 and not (
        layout.tells_azimuth and abs(layout.directions(np.zeros(1))[2]) < 0.5
    ):
        return ("elevation",)
    return "azimuth", "elevation"


def _require_axis(aperture: Aperture, axis: str) -> None:
    if axis not in (axes := spectrum_axes(aperture)):
        raise InputError(f"This spectrum has no {axis!r} axis. Choose from: {', '.join(axes)}.")


def with_angles(scan: Scan) -> Scan:
    """The sweeps whose azimuth is known or, in an array of element positions, whose place is."""
    element_m = scan.pointing.element_m
    known = np.isfinite(scan.pointing.azimuth_rad if element_m is None else element_m.sum(axis=1))
    if not known.any():
        raise InputError(
            f"Position {scan.position.name!r}, band {scan.band!r} has no angles. Use "
            "`delay_profile`, or import the data with its azimuths."
        )
    return scan if known.all() else scan.select(known)


class SpectrumAnalyser:
    """Spectra of any sweeps taken as one scan's were, such as its residual."""

    def __init__(
        self,
        scan: Scan,
        transform: DelayTransform,
        method: Method = "auto",
        focus: tuple[float, float] = (0.0, np.inf),
        axis: Axis | None = None,
    ) -> None:
        aperture = scan.aperture
        if method not in ("auto", *(methods := spectrum_methods(aperture))):
            raise InputError(
                f"Method {method!r} does not suit this scan. Choose from: {', '.join(methods)}."
            )
        self.axis = axis or spectrum_axes(aperture)[0]
        _require_axis(aperture, self.axis)
        self._scan, self._transform = scan, transform
        self._beamformer: Any = None
        chosen = methods[0] if method == "auto" else method
        if aperture.layout is not None:
            self._beamformer = ArrayBeamformer(scan, transform, focus[1])
            self._rows = self._beamformer.grid.rows(self.axis)
        elif chosen != "pointing" and aperture.circle_radius_m:
            self._beamformer = CircularBeamformer(scan, chosen, *focus)
        elif chosen != "pointing":
            self._beamformer = HornBeamformer(scan)

    def __call__(self, sweeps: ComplexArray) -> AngleDelaySpectrum:
        beamformer, transform = self._beamformer, self._transform
        if isinstance(beamformer, ArrayBeamformer):
            return self.with_directions(sweeps)[0]
        if beamformer is None:
            received = np.abs(transform(sweeps.astype(np.complex64))) ** 2
            (azimuth_rad,), power = strongest_by_angle(self._scan, received, ["azimuth"])
        else:
            azimuth_rad, power = beamformer.azimuth_rad, beamformer.beam_power(sweeps, transform)
        return AngleDelaySpectrum(azimuth_rad, transform.delay_s, power)

    def with_directions(self, sweeps: ComplexArray) -> tuple[AngleDelaySpectrum, DirectionSpectrum]:
        """For an array of element positions: also each direction at its strongest delay."""
        (angle_rad, row, vector), delay_s = self._rows, self._transform.delay_s
        strongest, peaks = np.zeros((len(angle_rad), len(delay_s)), np.float32), []
        for first, power in self._beamformer.beam_power(sweeps):
            peaks.append(power.max(axis=1))
            if (pairs := (vector >= first) & (vector < first + len(power))).any():
                rows, most = _strongest_of_each(row[pairs], power[vector[pairs] - first])
                strongest[rows] = np.maximum(strongest[rows], most)
        spectrum = AngleDelaySpectrum(angle_rad, delay_s, strongest)
        if self.axis == "elevation":
            spectrum = AngleDelaySpectrum(angle_rad * np.nan, delay_s, strongest, angle_rad)
        return spectrum, DirectionSpectrum(*self._beamformer.grid.map(np.hstack(peaks)))
