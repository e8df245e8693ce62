"""A recording's frequencies: their unit, their order, and whether they are evenly spaced."""

from collections.abc import Sequence
from dataclasses import replace
from decimal import Decimal, InvalidOperation

import numpy as np

from chansounder import InputError
from chansounder._internal import FloatArray, is_evenly_spaced
from chansounder.storage._readers._import_options import ImportOptions
from chansounder.storage._readers._recording import Recording
from chansounder.storage._text._headers import FREQUENCY, HERTZ

# So few round numbers often lie near some line by chance, as 10, 50 and 100 do.
_FEW_POINTS = 8


def to_hertz(values: FloatArray, name: str) -> tuple[FloatArray, tuple[str, ...]]:
    """Frequencies in the unit that their name gives, or else in the one that their size implies."""
    if unit := FREQUENCY.unit(name):
        return values * HERTZ[unit], ()
    top = np.max(np.abs(values), initial=0)
    if top >= 1e6:
        return values, ()
    unit = "GHz" if top <= 330 else "MHz"
    note = f"{name!r} has no unit, and is taken as {unit}. If it is not, give --frequency-ghz."
    return values * HERTZ[unit.lower()], (note,)


def with_frequency_axis(recording: Recording, options: ImportOptions) -> Recording:
    """The same sweeps on a checked, ascending frequency axis."""
    if options.frequency_hz is not None:
        return _with_given_axis(recording, *options.frequency_hz)
    axis = recording.frequency_hz
    if axis is None or len(axis) < 2:
        pattern = "If it is an antenna pattern, give `--as pattern`. " * bool(recording.angles)
        if recording.format == "arrays" and not pattern:
            pattern = "If it is a path list or a pattern, give --as paths or --as pattern. "
        raise InputError(
            f"{recording.source} has {'no frequency axis' if axis is None else 'one frequency'}. "
            f"{pattern}For a measurement, give the band with --frequency-ghz START STOP."
        )
    offset_hz = (options.carrier_hz or 0.0) if axis.min() < 0 else 0.0
    _check_axis(recording, axis + offset_hz)
    even = _without_rounding(axis, recording.printed_frequencies)
    if moved_hz := np.abs(even - axis).max():
        recording = recording.noting(
            f"The frequencies are rounded in the file, and are made even within that rounding. "
            f"None moves by more than {moved_hz:.3g} Hz."
        )
    recording = replace(recording, frequency_hz=even + offset_hz)
    if axis[0] > axis[-1]:
        recording = _reversed(recording)
    return recording.noting(*_unevenness(recording))


def _reversed(recording: Recording) -> Recording:
    axis, lines = recording.frequency_hz, recording.point_lines
    return replace(
        recording,
        values=recording.values[:, ::-1],
        frequency_hz=None if axis is None else axis[::-1],
        point_lines=None if lines is None else lines[::-1],
    ).noting("The frequencies descend in the file, and are put in ascending order.")


def _unevenness(recording: Recording) -> list[str]:
    axis = recording.frequency_hz
    assert axis is not None
    if is_evenly_spaced(axis):
        return []
    steps = np.diff(axis)
    point = int(np.argmax(np.abs(steps - steps[0]) > 1e-3 * steps[0])) + 1
    note = (
        f"{recording.point_place(point)}: the frequency step changes from {steps[0] / 1e6:.6g} to "
        f"{steps[point - 1] / 1e6:.6g} MHz. The uneven axis is kept as it is."
    )
    if len(axis) >= _FEW_POINTS and is_evenly_spaced(axis, tolerance=0.3):
        ends = f"{axis[0] / 1e9:.12g} {axis[-1] / 1e9:.12g}"
        note += f" If it was swept in even steps, give `--frequency-ghz {ends}`."
    return [note]


def _with_given_axis(recording: Recording, start_hz: float, stop_hz: float) -> Recording:
    if recording.values.shape[1] == 1:
        flat = np.abs(recording.values).repeat(2, axis=1).astype(complex)
        recording = replace(recording, values=flat, magnitude_only=True, point_lines=None)
        recording = recording.noting("There is one level per sweep; it stands for the whole band.")
    axis, own = np.linspace(start_hz, stop_hz, recording.values.shape[1]), recording.frequency_hz
    notes = [note for note in recording.notes if "--frequency-ghz" not in note]
    if own is not None and len(own) == len(axis):
        if own[0] > own[-1]:
            recording, own = _reversed(recording), own[::-1]
            notes.append(recording.notes[-1])
        if not is_evenly_spaced(own, tolerance=0.3):
            raise InputError(
                f"{recording.source} has its own, uneven frequency axis. Drop --frequency-ghz."
            )
        if not np.allclose(own, axis, rtol=1e-9):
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
            "is out of order. Delete it, or tell sweeps apart by an angle, `x_mm` or `sweep` "
            "column."
        )
    if axis.min() < 0:
        raise InputError(f"{recording.source} has negative frequencies. Give --carrier-ghz.")
    if not 1e4 <= axis.max() < 1e14:
        raise InputError(
            f"{recording.source}: the frequencies end at {axis.max():g} Hz, so their unit is "
            "wrong. Correct it, or give --frequency-ghz START STOP."
        )


def _without_rounding(axis: FloatArray, printed: Sequence[str]) -> FloatArray:
    """The even axis that rounds to this one at every point, if there is one; or else this one."""
    even, step = np.linspace(axis[0], axis[-1], len(axis), retstep=True)
    error, digit = axis - even, 1e-7 * abs(step)
    if np.abs(error).max() <= digit:
        return axis
    slack = np.maximum(_last_digit(axis, printed), digit) / 2
    single = axis.astype(np.float32)
    if np.all(np.abs(single - axis) <= slack):  # Analysers compute in single precision, too.
        slack = slack + np.spacing(np.abs(single)).astype(float)
    if slack.max() > abs(step) / (8 if len(axis) >= _FEW_POINTS else 200):
        return axis
    if np.all(np.abs(error) <= slack + digit):
        return even
    from scipy.optimize import minimize_scalar

    # The ends are rounded as well, so the line may need a tilt and a shift.
    along = np.linspace(-1, 1, len(axis))

    def shifts(tilt: float) -> tuple[float, float]:
        return np.max(error - tilt * along - slack), np.min(error - tilt * along + slack)

    best = minimize_scalar(
        lambda tilt: np.subtract(*shifts(tilt)),
        bounds=(-slack.max(), slack.max()),
        method="bounded",
    )
    return even + best.x * along + np.mean(shifts(best.x)) if best.fun <= digit else axis


def _last_digit(axis: FloatArray, printed: Sequence[str]) -> FloatArray:
    """What the last printed digit is worth. A format has so many decimals, or so many digits."""
    try:
        numbers = [Decimal(cell.replace(",", ".")) for cell in printed]
    except InvalidOperation:
        numbers = []
    if len(numbers) != len(axis):
        return np.zeros(len(axis))
    leading = np.array([number.adjusted() for number in numbers])
    last = np.array([number.as_tuple().exponent for number in numbers])
    unit_hz = np.abs(axis).max() / float(max(map(abs, numbers)))
    return unit_hz * 10.0 ** np.maximum(last.min(), leading - np.max(leading - last))
