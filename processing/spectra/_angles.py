"""Power against angle, and against angle and delay."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from chansounder import Aperture, InputError
from chansounder._internal import ComplexArray, FloatArray, power_to_db
from chansounder.processing.calibration import calibrate
from chansounder.processing.spectra._circular import CircularBeamformer
from chansounder.processing.spectra._delay import DelayTransform, Window, coherent
from chansounder.processing.spectra._pointings import Axis, HornBeamformer, strongest_by_angle
from chansounder.storage import Scan

Method = Literal["auto", "bartlett", "phase-mode", "pointing"]


@dataclass(frozen=True, eq=False)
class AngleDelaySpectrum:
    """Power against azimuth and delay. A lone path that is in focus peaks at its power."""

    azimuth_rad: FloatArray
    delay_s: FloatArray
    power: FloatArray
    """Azimuths by delays."""

    @property
    def power_db(self) -> FloatArray:
        return power_to_db(self.power)


@dataclass(frozen=True, eq=False)
class AngleProfile:
    """Power against one angle, averaged over the band."""

    angle_rad: FloatArray
    power: FloatArray

    @property
    def power_db(self) -> FloatArray:
        return power_to_db(self.power)


def angle_delay_spectrum(
    scan: Scan,
    *,
    method: Method = "auto",
    window: Window = "hann",
    oversample: int = 2,
    max_delay_s: float | None = None,
    elevation_rad: float = 0.0,
    distance_m: float = np.inf,
) -> AngleDelaySpectrum:
    """The spectrum of `calibrate(scan)`.

    - `bartlett`, the default for a circular array, matches the array's or the horn's response.
      An array is focused on `elevation_rad` and `distance_m`.
    - `phase-mode` is the frequency-invariant beamformer with which Cai et al., IEEE Trans. Commun.
      68(9), 2020, section IV-A, locate paths. Its beam is the same across the band, but it assumes
      plane waves, and reads up to 1 dB off.
    - `pointing`, the default for a horn, is the power received at each azimuth.

    Where a horn also tilts, or both ends turn, the strongest of those directions is shown.
    """
    scan = with_angles(coherent(scan))
    transform = DelayTransform(scan.frequency_hz, window, oversample, max_delay_s)
    analyser = SpectrumAnalyser(scan, transform, method, (elevation_rad, distance_m))
    return analyser(scan.s21)


def angle_profile(scan: Scan, *, axis: Axis = "azimuth") -> AngleProfile:
    """A horn's power at each angle of one axis, or a circular array's Bartlett spectrum.

    Magnitudes are enough for a horn. The strongest direction on its other axes is shown.
    """
    scan = with_angles(calibrate(scan))
    if scan.aperture.circle_radius_m and axis == "azimuth" and not scan.magnitude_only:
        array = CircularBeamformer(scan, "bartlett", 0.0, np.inf)
        return AngleProfile(array.azimuth_rad, array.beam_power(array.modes(scan.s21)).mean(axis=1))
    (angle_rad,), power = strongest_by_angle(scan, np.mean(np.abs(scan.s21) ** 2, axis=1), [axis])
    return AngleProfile(angle_rad, power)


def spectrum_methods(aperture: Aperture) -> tuple[Method, ...]:
    """The methods that suit an aperture, its default first."""
    if aperture.circle_radius_m:
        return "bartlett", "phase-mode", "pointing"
    return ("pointing", "bartlett") if aperture.resolves_by_beam else ("pointing",)


def with_angles(scan: Scan) -> Scan:
    """The sweeps whose azimuth is known."""
    known = np.isfinite(scan.pointing.azimuth_rad)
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
    ) -> None:
        methods = spectrum_methods(scan.aperture)
        if method not in ("auto", *methods):
            raise InputError(
                f"Method {method!r} does not suit this scan. Choose from: {', '.join(methods)}."
            )
        self._scan, self._transform = scan, transform
        self._beamformer: CircularBeamformer | HornBeamformer | None = None
        chosen = methods[0] if method == "auto" else method
        if chosen != "pointing" and scan.aperture.circle_radius_m:
            self._beamformer = CircularBeamformer(scan, chosen, *focus)
        elif chosen != "pointing":
            self._beamformer = HornBeamformer(scan)

    def __call__(self, sweeps: ComplexArray) -> AngleDelaySpectrum:
        beamformer, transform = self._beamformer, self._transform
        if beamformer is None:
            received = np.abs(transform(sweeps.astype(np.complex64))) ** 2
            (azimuth_rad,), power = strongest_by_angle(self._scan, received, ["azimuth"])
            return AngleDelaySpectrum(azimuth_rad, transform.delay_s, power)
        if isinstance(beamformer, CircularBeamformer):
            sweeps = beamformer.modes(sweeps)
        power = beamformer.beam_power(transform(sweeps))
        return AngleDelaySpectrum(beamformer.azimuth_rad, transform.delay_s, power)
