"""An antenna's pattern as a table that the fit can differentiate, and can correct."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from chansounder import OmniPattern, TablePattern
from chansounder._internal import (
    ComplexArray,
    FloatArray,
    ScalarPattern,
    direction_angles,
    wrap_angle,
)
from chansounder.processing.estimation._rig._rig import LearnedAntenna

# -100 dB, the widest range that the fit is asked for.
_NEGLIGIBLE_FIELD = 1e-5
# Cubic interpolation between this many samples a beam width errs by less than -80 dB.
_SAMPLES_PER_WIDTH = 12
# A beam points to the middle of its top decibel.
_TOP_OF_LOBE = 0.8
# A uniform aperture's half-power width, in wavelengths over its size; and how many widths out it
# is followed.
_UNIFORM_WIDTH, _APERTURE_WIDTHS = 0.886, 5.0
# Even a wide beam's table must hold the ripple that may be learned.
_COARSEST_RAD = np.radians(1.5)


@dataclass(frozen=True, eq=False)
class Beam:
    """The stated pattern, stretched and corrected by what was learned from the scan."""

    stated: ScalarPattern
    learned: LearnedAntenna = LearnedAntenna()  # noqa: RUF009 (frozen)

    @property
    def is_omni(self) -> bool:
        return isinstance(self.stated, OmniPattern) and self.learned.lobes is None

    @cached_property
    def widths(self) -> FloatArray:
        """The half-power widths in azimuth and elevation; infinite where the field never falls."""
        return _extent(self.stated)[0] * self.learned.stretch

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
        reach = (
            _extent(self.stated)[1] * self.learned.stretch * (1 + 2 * any(self.learned.aperture))
        )
        return min(reach, np.pi) if self.learned.lobes is None else np.pi

    @cached_property
    def table(self) -> ComplexArray:
        """The field, elevations by azimuths."""
        if self.learned.lobes is None:
            return self._smooth
        return (self._smooth + self._correction) * self.scale

    @cached_property
    def _smooth(self) -> ComplexArray:
        field = _sampled(self.stated, self.learned.stretch)
        if not any(self.learned.aperture):
            return field
        share, taper, flare, roundness = self.learned.aperture
        square, rounded = _aperture(self.stated, self.learned.stretch)
        uniform, edges = square + roundness * (rounded - square)
        return field + share * (uniform + complex(taper, flare) * edges - field)

    @cached_property
    def scale(self) -> float:
        """What keeps the stated peak; or a mean power of 1, if it was stated as omni."""
        if self.learned.lobes is None:
            return 1.0
        field = self._smooth if len(self.learned.lobes) > 1 else _level(self._smooth)
        power, stated = np.abs(field + self._correction) ** 2, np.abs(field) ** 2
        if isinstance(self.stated, OmniPattern):
            return float(power.mean() ** -0.5)
        # Far from the main lobe, a correction may rest on next to nothing.
        return float(np.sqrt(stated.max() / power[stated > stated.max() / 4].max()))

    @cached_property
    def change(self) -> float:
        """The most power by which its field differs from the stated one."""
        return float(np.abs(self.table - _sampled(self.stated, 1.0)).max() ** 2)

    @cached_property
    def _correction(self) -> ComplexArray:
        assert self.learned.lobes is not None
        up, across = self.learned.lobes.shape
        azimuth, elevation = self.axes
        upward = lobe_shapes(elevation if up > 1 else np.zeros(1), up)
        return upward @ self.learned.lobes @ lobe_shapes(azimuth, across).T

    @cached_property
    def squint_rad(self) -> float:
        """How far the learned main lobe lies anticlockwise of the stated one.

        No scan can tell that from a turn of all its paths, so the results are turned back by it.
        """
        if self.learned.lobes is None or np.isinf(self.widths[0]):
            return 0.0
        power = np.abs(np.vstack([_level(self.table), _level(_sampled(self.stated, 1.0))])) ** 2
        power *= power[1] > power[1].max() / 10
        lobes = np.maximum(power - _TOP_OF_LOBE * power.max(axis=1, keepdims=True), 0)
        learned, stated = lobes @ np.exp(1j * self.axes[0])
        return float(np.angle(learned * stated.conj()))

    def as_pattern(self) -> TablePattern:
        """The whole table, or the level cut where only that was learned."""
        azimuth, elevation = self.axes[0] - self.squint_rad, self.axes[1]
        if self.learned.lobes is not None and len(self.learned.lobes) == 1:
            return TablePattern(azimuth, np.zeros(1), _level(self.table))
        return TablePattern(azimuth, elevation, self.table)


def lobe_shapes(angle_rad: FloatArray, count: int) -> FloatArray:
    """Overlapping Gaussians around a whole turn, along a new last axis. A single one is flat."""
    apart = wrap_angle(angle_rad[..., None] * count / (2 * np.pi) - np.arange(count), count)
    return np.exp(-np.minimum((count > 1) * apart**2 / (2 * 0.8**2), 40))


def _level(table: ComplexArray) -> ComplexArray:
    return table[[len(table) // 2]]


@lru_cache(maxsize=4)
def _sampled(pattern: ScalarPattern, stretch: float) -> ComplexArray:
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
def _aperture(pattern: ScalarPattern, stretch: float) -> tuple[FloatArray, FloatArray]:
    """A uniform aperture's field, and what a cosine taper adds: if square, and if round.

    Those are the first two terms of Woodward's series. Far side lobes move with frequency and are
    no aperture's, so they are faded out.
    """
    (azimuth, elevation), widths = Beam(pattern).axes, _extent(pattern)[0] * stretch
    places, fade = [], 1.0
    for angle, width in zip((elevation[:, None], azimuth), widths[::-1], strict=True):
        sine = np.sin(np.clip(angle, -np.pi / 2, np.pi / 2))
        places.append(_UNIFORM_WIDTH / 2 * sine / np.sin(width / 2))
        fade = fade * np.exp(-((angle / min(_APERTURE_WIDTHS * width, (np.pi + width) / 2)) ** 4))
    (up, up_edges), (across, across_edges), rounded = (
        np.array([np.sinc(u), np.sinc(u - 1) + np.sinc(u + 1)])
        for u in (*places, np.hypot(*places))
    )
    return np.array([up * across, up * across_edges + up_edges * across]) * fade, rounded * fade


@lru_cache(maxsize=4)
def _extent(pattern: ScalarPattern) -> tuple[FloatArray, float]:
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
