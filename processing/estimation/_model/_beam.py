"""An antenna's pattern as a table that the fit can differentiate, and can correct."""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from chansounder import OmniPattern, TablePattern
from chansounder._internal import ComplexArray, FloatArray, Pattern, direction_angles

# -100 dB, the widest range that the fit is asked for.
_NEGLIGIBLE_FIELD = 1e-5
# Cubic interpolation between this many samples a beam width errs by less than -80 dB.
_SAMPLES_PER_WIDTH = 12
# A beam points to the middle of its top decibel.
_TOP_OF_LOBE = 0.8
# Even a wide beam's table must hold the ripple that may be learned.
_COARSEST_RAD = np.radians(1.5)


@dataclass(frozen=True, eq=False)
class Beam:
    """The stated pattern, stretched and corrected by what was learned from the scan."""

    stated: Pattern
    stretch: float = 1.0
    """How many times wider the beam is than stated."""
    correction: ComplexArray | None = None
    """Added to the table. A single row holds at every elevation."""
    scale: float = 1.0

    @property
    def is_omni(self) -> bool:
        return isinstance(self.stated, OmniPattern) and self.correction is None

    @property
    def is_learned(self) -> bool:
        return self.correction is not None or self.stretch != 1

    @cached_property
    def widths(self) -> FloatArray:
        """The half-power widths in azimuth and elevation; infinite where the field never falls."""
        return _extent(self.stated)[0] * self.stretch

    @cached_property
    def axes(self) -> tuple[FloatArray, FloatArray]:
        """The table's azimuths, a whole turn from -pi, and its elevations from pole to pole."""
        step = min(_extent(self.stated)[0].min() / _SAMPLES_PER_WIDTH, _COARSEST_RAD)
        quarter = int(np.ceil(np.pi / 2 / step))
        steps = np.arange(-2 * quarter, 2 * quarter), np.arange(-quarter, quarter + 1)
        return steps[0] * np.pi / 2 / quarter, steps[1] * np.pi / 2 / quarter

    @cached_property
    def reach_rad(self) -> float:
        """The angle off boresight beyond which the field is negligible."""
        stated = min(_extent(self.stated)[1] * self.stretch, np.pi)
        return stated if self.correction is None else np.pi

    @cached_property
    def table(self) -> ComplexArray:
        """The field, elevations by azimuths."""
        field = _sampled(self.stated, self.stretch)
        return field if self.correction is None else (field + self.correction) * self.scale

    def corrected(self, change: ComplexArray) -> "Beam":
        """With this change, at a peak of 1; or at a mean power of 1, if stated as omni."""
        correction = change / self.scale + (0 if self.correction is None else self.correction)
        field = _sampled(self.stated, self.stretch)
        field = field if len(change) > 1 else _level(field)
        power, stated = np.abs(field + correction) ** 2, np.abs(field) ** 2
        if isinstance(self.stated, OmniPattern):
            return replace(self, correction=correction, scale=float(power.mean() ** -0.5))
        # Far from the main lobe, a correction may rest on next to nothing.
        peak = power[stated > stated.max() / 4].max()
        return replace(self, correction=correction, scale=float(np.sqrt(stated.max() / peak)))

    @cached_property
    def squint_rad(self) -> float:
        """How far the learned main lobe lies anticlockwise of the stated one.

        No scan can tell that from a turn of all its paths, so the results are turned back by it.
        """
        if self.correction is None or np.isinf(self.widths[0]):
            return 0.0
        power = np.abs(np.vstack([_level(self.table), _level(_sampled(self.stated, 1.0))])) ** 2
        power *= power[1] > power[1].max() / 10
        lobes = np.maximum(power - _TOP_OF_LOBE * power.max(axis=1, keepdims=True), 0)
        learned, stated = lobes @ np.exp(1j * self.axes[0])
        return float(np.angle(learned * stated.conj()))

    def as_pattern(self) -> TablePattern:
        """The whole table, or the level cut where only that was learned."""
        azimuth, elevation = self.axes[0] - self.squint_rad, self.axes[1]
        if self.correction is not None and len(self.correction) == 1:
            return TablePattern(azimuth, np.zeros(1), _level(self.table))
        return TablePattern(azimuth, elevation, self.table)


def _level(table: ComplexArray) -> ComplexArray:
    return table[[len(table) // 2]]


@lru_cache(maxsize=4)
def _sampled(pattern: Pattern, stretch: float) -> ComplexArray:
    azimuth, elevation = Beam(pattern).axes
    field = np.zeros((len(elevation), len(azimuth)), complex)
    reach = _extent(pattern)[1] * stretch
    rows, columns = np.abs(elevation) <= reach, np.abs(azimuth) <= (reach if reach < 1.5 else 4)
    field[np.ix_(rows, columns)] = pattern.response(
        np.clip(azimuth[columns] / stretch, -np.pi, np.pi),
        np.clip(elevation[rows, None] / stretch, -np.pi / 2, np.pi / 2),
    )
    return field


@lru_cache(maxsize=4)
def _extent(pattern: Pattern) -> tuple[FloatArray, float]:
    """The two half-power widths, and the reach."""
    if isinstance(pattern, OmniPattern):
        return np.full(2, np.inf), np.pi
    off_axis = np.radians(np.arange(0, 180.01, 0.05))
    around = np.radians(np.arange(0, 360, 45))[:, None]
    sideways = np.sin(off_axis) * np.cos(around), np.sin(off_axis) * np.sin(around)
    local = np.stack(np.broadcast_arrays(np.cos(off_axis), *sideways), axis=-1)
    field = np.abs(pattern.response(*direction_angles(local)))
    lit = off_axis[np.any(field > _NEGLIGIBLE_FIELD * field.max(), axis=0)]
    weak = field**2 < field[:, 0].max() ** 2 / 2
    # A cut through the poles comes back down the far side, so only its front half counts.
    weak[2::4] &= off_axis < np.pi / 2
    half = np.where(weak.any(axis=1), off_axis[np.argmax(weak, axis=1)], np.inf)
    return half[[0, 2]] + half[[4, 6]], float(lit.max(initial=0)) + 0.01
