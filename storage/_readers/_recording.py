"""Sweeps as a file holds them, and the checks of their axis that every format shares."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from decimal import Decimal
from typing import Any

import numpy as np

from chansounder import InputError
from chansounder._internal import ComplexArray, FloatArray, IntArray, is_evenly_spaced
from chansounder.storage._notes import Account, naming
from chansounder.storage._readers._import_options import ImportOptions
from chansounder.storage._readers._states import CONSTANTS, Places
from chansounder.storage._readers._variables import Variables, find_variable, is_numeric, leaf
from chansounder.storage._text._headers import FREQUENCY, HERTZ, Column, words

# 1.6 GB as complex numbers.
MOST_VALUES = 100_000_000
# So few round numbers often lie near some line by chance, as 10, 50 and 100 do.
_FEW_POINTS = 8


@dataclass(eq=False, kw_only=True)
class Recording(Account):
    """A loader gives `variables`, in which `interpret` finds P sweeps or responses of N points."""

    variables: Variables = field(default_factory=dict)
    faults: dict[str, InputError] = field(default_factory=dict)
    """Why a variable is unreadable, which matters only if it is needed."""
    name: str | None = None
    """The position's name, where the source holds several."""
    values: ComplexArray = field(default_factory=lambda: np.empty((0, 0), complex))
    axis: FloatArray = field(default_factory=lambda: np.empty(0))
    """Hertz, or in the time domain seconds. Empty where the file has none."""
    time_domain: bool = False
    magnitude_only: bool = False
    places: Places = field(default_factory=dict)
    printed_axis: np.ndarray | None = None
    point_lines: IntArray | None = None
    sweep_places: Sequence[str] = ()

    @property
    def unused(self) -> Variables:
        return {name: v for name, v in self.variables.items() if name not in self.used}

    def take(self, role: str, *names: str) -> None:
        for name in filter(self.faults.get, names):
            raise self.faults[name]
        super().take(role, *names)

    def find(self, column: Column, kinds: str = "iufU") -> str | None:
        """The name of the unused variable that holds a quantity."""
        return find_variable(self.unused, column, kinds)

    def stored(self, key: str, role: str | None = "description") -> Any:
        """A variable, in any struct and letter case, or None. With a role, it counts as used."""
        column = CONSTANTS.get(key, Column(()))
        for name, value in self.variables.items():
            converts = column.units and column.unit(leaf(name)) and is_numeric(value)
            if converts or "_".join(words(name.rpartition(".")[2])) == key:
                self.take(role or "", *([name] if role else []))
                return value * column.scale(leaf(name)) if converts else value
        return None

    def select_points(self, points: Any) -> None:
        """Of the axis, and what goes with it."""
        for name in ("axis", "point_lines", "printed_axis"):
            if (values := getattr(self, name)) is not None and len(values):
                setattr(self, name, values[points])

    def point_name(self, point: int) -> str:
        lines = self.point_lines
        return f"point {point + 1}" if lines is None else f"line {lines[point]}"

    def point_place(self, point: int) -> str:
        return f"{self.source}, {self.point_name(point)}"

    def sweep_place(self, row: int) -> str:
        return self.sweep_places[row] if self.sweep_places else f"{self.source}, sweep {row + 1}"

    def require_finite(self) -> None:
        for row, point in np.argwhere(wrong := ~np.isfinite(self.values))[:1]:
            sweep = f" of sweep {row + 1}" if len(wrong) > 1 else ""
            raise InputError(
                f"{self.point_place(point)}{sweep} is NaN or infinite ({wrong.sum()} such in "
                "all). Repair them, or remove those sweeps."
            )
        if not self.values.any():
            raise self.error("holds only zeros. Check --parameter or --variable.")

    def require_axis(self, axis: FloatArray, other: object, points: Any = slice(None)) -> None:
        """That this axis, at some of its points, is another sweep's."""
        own = self.axis[points]
        points = np.arange(len(own)) if isinstance(points, slice) else points
        if len(own) != len(axis):
            raise InputError(
                f"{self.point_place(points[: len(axis) + 1][-1])}: this sweep has {len(own)} "
                f"frequencies, and {other} has {len(axis)}. If one is cut off, remove it; import "
                "different sweeps separately."
            )
        step = np.gradient(axis) if len(own) > 1 else 0.0
        for i in np.flatnonzero(np.abs(own - axis) > 1e-3 * np.abs(step))[:1]:
            raise InputError(
                f"{self.point_place(points[i])}: the frequency is {own[i] / 1e9:.9g} GHz, where "
                f"{other} has {axis[i] / 1e9:.9g} GHz. Import different sweeps separately."
            )


def stacked(parts: list[Recording]) -> Recording:
    """The sweeps of several files or traces, which must be alike, as one recording."""
    usual = sorted(parts, key=lambda part: len(part.axis))[len(parts) // 2]
    for part in parts:
        part.require_axis(usual.axis, usual.source.name)
        if part.magnitude_only != usual.magnitude_only or part.places.keys() != usual.places.keys():
            raise part.error("lacks or adds a phase, an angle or a coordinate. Remove the file.")
    return replace(
        usual,
        values=np.vstack([part.values for part in parts]),
        places={key: np.hstack([part.places[key] for part in parts]) for key in usual.places},
        held=[held for part in parts for held in part.held],
        used={key: role for part in parts for key, role in part.used.items()},
        assumed=[n for p in parts for n in p.assumed if p is usual or p.source.name not in n],
        point_lines=None,
        sweep_places=[str(part.source) for part in parts for _ in part.values],
    )


def to_hertz(values: FloatArray, name: str, account: Account) -> FloatArray:
    """Frequencies in the unit that their name gives, or else in the one that their size implies."""
    if FREQUENCY.unit(name) or (top := np.max(np.abs(values), initial=0)) >= 1e6:
        return values * FREQUENCY.scale(name)
    unit = "GHz" if top <= 330 else "MHz"
    text = f"{name!r} has no unit, and is taken as {unit}. If it is not, give --frequency-ghz."
    account.doubt("frequency-unit-assumed", text, unit=unit)
    return values * HERTZ[unit.lower()]


def settle_frequencies(recording: Recording, options: ImportOptions) -> None:
    """Put the sweeps on a checked, ascending frequency axis."""
    if len(recording.axis) > 1 and recording.axis[0] > recording.axis[-1]:
        recording.values = recording.values[:, ::-1]
        recording.select_points(slice(None, None, -1))
        recording.note("axis-changed", "The frequencies descend in the file, and are reversed.")
    if options.frequency_hz is not None:
        _relabel(recording, *options.frequency_hz)
        return
    if len(axis := recording.axis) == 1 and recording.places.keys() & {"time", "elapsed"}:
        _check_axis(recording, axis)
        return
    if len(axis) < 2:
        vectors = (name for name, values in recording.unused.items() if values.ndim == 1)
        named = next((naming(f"frequency={name}") for name in vectors), "--columns")
        raise recording.error(
            f"has no frequency axis. Name it, as with {named}, or give --frequency-ghz START STOP. "
            "For an antenna pattern, give `--as pattern`, and for a path list --as paths."
        )
    offset_hz = (options.carrier_hz or 0.0) if axis.min() < 0 else 0.0
    _check_axis(recording, axis + offset_hz)
    even = _without_rounding(axis, recording.printed_axis)
    recording.axis, steps = even + offset_hz, np.diff(even)
    if moved_hz := float(np.abs(even - axis).max()):
        text = "The frequencies are rounded in the file, and are made even within that rounding."
        recording.note("axis-changed", f"{text} None moves by more than {moved_hz:.3g} Hz.")
    if not is_evenly_spaced(even):
        point = int(np.argmax(np.abs(steps - steps[0]) > 1e-3 * steps[0])) + 1
        text = (
            f"{recording.point_place(point)}: the frequency step changes from {steps[0] / 1e6:.6g} "
            f"to {steps[point - 1] / 1e6:.6g} MHz. The uneven axis is kept as it is."
        )
        if len(axis) >= _FEW_POINTS and is_evenly_spaced(even, tolerance=0.3):
            ends = " ".join(f"{end / 1e9:.12g}" for end in recording.axis[[0, -1]])
            text += f" If it was swept in even steps, give `--frequency-ghz {ends}`."
        recording.note("axis-uneven", text)


def _relabel(recording: Recording, start_hz: float, stop_hz: float) -> None:
    if recording.values.shape[1] == 1:
        recording.values = np.abs(recording.values).repeat(2, axis=1) + 0j
        recording.magnitude_only, recording.point_lines = True, None
        recording.note("no-phase", "There is one level per sweep; it stands for the whole band.")
    own, recording.axis = recording.axis, np.linspace(start_hz, stop_hz, recording.values.shape[1])
    recording.withdraw("frequency-unit-assumed")
    if len(own) > 1 and not is_evenly_spaced(own, tolerance=0.3):
        raise recording.error("has its own, uneven frequency axis. Drop --frequency-ghz.")
    if len(own) > 1 and not np.allclose(own, recording.axis, rtol=1e-9):
        ends = f"{own[0] / 1e9:g} to {own[-1] / 1e9:g} GHz"
        text = f"The given frequencies replace the file's own ({ends}); nothing is cut."
        recording.note("axis-changed", text)


def _check_axis(recording: Recording, axis: FloatArray) -> None:
    for point in np.flatnonzero(~(np.diff(axis, prepend=-np.inf) > 0) | np.isinf(axis))[:1]:
        raise InputError(
            f"{recording.point_place(point)}: {axis[point] / 1e9:.9g} GHz repeats a frequency or "
            "is out of order. Delete it, or add an angle, `x_mm` or `sweep` column."
        )
    if axis[0] < 0:
        raise recording.error("has negative frequencies. Give --carrier-ghz.")
    if not 1e4 <= axis[-1] < 1e14:
        raise recording.error(
            f": the frequencies end at {axis[-1]:g} Hz, so their unit is wrong. Correct it, or "
            "give --frequency-ghz START STOP."
        )


def _without_rounding(axis: FloatArray, printed: Any) -> FloatArray:
    """The even axis that rounds to this one at every point, if there is one; or else this one."""
    even, step = np.linspace(axis[0], axis[-1], len(axis), retstep=True)
    error, digit = axis - even, 1e-7 * step
    if np.abs(error).max() <= digit:
        return axis
    slack = np.maximum(_last_digit(axis, printed), digit) / 2
    single = axis.astype(np.float32)
    if np.all(np.abs(single - axis) <= slack):  # Analysers compute in single precision, too.
        slack = slack + np.spacing(np.abs(single)).astype(float)
    if slack.max() > step / (8 if len(axis) >= _FEW_POINTS else 200):
        return axis
    if np.all(np.abs(error) <= slack + digit):
        return even
    from scipy.optimize import minimize_scalar

    # The ends are rounded as well, so the line may need a tilt and a shift.
    along, bounds = np.linspace(-1, 1, len(axis)), (-slack.max(), slack.max())

    def shifts(tilt: float) -> tuple[float, float]:
        return np.max(error - tilt * along - slack), np.min(error - tilt * along + slack)

    best = minimize_scalar(lambda tilt: np.subtract(*shifts(tilt)), bounds=bounds)
    return even + best.x * along + np.mean(shifts(best.x)) if best.fun <= digit else axis


def _last_digit(axis: FloatArray, printed: Any) -> FloatArray:
    """What the last printed digit is worth. A format has so many decimals, or so many digits."""
    try:
        numbers = sorted(Decimal(cell.replace(",", ".")) for cell in printed)
        unit_hz = np.abs(axis).max() / float(max(map(abs, numbers)))
    except (ArithmeticError, TypeError, ValueError):
        return np.zeros(len(axis))
    leading = np.array([number.adjusted() for number in numbers])
    last = np.array([number.as_tuple().exponent for number in numbers])
    return unit_hz * 10.0 ** np.maximum(last.min(), leading - np.max(leading - last))
