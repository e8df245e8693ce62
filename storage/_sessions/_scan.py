"""A scan in memory."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from chansounder import Aperture, Band, Geometry, InputError, Pointing, Position, Quality
from chansounder._internal import (
    BoolArray,
    ComplexArray,
    FloatArray,
    IntArray,
    optional_module,
)
from chansounder.storage._sessions._motion import Motion
from chansounder.storage._sessions._stored import RENAMED, motion_in_degrees

# The values that describe each sweep, with what a sweep has until it is told otherwise.
ROW_DEFAULTS: dict[str, Any] = {
    "done": np.True_,
    "repeat": np.uint16(0),
    "time_s": np.float64("nan"),
    "snr_db": np.float64("nan"),
    "flags": np.uint16(0),
    "retries": np.uint16(0),
}


@dataclass(frozen=True, eq=False)
class Calibration:
    """A sweep through a known attenuator in place of the antennas."""

    through: ComplexArray
    """F values. With `chain`, one such row for each chain."""
    attenuation_db: float = 0.0
    chain: IntArray | None = None
    """Where ports or switch states have cables of their own: each sweep's row of `through`."""

    @property
    def per_sweep(self) -> ComplexArray:
        """The through of each sweep, in a shape that broadcasts against `s21`."""
        return self.through if self.chain is None else self.through[self.chain]

    def __getitem__(self, rows: Any) -> "Calibration":
        return self if self.chain is None else replace(self, chain=self.chain[rows])


@dataclass(frozen=True, eq=False, kw_only=True)
class Scan:
    """One position in one band: P sweeps of F frequencies. Trust only the rows marked `done`."""

    frequency_hz: FloatArray
    s21: ComplexArray
    pointing: Pointing
    """As read back from the positioners."""
    geometry: Geometry = field(default_factory=Geometry)
    position: Position = field(default_factory=lambda: Position("p01"))
    band: str = "band"
    commanded: Pointing | None = None
    done: BoolArray = field(default=ROW_DEFAULTS["done"])
    repeat: IntArray = field(default=ROW_DEFAULTS["repeat"])
    """Counts the sweeps of one pointing from 0."""
    time_s: FloatArray = field(default=ROW_DEFAULTS["time_s"])
    """Unix time at the end of each sweep."""
    snr_db: FloatArray = field(default=ROW_DEFAULTS["snr_db"])
    flags: IntArray = field(default=ROW_DEFAULTS["flags"])
    """`Quality` bits."""
    retries: IntArray = field(default=ROW_DEFAULTS["retries"])
    scan_flags: Quality = field(default=Quality(0))
    feedback: ComplexArray | None = None
    """The fibre's feedback trace, P x F."""
    feedback_reference: ComplexArray | None = None
    calibration: Calibration | None = None
    """Still to be applied. None for data that is already calibrated, or never will be."""
    magnitude_only: bool = False
    """True when the source had no phase, so that `s21` holds magnitudes."""
    metadata: Mapping[str, Any] = field(default_factory=dict)
    """Instrument identities, settings as read back, or the source of an import. JSON values."""
    motion: Motion | None = None
    """For sweeps taken while the antenna turned. `pointing` is then the middle of each, and every
    frequency of `s21` belongs to another angle, until `calibrate` has put them on one grid."""
    depth_db: float | None = None
    """For a scan that ended without its last sweeps, since it had no need of them: how far below
    the strongest its paths were known by then."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "frequency_hz", np.asarray(self.frequency_hz, dtype=float))
        object.__setattr__(self, "s21", np.asarray(self.s21, dtype=complex))
        shape = (len(self.pointing), len(self.frequency_hz))
        if self.s21.shape != shape:
            raise InputError(
                f"s21 has shape {self.s21.shape}, but there are {shape[0]} pointings and "
                f"{shape[1]} frequencies. Give one row per pointing."
            )
        if self.calibration is not None:
            _require_fitting(self.calibration, *shape)
        if shape[1]:
            middle_hz = (self.frequency_hz.min() + self.frequency_hz.max()) / 2
            object.__setattr__(self, "geometry", self.geometry.at(middle_hz))
        for name, default in ROW_DEFAULTS.items():
            values = np.asarray(getattr(self, name), dtype=default.dtype)
            object.__setattr__(self, name, np.broadcast_to(values, shape[:1]).copy())

    @property
    def frequency_band(self) -> Band:
        """The frequency axis as a `Band`."""
        first, last = self.frequency_hz[[0, -1]]
        return Band(self.band, float(first), float(last), len(self.frequency_hz))

    @property
    def title(self) -> str:
        """Its position and band, as a message begins with them."""
        return f"Position {self.position.name!r}, band {self.band!r}"

    @property
    def planned(self) -> Pointing:
        """Each sweep's state as it was commanded, or else as it was stored."""
        return self.commanded or self.pointing

    @property
    def aperture(self) -> Aperture:
        """Where the antennas stood and pointed in each sweep, and what that resolves."""
        return Aperture.of(self.geometry, self.pointing, self.position)

    def select(self, rows: Any) -> "Scan":
        """The same scan with only some of its sweeps.

        Args:
            rows: A slice, a mask or a list of rows.

        Returns:
            The scan. An array keeps the point that its delays refer to.
        """
        names = ("s21", "pointing", "commanded", "feedback", "motion", "calibration", *ROW_DEFAULTS)
        present = {name: getattr(self, name) for name in names}
        return replace(self, **{name: v[rows] for name, v in present.items() if v is not None})

    def to_xarray(self) -> Any:
        """An xarray Dataset over `sweep` and `frequency_hz`, with `pointing` as coordinates.

        `s21` is as stored, and NaN in the sweeps that are not done. `pointing.time_s` is
        named `elapsed_s`.
        """
        grid = ("sweep", "frequency_hz")
        variables = {
            "s21": (grid, np.where(self.done[:, None], self.s21, np.nan)),
            **{name: ("sweep", getattr(self, name)) for name in ROW_DEFAULTS},
            "feedback": (grid, self.feedback),
            "feedback_reference": ("frequency_hz", self.feedback_reference),
        }
        attributes = {
            "position": self.position.name,
            "scenario": self.position.scenario,
            "band": self.band,
            "geometry": self.geometry.kind,
            "radius_m": self.geometry.radius_m,
            "magnitude_only": int(self.magnitude_only),
        }
        if self.calibration is not None:
            attributes["calibration_attenuation_db"] = self.calibration.attenuation_db
            through = self.calibration.per_sweep
            variables["calibration_through"] = (grid[-through.ndim :], through)
        if self.motion is not None:
            attributes["motion"] = "continuous"
            variables |= {name: ("sweep", v) for name, v in motion_in_degrees(self.motion).items()}
        columns = {RENAMED.get(name, name): v for name, v in self.pointing.columns().items()}
        for name in [name for name in columns if name.endswith("_m")]:
            columns |= zip((f"{name[:-1]}{x}_m" for x in "xyz"), columns.pop(name).T, strict=True)
        return optional_module("xarray").Dataset(
            {name: pair for name, pair in variables.items() if pair[1] is not None},
            {"frequency_hz": self.frequency_hz, **{n: ("sweep", v) for n, v in columns.items()}},
            attributes,
        )

    def __repr__(self) -> str:
        return (
            f"<Scan {self.position.name!r}, band {self.band!r}: {self.geometry.kind}, "
            f"{int(self.done.sum())} of {len(self.done)} sweeps x {len(self.frequency_hz)} points"
            f"{'' if self.motion is None else ', in motion'}>"
        )


def _require_fitting(calibration: Calibration, sweeps: int, points: int) -> None:
    shape, chain = np.shape(calibration.through), calibration.chain
    fits = shape == (points,)
    if chain is not None:
        known = np.isin(chain, range(shape[0])).all()
        fits = shape[1:] == (points,) and np.shape(chain) == (sweeps,) and bool(known)
    if not fits:
        raise InputError(
            f"The calibration has shape {shape}, and s21 {sweeps, points}. Give one value for "
            "each frequency; or several such rows, and in `chain` the row of each sweep."
        )
