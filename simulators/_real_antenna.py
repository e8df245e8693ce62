"""An antenna as it is, not as the campaign states it: side lobes, a mast and a crooked arm."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from chansounder import SPEED_OF_LIGHT, GaussianPattern, Geometry, OmniPattern, PathTable, Pointing
from chansounder._internal import (
    ComplexArray,
    FloatArray,
    antenna_axes,
    direction_angles,
    directions,
    half_power_widths,
    spherical_wave,
    unit_vectors,
)
from chansounder.acquisition._internal import Flaws
from chansounder.simulators._rig_flaws import port_leak

# Huygens' obliquity factor alone is 131 deg wide, so no aperture gives a beam much wider than this.
_WIDEST_HORN_RAD = np.radians(120)
_UNIFORM_SIDE_LOBE = 0.217234
_LOWEST_SIDE_LOBE_DB = -100
# A polarised pattern changes with frequency no faster than the phase over 30 cm of antenna does.
_PATTERN_RINGING_S = 1e-9


@dataclass(frozen=True, eq=False)
class Pose:
    """An antenna in one sweep."""

    angles_rad: tuple[float, float, float]
    """Azimuth, elevation and roll."""
    axes: FloatArray
    """Rows of unit vectors: ahead, left and up."""
    position_m: FloatArray
    slant_rad: float | None
    """None in a scan that knows nothing of polarisation."""
    port: ComplexArray
    """The V and H of its polarisation."""


class RealAntenna:
    """The scanned end, which has the mast and the arm, or else the `far` one."""

    def __init__(
        self, geometry: Geometry, flaws: Flaws, centre_hz: float, seed: int, *, far: bool
    ) -> None:
        self._stated = stated = geometry.far_antenna if far else geometry.antenna
        self._radius_m = geometry.far_radius_m if far else geometry.radius_m
        self._prefixes = ("departure_", "far_") if far else ("", "")
        self._leak = flaws.cross_polar_db, seed, not far
        self._mast = 0 if far else 10 ** (flaws.mast_db / 20)
        self._mast_s = flaws.mast_distance_m / SPEED_OF_LIGHT
        self._runout_m = 0 if far else flaws.runout_mm * 1e-3
        self._pattern, self._back_lobe = stated.at(centre_hz).co_polar, 0.0
        self._horn: _RectangularAperture | None = None
        self.width_rad = np.pi if stated.pattern == OmniPattern() else np.radians(10)
        """The narrowest detail of its pattern; a guess for a table."""
        self.ringing_s = _PATTERN_RINGING_S * stated.is_polarised + 2 * self._mast_s * bool(
            self._mast
        )
        """The longest delay within it, which bounds how fast it changes with frequency."""
        if isinstance(beam := stated.pattern, GaussianPattern):
            stated_rad = half_power_widths(beam)
            widths = np.minimum(np.multiply(stated_rad, flaws.horn_width_ratio), 2 * np.pi)
            self._pattern, self.width_rad = GaussianPattern(*widths), widths.min()
            self._back_lobe = 10 ** (flaws.horn_back_lobe_db / 20)
            if flaws.horn_side_lobe_db > _LOWEST_SIDE_LOBE_DB and widths.max() <= _WIDEST_HORN_RAD:
                self._horn = _RectangularAperture(widths, flaws.horn_side_lobe_db, centre_hz)
                self.ringing_s += self._horn.size_s.sum() / 2

    def pose(self, pointing: Pointing, facing_rad: FloatArray) -> Pose:
        """In the first row. If it does not turn, it faces this azimuth and elevation."""
        row = {name: values[0] for name, values in pointing.columns().items()}
        angles, end = self._prefixes
        turn = row.get(f"{angles}azimuth_rad", np.nan)
        turn, tilt = facing_rad if np.isnan(turn) else (turn, 0.0)
        tilt, roll = row.get(f"{angles}elevation_rad", tilt), row.get(f"{end}roll_rad", 0.0)
        axes = antenna_axes(turn, tilt, roll)
        if (position_m := row.get(f"{end}element_m")) is None:
            position_m = (self._radius_m + self._runout_m * np.sin(2 * turn)) * axes[0]
            position_m[2] += self._runout_m * np.sin(3 * turn)
        slant, port = None, np.array([1 + 0j, 0])
        if any("slant" in name for name in row):
            slant = row.get(f"{end}slant_rad", 0.0)
            # What leaks in from across its polarisation turns with a roll.
            leak = port_leak(*self._leak, round(np.degrees(slant - roll)))
            port = np.array(
                [np.cos(slant) - leak * np.sin(slant), np.sin(slant) + leak * np.cos(slant)]
            )
        return Pose((turn, tilt, roll), axes, position_m, slant, port)

    def steer(
        self, pose: Pose, paths: PathTable, frequency_hz: FloatArray, carried_m: FloatArray | None
    ) -> tuple[ComplexArray, FloatArray | float]:
        """Its field, as frequencies by paths by V and H, and each path's extra length."""
        columns, prefix = paths.columns(), self._prefixes[0]
        if f"{prefix}azimuth_rad" not in columns:
            return pose.port[None, None], 0.0
        azimuth, elevation = np.nan_to_num(directions(paths, prefix))
        towards = unit_vectors(azimuth, elevation)
        if self._stated.is_polarised:
            # Such a pattern has its own leakage.
            state = azimuth, elevation, pose.angles_rad, pose.slant_rad or 0.0
            fields = np.array([self._stated.at(f).fields(*state) for f in frequency_hz])
            mast = self._past_mast(towards @ pose.axes[0], frequency_hz[:, None])
            fields = fields * mast[..., None]
        else:
            fields = self._field(pose, towards, frequency_hz)[..., None] * pose.port
        curvature = np.nan_to_num(1 / columns.get(f"{prefix}distance_m", np.inf))
        ratio, extra_m = spherical_wave(
            towards @ pose.position_m, np.sum(pose.position_m**2), curvature
        )
        # A carrier's errors count by plane waves, which is exact enough.
        return fields / ratio[:, None], extra_m - (0 if carried_m is None else towards @ carried_m)

    def plane_waves(
        self, pose: Pose, towards: FloatArray, frequency_hz: FloatArray
    ) -> ComplexArray:
        """Its co-polar gain in single precision: frequencies by all these unit vectors."""
        towards = towards.reshape(-1, 3)
        gain = self._field(pose, towards, frequency_hz)
        if pose.position_m.any():
            ahead_s = towards @ (pose.position_m / SPEED_OF_LIGHT).astype(np.float32)
            gain *= phasor(np.outer(frequency_hz.astype(np.float32), ahead_s))
        return gain

    def _field(self, pose: Pose, towards: FloatArray, frequency_hz: FloatArray) -> ComplexArray:
        """Co-polar: frequencies by unit vectors in the room, whose precision it keeps."""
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
            field *= self._past_mast(ahead, column_hz)
        return field

    def _past_mast(self, ahead: FloatArray, column_hz: FloatArray) -> ComplexArray:
        """A wave passes the antenna, reaches the mast behind it, and comes back."""
        return 1 + self._mast * phasor(-column_hz * self._mast_s * (1 + ahead))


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
