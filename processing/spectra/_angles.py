"""Power against angle, and against angle and delay."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from chansounder import SPEED_OF_LIGHT, Aperture, Diagnostic, InputError
from chansounder._internal import ComplexArray, End, FloatArray, IntArray
from chansounder.processing.calibration._calibrate import calibrate, is_thinned
from chansounder.processing.spectra._any_array import ArrayBeamformer, DirectionGrid
from chansounder.processing.spectra._circular import CircularBeamformer
from chansounder.processing.spectra._delay import DelayTransform, Powers, Window, coherent
from chansounder.processing.spectra._pointings import Axis, HornBeamformer, strongest_by_angle
from chansounder.processing.spectra._states import States, end_of, mean_power
from chansounder.storage import Scan

Method = Literal["auto", "bartlett", "phase-mode", "pointing"]
# Of the other end's elements, or of the moments. A mean of so many is steady to about 1 dB.
_MOST_SNAPSHOTS = 16
_SPARSE = Diagnostic(
    "elements-missing",
    "The scan took only some of the elements, so each path also shows, more weakly, in other "
    "directions. The estimated paths allow for that.",
)


@dataclass(frozen=True, eq=False)
class AngleDelaySpectrum(Powers):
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
class AngleProfile(Powers):
    """Power against one angle, averaged over the band."""

    angle_rad: FloatArray
    power: FloatArray


@dataclass(frozen=True, eq=False)
class DirectionSpectrum(Powers):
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

    An array's spectra add up in power over the polarisations and the other end's pointings. They
    are averaged over up to 16 of the other end's elements, or of the moments of a scan over time.
    A scan that ended at a depth lacks sweeps, which raises an array's side lobes, and rules out
    `phase-mode` and a horn's `bartlett`.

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
            for a line that tells no azimuths. `departure_` before either takes the far end.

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
    end = end_of(scan.aperture, axis)
    if end.layout is not None:
        analyser, power = _mean_beam_power(scan, axis, np.inf)
        angle_rad, row, vector = analyser.rows
        return AngleProfile(angle_rad, _strongest_of_each(row, power[vector])[1])
    if end.circle_radius_m and axis.endswith("azimuth") and not scan.magnitude_only:
        analyser, power = _mean_beam_power(scan, axis, np.inf)
        return AngleProfile(analyser.parts[0][2].azimuth_rad, power)
    (angle_rad,), power = strongest_by_angle(scan, mean_power(scan.s21), [axis])
    return AngleProfile(angle_rad, power)


def direction_spectrum(scan: Scan, *, distance_m: float = np.inf) -> DirectionSpectrum:
    """The Bartlett spectrum of an array of element positions, averaged over the band.

    Args:
        scan: It is calibrated first, and needs phase.
        distance_m: Where the array is focused.

    Returns:
        The power at every degree of azimuth and elevation. A line's shows its cones.
    """
    _require_elements(scan, scan.aperture.near)
    analyser, power = _mean_beam_power(with_angles(calibrate(scan)), None, distance_m)
    return DirectionSpectrum(*analyser.grid.map(power))


def _mean_beam_power(
    scan: Scan, axis: Axis | None, distance_m: float
) -> tuple["SpectrumAnalyser", FloatArray]:
    """The power in each of an array's beams, averaged over the band."""
    if scan.magnitude_only:
        raise InputError(
            f"{scan.title} has magnitudes only, and an "
            "array tells directions by phase. Import complex data."
        )
    transform = DelayTransform(scan.frequency_hz, "none", 1)
    analyser = SpectrumAnalyser(scan, transform, "bartlett", (0.0, distance_m), axis)
    means = [share * array.band_power(scan.s21[rows]) for rows, share, array in analyser.parts]
    return analyser, np.sum(means, axis=0)


def _require_elements(scan: Scan, end: End) -> None:
    if end.layout is None or not end.layout.dimensions:
        raise InputError(
            f"{scan.title} has no array of two or more "
            "elements with their positions. Use `delay_profile`, or measure more."
        )


def _strongest_of_each(row: IntArray, power: FloatArray) -> tuple[IntArray, FloatArray]:
    """The distinct values of the ascending `row`, and the largest power of each."""
    rows, starts = np.unique(row, return_index=True)
    return rows, np.array([part.max(axis=0) for part in np.split(power, starts[1:])])


def spectrum_methods(scan: Scan, axis: str = "azimuth") -> tuple[Method, ...]:
    """The methods that suit the end with this angle, its default first.

    Phase modes alias between missing elements, and a horn's beams peak falsely in its gaps.
    """
    end = end_of(aperture := scan.aperture, axis)
    if end.layout is not None:
        return ("bartlett",)
    if end.circle_radius_m:
        return (
            ("bartlett", "pointing") if is_thinned(scan) else ("bartlett", "phase-mode", "pointing")
        )
    steerable = end is aperture.near and end.resolves_by and not is_thinned(scan)
    return ("pointing", "bartlett") if steerable else ("pointing",)


def spectrum_axes(aperture: Aperture) -> tuple[Any, ...]:
    """The angles that an angle-delay spectrum can run along, its default first."""
    far = _own_axes(aperture.far) if aperture.far.resolves_by else ()
    return *_own_axes(aperture.near), *(f"departure_{axis}" for axis in far)


def _own_axes(end: End) -> tuple[str, ...]:
    layout = end.layout
    if layout is None or not layout.dimensions or not layout.tells_elevation:
        return ("azimuth",)
    # A line that reports waves as from above has only the two azimuths of its ends.
    if layout.dimensions == 1 and not (
        layout.tells_azimuth and abs(layout.directions(np.zeros(1))[2]) < 0.5
    ):
        return ("elevation",)
    return "azimuth", "elevation"


def with_angles(scan: Scan) -> Scan:
    """The sweeps whose azimuth is known or, in an array of element positions, whose place is."""
    element_m = scan.pointing.element_m
    known = np.isfinite(scan.pointing.azimuth_rad if element_m is None else element_m.sum(axis=1))
    if not known.any():
        raise InputError(
            f"{scan.title} has no angles. Use "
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
        states = States(scan)
        axes = spectrum_axes(aperture := states.aperture)
        self.axis = axis or axes[0]
        if self.axis not in axes:
            raise InputError(f"This spectrum has no {axis!r} axis. Choose from: {', '.join(axes)}.")
        if method not in ("auto", *(methods := spectrum_methods(scan, self.axis))):
            raise InputError(
                f"Method {method!r} does not suit this scan. Choose from: {', '.join(methods)}."
            )
        self._scan, self._transform, self.end = scan, transform, end_of(aperture, self.axis)
        chosen, end, hz = methods[0] if method == "auto" else method, self.end, scan.frequency_hz
        self.notes = (_SPARSE,) if is_thinned(scan) and end.resolves_by == "phase" else ()
        if end.layout is not None:
            _require_elements(scan, end)
            self.grid = DirectionGrid(end.layout, SPEED_OF_LIGHT / hz[-1])
            self.rows = self.grid.rows(self.axis.removeprefix("departure_"))

        def beamformer(rows: IntArray) -> Any:
            if end.layout is not None:
                return ArrayBeamformer(end[rows], self.grid.vectors, transform, focus[1])
            if end.circle_radius_m:
                return CircularBeamformer(end[rows], hz, chosen, focus)
            return HornBeamformer(scan.select(rows))

        snapshots = () if chosen == "pointing" else states.snapshots(end, _MOST_SNAPSHOTS)
        self.parts = [(rows, share, beamformer(rows)) for rows, share in snapshots]

    def __call__(self, sweeps: ComplexArray) -> AngleDelaySpectrum:
        transform = self._transform
        if self.end.layout is not None:
            return self.with_directions(sweeps)[0]
        if not self.parts:
            received = np.abs(transform(sweeps.astype(np.complex64))) ** 2
            (azimuth_rad,), power = strongest_by_angle(self._scan, received, [self.axis])
            return AngleDelaySpectrum(azimuth_rad, transform.delay_s, power)
        beams = sum(share * own.beam_power(sweeps[at], transform) for at, share, own in self.parts)
        return AngleDelaySpectrum(
            self.parts[0][2].azimuth_rad, transform.delay_s, np.asarray(beams)
        )

    def with_directions(self, sweeps: ComplexArray) -> tuple[AngleDelaySpectrum, DirectionSpectrum]:
        """For an array of element positions: also each direction at its strongest delay."""
        (angle_rad, row, vector), delay_s = self.rows, self._transform.delay_s
        total = np.zeros((len(angle_rad), len(delay_s)), np.float32)
        peaks = np.zeros(len(self.grid.vectors))
        for own, share, beamformer in self.parts:
            strongest = np.zeros_like(total)
            for first, power in beamformer.beam_power(sweeps[own]):
                peaks[first : first + len(power)] += share * power.max(axis=1)
                if (pairs := (vector >= first) & (vector < first + len(power))).any():
                    rows, most = _strongest_of_each(row[pairs], power[vector[pairs] - first])
                    strongest[rows] = np.maximum(strongest[rows], most)
            total += share * strongest
        spectrum = AngleDelaySpectrum(angle_rad, delay_s, total)
        if self.axis.endswith("elevation"):
            spectrum = AngleDelaySpectrum(angle_rad * np.nan, delay_s, total, angle_rad)
        return spectrum, DirectionSpectrum(*self.grid.map(peaks))
