"""Sweeps as a file holds them, and the checks that every format shares."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from chansounder import InputError
from chansounder._internal import ComplexArray, FloatArray, IntArray

# 1.6 GB as complex numbers.
MOST_VALUES = 100_000_000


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
    coordinates: Mapping[str, FloatArray] = field(default_factory=dict)
    """Metres per sweep, under the keys of `COORDINATES`, where the antenna was carried about."""
    variables: Mapping[str, Any] = field(default_factory=dict)
    """Whatever else the file names, in lower case."""
    notes: tuple[str, ...] = ()
    """What was assumed, for the user to check."""
    format: str = ""
    held: tuple[str, ...] = ()
    """The name of every column, trace and variable in the source."""
    used: Mapping[str, str] = field(default_factory=dict)
    """Those that were taken, each with what it was taken as. The others are left out."""
    printed_frequencies: Sequence[str] = ()
    point_lines: IntArray | None = None
    sweep_places: Sequence[str] | None = None

    def noting(self, *notes: str) -> "Recording":
        return replace(self, notes=(*self.notes, *notes))

    def using(self, role: str, *names: str) -> "Recording":
        return replace(self, used={**dict.fromkeys(names, role), **self.used})

    def using_variable(self, role: str, key: str) -> "Recording":
        """By a key of `variables`, which lacks the struct's name and the letter case."""
        names = [name for name in self.held if name.rpartition(".")[2].lower() == key]
        return self.using(role, *names[:1])

    def point_place(self, point: int) -> str:
        if self.point_lines is None:
            return f"{self.source}, point {point + 1}"
        return f"{self.source}, line {self.point_lines[point]}"

    def sweep_place(self, row: int) -> str:
        return self.sweep_places[row] if self.sweep_places else f"{self.source}, sweep {row + 1}"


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


def require_same_axis(recording: Recording, frequency_hz: FloatArray, other: object) -> None:
    own = recording.frequency_hz
    assert own is not None
    if len(own) != len(frequency_hz):
        raise InputError(
            f"{recording.point_place(min(len(own) - 1, len(frequency_hz)))}: this sweep has "
            f"{len(own)} frequencies, and {other} has {len(frequency_hz)}. "
            "If one is cut off, remove it; import different sweeps separately."
        )
    step_hz = np.gradient(frequency_hz) if len(own) > 1 else 0.0
    differs = np.abs(own - frequency_hz) > 1e-3 * np.abs(step_hz)
    if differs.any():
        point = int(np.argmax(differs))
        raise InputError(
            f"{recording.point_place(point)}: the frequency is {own[point] / 1e9:.9g} GHz, where "
            f"{other} has {frequency_hz[point] / 1e9:.9g} GHz. Import different sweeps separately."
        )
