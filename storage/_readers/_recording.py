"""Sweeps as a file holds them, and the checks that every format shares."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from chansounder import InputError
from chansounder._arrays import ComplexArray, FloatArray, IntArray
from chansounder._band import is_evenly_spaced
from chansounder.storage._readers._import_options import ImportOptions
from chansounder.storage._text import _headers

MOST_VALUES = 100_000_000

ANGLE_COLUMNS = {
    "azimuth": _headers.AZIMUTH,
    "elevation": _headers.ELEVATION,
    "zenith": _headers.ZENITH,
    "theta": _headers.Column(("theta",), _headers.ANGLES, "deg"),
    "departure_azimuth": _headers.DEPARTURE_AZIMUTH,
    "departure_elevation": _headers.DEPARTURE_ELEVATION,
    "departure_zenith": _headers.DEPARTURE_ZENITH,
}
TIME = _headers.Column((*_headers.DELAY.names, "time", "t"), _headers.SECONDS)


@dataclass(frozen=True, eq=False, kw_only=True)
class Recording:
    """P sweeps, or impulse responses, of N points each."""

    source: Path
    values: ComplexArray
    name: str | None = None
    """The position's name, where the source holds several."""
    frequency_hz: FloatArray | None = None
    delay_s: FloatArray | None = None
    time_domain: bool = False
    magnitude_only: bool = False
    angles: Mapping[str, FloatArray] = field(default_factory=dict)
    """Radians per sweep, under the keys of `ANGLE_COLUMNS`."""
    variables: Mapping[str, Any] = field(default_factory=dict)
    """Whatever else the file names, in lower case."""
    notes: tuple[str, ...] = ()
    """What was assumed, for the user to check."""
    point_lines: IntArray | None = None
    sweep_places: Sequence[str] | None = None

    def noting(self, *notes: str) -> "Recording":
        return replace(self, notes=(*self.notes, *notes))

    def point_place(self, point: int) -> str:
        if self.point_lines is None:
            return f"{self.source}, point {point + 1}"
        return f"{self.source}, line {self.point_lines[point]}"

    def sweep_place(self, row: int) -> str:
        return self.sweep_places[row] if self.sweep_places else f"{self.source}, sweep {row + 1}"


def to_hertz(values: FloatArray, name: str) -> tuple[FloatArray, tuple[str, ...]]:
    """Frequencies in the unit that their name gives, or else in the one that their size implies."""
    if unit := _headers.FREQUENCY.unit(name):
        return values * _headers.HERTZ[unit], ()
    top = np.max(np.abs(values), initial=0)
    if top >= 1e6:
        return values, ()
    unit = "GHz" if top <= 330 else "MHz"
    note = f"{name!r} has no unit, and is taken as {unit}. If it is not, give --frequency-ghz."
    return values * _headers.HERTZ[unit.lower()], (note,)


def require_finite(recording: Recording) -> None:
    wrong = ~np.isfinite(recording.values)
    if wrong.any():
        row, point = np.unravel_index(np.argmax(wrong), wrong.shape)
        sweep = f" of sweep {row + 1}" if len(wrong) > 1 else ""
        raise InputError(
            f"{recording.point_place(int(point))}{sweep} is NaN or infinite ({wrong.sum()} such "
            "in all). Repair them, or remove those sweeps."
        )
    if not recording.values.any():
        raise InputError(f"{recording.source} holds only zeros. Check --parameter or --variable.")


def with_frequency_axis(recording: Recording, options: ImportOptions) -> Recording:
    """The same sweeps on a checked, ascending frequency axis."""
    if options.frequency_hz is not None:
        return _with_given_axis(recording, *options.frequency_hz)
    axis = recording.frequency_hz
    if axis is None or len(axis) < 2:
        raise InputError(
            f"{recording.source} has {'no frequency axis' if axis is None else 'one frequency'}. "
            "Give the band with --frequency-ghz START STOP."
        )
    axis = axis + (options.carrier_hz or 0.0) if axis.min() < 0 else axis
    _check_axis(recording, axis)
    if axis[0] > axis[-1]:
        lines = None if recording.point_lines is None else recording.point_lines[::-1]
        recording = replace(recording, values=recording.values[:, ::-1], point_lines=lines)
        axis = axis[::-1]
    recording = replace(recording, frequency_hz=(axis := _without_rounding(axis)))
    if is_evenly_spaced(axis):
        return recording
    steps = np.diff(axis)
    point = int(np.argmax(np.abs(steps - steps[0]) > 1e-3 * steps[0])) + 1
    return recording.noting(
        f"{recording.point_place(point)}: the frequency step changes from {steps[0] / 1e6:.6g} to "
        f"{steps[point - 1] / 1e6:.6g} MHz. The uneven axis is kept as it is."
    )


def _with_given_axis(recording: Recording, start_hz: float, stop_hz: float) -> Recording:
    if recording.values.shape[1] == 1:
        flat = np.abs(recording.values).repeat(2, axis=1).astype(complex)
        recording = replace(recording, values=flat, magnitude_only=True, point_lines=None)
        recording = recording.noting("There is one level per sweep; it stands for the whole band.")
    axis, own = np.linspace(start_hz, stop_hz, recording.values.shape[1]), recording.frequency_hz
    notes = [note for note in recording.notes if "--frequency-ghz" not in note]
    if own is not None and len(own) == len(axis):
        if own[0] > own[-1]:
            recording, own = replace(recording, values=recording.values[:, ::-1]), own[::-1]
        if not is_evenly_spaced(own, tolerance=0.3):
            raise InputError(
                f"{recording.source} has its own, uneven frequency axis. Drop --frequency-ghz."
            )
        if not np.allclose(own, axis, rtol=1e-6):
            ends = f"{own[0] / 1e9:g} to {own[-1] / 1e9:g} GHz"
            notes.append(f"The given frequencies replace the file's own ({ends}); nothing is cut.")
    return replace(recording, frequency_hz=axis, notes=tuple(notes))


def _check_axis(recording: Recording, axis: FloatArray) -> None:
    if not np.isfinite(axis).all():
        place = recording.point_place(int(np.argmin(np.isfinite(axis))))
        raise InputError(f"{place}: the frequency is not a finite number. Correct it.")
    backward = np.diff(axis) * (1 if np.median(np.diff(axis)) >= 0 else -1) <= 0
    if backward.any():
        point = int(np.argmax(backward)) + 1
        raise InputError(
            f"{recording.point_place(point)}: {axis[point] / 1e9:.9g} GHz repeats a frequency or "
            "is out of order. Delete it, or tell sweeps apart by an angle or `sweep` column."
        )
    if axis.min() < 0:
        raise InputError(f"{recording.source} has negative frequencies. Give --carrier-ghz.")
    if not 1e4 <= axis.max() < 1e14:
        raise InputError(
            f"{recording.source}: the frequencies end at {axis.max():g} Hz, so their unit is "
            "wrong. Correct it, or give --frequency-ghz START STOP."
        )


def _without_rounding(axis: FloatArray) -> FloatArray:
    """An even axis that was printed with few digits, or kept in single precision, made even."""
    even, step = np.linspace(axis[0], axis[-1], len(axis), retstep=True)
    units = (10.0**power for power in range(9, -1, -1) if 10.0**power <= step / 4)
    digit = next((u for u in units if np.abs(axis / u - np.round(axis / u)).max() < 1e-4), 0.0)
    allowed = min(max(digit, 1.2e-7 * axis[-1]), step / 4)
    return even if 1e-7 * step < np.abs(axis - even).max() <= allowed else axis


def require_same_axis(recording: Recording, frequency_hz: FloatArray, other: object) -> None:
    own = recording.frequency_hz
    assert own is not None
    if len(own) != len(frequency_hz):
        raise InputError(
            f"{recording.point_place(min(len(own) - 1, len(frequency_hz)))}: this sweep has "
            f"{len(own)} frequencies, and {other} has {len(frequency_hz)}. "
            "If one is cut off, remove it; import different sweeps separately."
        )
    differs = np.abs(own - frequency_hz) > 1e-3 * np.abs(np.gradient(frequency_hz))
    if differs.any():
        point = int(np.argmax(differs))
        raise InputError(
            f"{recording.point_place(point)}: the frequency is {own[point] / 1e9:.9g} GHz, where "
            f"{other} has {frequency_hz[point] / 1e9:.9g} GHz. Import different sweeps separately."
        )
