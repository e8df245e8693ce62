"""Antenna patterns from CSV, MATLAB, NumPy and MSI files."""

from pathlib import Path
from typing import Any

import numpy as np

from chansounder import Antenna, InputError
from chansounder._internal import BoolArray, ComplexArray, FloatArray, IntArray, power_to_db, quoted
from chansounder.storage._formats import format_of
from chansounder.storage._notes import Account, import_options_elsewhere, listed, warn
from chansounder.storage._patterns import _pattern_grid
from chansounder.storage._patterns._msi import DIPOLE_GAIN_DBI, read_msi
from chansounder.storage._patterns._pattern_samples import Samples, read_samples
from chansounder.storage._readers import _traces
from chansounder.storage._readers._import_options import ImportOptions
from chansounder.storage._text._headers import look_like_radians, words
from chansounder.storage._text._table import write_table


def read_pattern(path: str | Path, *, frequency_hz: float | None = None) -> Antenna:
    """Read an antenna's pattern. What is assumed or left out is told in a warning.

    Args:
        path: A table, a workbook, an array file or an MSI file.
        frequency_hz: Of several frequencies, the nearest to this is taken; by default the middle
            one.

    Returns:
        The antenna, with its pattern relative to its peak. The gain is 0 dBi unless the file gives
        one.
    """
    with import_options_elsewhere():
        antenna, account = read_pattern_file(Path(path), ImportOptions(pattern_hz=frequency_hz))
    warn(Path(path), account.notes)
    return antenna


def read_pattern_file(path: Path, options: ImportOptions) -> tuple[Antenna, Account]:
    account = Account(format_of(path))
    with np.errstate(all="ignore"):
        if account.format == "msi":
            gain_dbi, *cuts = read_msi(path)
            fields = [(np.radians(angle), 10 ** (level / 20) + 0j) for angle, level in cuts]
            pattern = _pattern_grid.from_cuts(fields[0], fields[1], str(path), account.assumed)
            account.format, account.used = "MSI", {"HORIZONTAL": "level", "VERTICAL": "level"}
            return Antenna(gain_dbi, pattern), account
        if account.format not in ("arrays", "table", "workbook"):
            raise InputError(
                f"{path} holds sweeps, and no pattern. Give a table of angle and gain."
            )
        antenna = _from_samples(read_samples(path, options, account), path, options, account)
    if abs(antenna.response(0.0, 0.0)) < 0.5:
        azimuth, elevation = np.degrees(_pattern_grid.peak_direction(antenna.pattern))
        account.assumed.append(
            f"The peak lies at azimuth {azimuth:.4g} and elevation {elevation:.4g} deg, and is "
            "left there. Boresight is 0 and 0."
        )
    return antenna, account


def write_pattern(path: Path, antenna: Antenna) -> None:
    """Write a table pattern as CSV, in the form that `read_pattern` reads."""
    pattern: Any = antenna.pattern
    azimuth, elevation = np.meshgrid(pattern.azimuth_rad, pattern.elevation_rad)
    columns = {
        "azimuth_deg": np.degrees(azimuth),
        "elevation_deg": np.degrees(elevation),
        "gain_dbi": antenna.gain_dbi + power_to_db(np.abs(pattern.field) ** 2),
        "phase_deg": np.angle(pattern.field, deg=True),
    }
    write_table(path, {n: np.round(v, 10).ravel() + 0.0 for n, v in columns.items()}, "pattern")


def _from_samples(
    cuts: list[Samples], path: Path, options: ImportOptions, account: Account
) -> Antenna:
    cut = np.repeat(np.arange(len(cuts)), [len(next(iter(c.parts.values()))) for c in cuts])
    axes = _joined_axes(cuts, account)
    axes |= {"azimuth": -axes["azimuth"]} if options.clockwise and "azimuth" in axes else {}
    field, scale = _field(cuts, path, account)
    kept = _one_frequency(axes.pop("frequency", np.full(len(cut), np.nan)), options, account)
    peak = np.nanmax(np.abs(field[kept]), initial=0)
    if not 0 < peak < np.inf:
        raise InputError(f"{path}: the pattern is zero or not finite. Correct its values.")
    present = [cuts[index] for index in np.unique(cut[kept])]
    planes = {own.plane: own for own in present if len(set(own.axes) - {"frequency"}) == 1}
    if len(present) == 2 and set(planes) == {"horizontal", "vertical"}:
        pair = []
        for own in (planes["horizontal"], planes["vertical"]):
            rows, (key,) = kept & (cut == cuts.index(own)), set(own.axes) - {"frequency"}
            pair.append((key, axes[key][rows], field[rows]))
        pattern = _pattern_grid.from_planes(pair[0], pair[1], str(path), account.assumed)
    else:
        angles = {key: values[kept] for key, values in axes.items()}
        _require_distinct(present, angles, cut[kept], path, account.format)
        lines = np.hstack(
            [c.lines for c in cuts if c.lines is not None] or [np.arange(len(cut)) + 1]
        )
        word = "value" if account.format == "arrays" else "line"
        pattern = _pattern_grid.from_samples(
            angles,
            field[kept] / peak,
            str(path),
            lambda i: f"{path}, {word} {lines[kept][i]}",
            account.assumed,
        )
    peak_db = round(float(20 * np.log10(peak)), 10)
    gain_dbi = {
        "relative": 0.0,
        "gain": max(peak_db, 0.0),
        "dbi": peak_db,
        "dbd": peak_db + DIPOLE_GAIN_DBI,
    }[scale]
    if (stated := cuts[0].stated_gain_dbi) is not None:
        gain_dbi = stated
    return Antenna(gain_dbi, pattern)


def _joined_axes(cuts: list[Samples], account: Account) -> dict[str, FloatArray]:
    """End to end, with NaN where a cut lacks an axis."""
    bare = [cut.axes[key] for cut in cuts for key in cut.unitless]
    in_radians = bool(bare) and look_like_radians(np.degrees(np.hstack(bare)))
    if in_radians:
        account.assumed.append("Angles without a unit and within 2 pi are taken as radians.")

    def values(cut: Samples, key: str) -> FloatArray:
        own = cut.axes.get(key, np.full(len(next(iter(cut.parts.values()))), np.nan))
        return np.degrees(own) if in_radians and key in cut.unitless else own

    keys = dict.fromkeys(key for cut in cuts for key in cut.axes)
    return {key: np.hstack([values(cut, key) for cut in cuts]) for key in keys}


def _field(cuts: list[Samples], path: Path, account: Account) -> tuple[ComplexArray, str]:
    """The complex field of all cuts end to end, and what its level is counted from."""
    trace = cuts[0].names
    if any(cut.names.keys() != trace.keys() for cut in cuts):
        names = listed(name for cut in cuts for name in cut.names.values())
        raise InputError(
            f"{path}: {names} differ in unit or in phase. Name them alike with --columns."
        )
    parts = {name: np.hstack([cut.parts[part] for cut in cuts]) for part, name in trace.items()}
    level = _traces.parts_of(trace)[0]
    said = " ".join(words(level))
    scale = next((word for word in ("dbi", "dbd", "gain") if word in said), "relative")
    scale = "gain" if scale == "relative" and "directivity" in said else scale
    if scale == "gain" and ("real" in trace or np.iscomplexobj(parts[level])):
        scale = "relative"
    elif scale == "gain" and "linear" in trace:  # A gain is a ratio of powers.
        parts[level] = np.sqrt(parts[level])
    elif scale == "gain" and "db" not in trace and not np.any(parts[level] < 0):
        meanings = ("gain_dbi", "gain_linear", "amplitude_linear")
        choices = " or ".join(f"`--columns {quoted(f'{name}={level}')}`" for name in meanings)
        raise InputError(f"{path}: the gain has no unit. Give {choices}.")
    field, _, notes = _traces.assemble(trace, parts.__getitem__, path)
    account.assumed += notes
    return field, scale


def _one_frequency(frequency_hz: FloatArray, options: ImportOptions, account: Account) -> BoolArray:
    held = np.unique(frequency_hz[np.isfinite(frequency_hz)])
    if not len(held):
        return np.ones(len(frequency_hz), bool)
    wanted = options.pattern_hz or held[(len(held) - 1) // 2]
    taken = held[np.argmin(np.abs(held - wanted))]
    if len(held) > 1:
        account.assumed.append(
            f"Of {len(held)} frequencies from {held[0] / 1e9:g} to {held[-1] / 1e9:g} GHz, "
            f"{taken / 1e9:g} GHz is taken{'' if options.pattern_hz else '; see --pattern-ghz'}."
        )
    if abs(taken / wanted - 1) > 0.1:
        account.assumed.append(f"The pattern is for {taken / 1e9:g} GHz, not {wanted / 1e9:g} GHz.")
    return (frequency_hz == taken) | np.isnan(frequency_hz)


def _require_distinct(
    cuts: list[Samples], angles: dict[str, FloatArray], cut: IntArray, path: Path, format: str
) -> None:
    """Cuts that share their directions are different patterns, or do not say their plane."""
    directions = np.array(list(angles.values()))
    if len(cuts) > 1 and (
        np.isnan(directions).any() or np.unique(directions, axis=1).shape[1] < 0.75 * len(cut)
    ):
        flag = "--variable" if format == "arrays" else "--parameter"
        label = cuts[0].label or _traces.parts_of(cuts[0].names)[0]
        raise InputError(
            f"{path} has several cuts ({listed((c.label for c in cuts), 12)}) that do not say in "
            f"which plane they lie. Choose one, as in `{flag} {quoted(label)}`, or name the "
            "plane's angle with --columns phi_deg=X."
        )
