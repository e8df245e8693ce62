"""An antenna as it is, not as the campaign states it: side lobes, a mast and a crooked arm."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from chansounder import SPEED_OF_LIGHT, Antenna, GaussianPattern, OmniPattern
from chansounder._internal import ComplexArray, End, FloatArray, direction_angles, unit_vectors
from chansounder.acquisition._internal import Flaws

# Huygens' obliquity factor alone is 131 deg wide, so no aperture gives a beam much wider than this.
_WIDEST_HORN_RAD = np.radians(120)
_UNIFORM_SIDE_LOBE = 0.217234
_LOWEST_SIDE_LOBE_DB = -100


@dataclass(frozen=True)
class Pose:
    """Where an antenna points in one sweep, and where stages have put it."""

    azimuth_rad: float
    elevation_rad: float
    element_m: tuple[float, ...] | None = None

    @property
    def axes(self) -> FloatArray:
        """Rows of unit vectors: ahead, left and up."""
        turn, tilt = self.azimuth_rad, self.elevation_rad
        return unit_vectors([turn, turn + np.pi / 2, turn], [tilt, 0, tilt + np.pi / 2])


class RealAntenna:
    """`mounted` is the scanned end, which has the mast and the arm."""

    def __init__(
        self, stated: Antenna, radius_m: float, flaws: Flaws, centre_hz: float, *, mounted: bool
    ) -> None:
        self.radius_m = radius_m
        self._mast = 10 ** (flaws.mast_db / 20) * mounted
        self._mast_s = flaws.mast_distance_m / SPEED_OF_LIGHT
        self._runout_m = flaws.runout_mm * 1e-3 * mounted
        self._pattern, self._back_lobe = stated.pattern, 0.0
        self._horn: _RectangularAperture | None = None
        self.isotropic = stated.pattern == OmniPattern() and not self._mast
        self.width_rad = np.pi if stated.pattern == OmniPattern() else np.radians(10)
        """The narrowest detail of its pattern; a guess for a table."""
        if isinstance(beam := stated.pattern, GaussianPattern):
            stated_rad = beam.hpbw_rad, beam.elevation_hpbw_rad or beam.hpbw_rad
            widths = np.minimum(np.multiply(stated_rad, flaws.horn_width_ratio), 2 * np.pi)
            self._pattern, self.width_rad = GaussianPattern(*widths), widths.min()
            self._back_lobe = 10 ** (flaws.horn_back_lobe_db / 20)
            if flaws.horn_side_lobe_db > _LOWEST_SIDE_LOBE_DB and widths.max() <= _WIDEST_HORN_RAD:
                self._horn = _RectangularAperture(widths, flaws.horn_side_lobe_db, centre_hz)

    @property
    def ringing_s(self) -> float:
        """The longest delay within `field`, which bounds how fast it changes with frequency."""
        horn_s = 0.0 if self._horn is None else float(self._horn.size_s.sum()) / 2
        return horn_s + 2 * self._mast_s * bool(self._mast)

    def place(self, pose: Pose) -> End:
        """Its phase centre, as an isotropic element."""
        turn, tilt = np.array([pose.azimuth_rad]), np.array([pose.elevation_rad])
        if pose.element_m is not None:
            return End(Antenna(), np.array([pose.element_m]), turn, tilt)
        outwards_m = self.radius_m + self._runout_m * np.sin(2 * turn)
        position_m = outwards_m * unit_vectors(turn, tilt)
        position_m[:, 2] += self._runout_m * np.sin(3 * turn)
        return End(Antenna(), position_m, turn, tilt)

    def field(self, pose: Pose, towards: FloatArray, frequency_hz: FloatArray) -> ComplexArray:
        """Frequencies by directions, which are unit vectors in the room. Keeps their precision."""
        local = towards @ pose.axes.T.astype(towards.dtype)
        ahead, column_hz = local[:, 0], frequency_hz[:, None].astype(towards.dtype)
        field = np.zeros((len(frequency_hz), len(towards)), np.result_type(towards, np.complex64))
        if self._horn is not None:
            field += self._horn.field(local, column_hz)
        elif self._pattern == OmniPattern():
            field += 1
        else:
            field += self._pattern.response(*direction_angles(local))
        if self._back_lobe:
            field += self._back_lobe * ((1 - ahead) / 2) ** 4
        if self._mast:
            # A wave passes the antenna, reaches the mast behind it, and comes back.
            field *= 1 + self._mast * phasor(-column_hz * self._mast_s * (1 + ahead))
        return field


def phasor(turns: FloatArray) -> ComplexArray:
    """exp(j 2 pi turns). In single precision this is many times faster than a complex exp."""
    phase = 2 * np.pi * turns
    result = np.empty(phase.shape, np.result_type(phase, np.complex64))
    result.real, result.imag = np.cos(phase), np.sin(phase)
    return result


class _RectangularAperture:
    """A Huygens source whose illumination is Taylor's one-parameter one in each plane.

    Its size is fixed, so its beam narrows as the frequency rises.
    """

    def __init__(self, widths_rad: FloatArray, side_lobe_db: float, centre_hz: float) -> None:
        # The side lobes are a uniform aperture's whatever the taper, which moves only the peak.
        self._peak = _UNIFORM_SIDE_LOBE / 10 ** (side_lobe_db / 20)
        self._taper: float = brentq(lambda b: _sinc_of_root(np.array(-b)) - self._peak, -1, 50)
        self.size_s = np.array([self._wavelengths(width) for width in widths_rad]) / centre_hz
        """Its width and height, over the speed of light."""

    def field(self, local: FloatArray, column_hz: FloatArray) -> FloatArray:
        ahead, left, up = local.T
        # Behind the aperture there is only what its rim diffracts: the field at grazing, fading.
        grazing = np.where(ahead < 0, np.maximum(np.hypot(left, up), 1e-9), 1)
        width_s, height_s = self.size_s.tolist()
        across = self._space_factor(column_hz * (width_s * left / grazing))
        return across * self._space_factor(column_hz * (height_s * up / grazing)) * (1 + ahead) / 2

    def _space_factor(self, u: FloatArray) -> FloatArray:
        return _sinc_of_root(u * u - self._taper) / self._peak

    def _wavelengths(self, width_rad: float) -> float:
        wanted = np.sqrt(0.5) / ((1 + np.cos(width_rad / 2)) / 2)
        null = np.sqrt(1 + self._taper)
        u = brentq(lambda u: self._space_factor(np.array(u)) - wanted, 0, null)
        return float(u / np.sin(width_rad / 2))


def _sinc_of_root(square: FloatArray) -> FloatArray:
    """sin(pi x) / (pi x), given x squared, which may be negative."""
    x = np.pi * np.sqrt(np.abs(square)) + 1e-12
    return np.where(square < 0, np.sinh(x * (square < 0)), np.sin(x)) / x
