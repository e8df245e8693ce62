"""Path lists in MATLAB, NumPy and HDF5 files, as one table."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.dtypes import StringDType
from numpy.typing import NDArray

from chansounder import InputError
from chansounder._internal import power_to_db
from chansounder.storage._notes import Account
from chansounder.storage._readers._array_files import load_variables
from chansounder.storage._readers._import_options import ImportOptions
from chansounder.storage._readers._records import Record, as_named, find_records, heads, within
from chansounder.storage._readers._variables import Variables, describe, without_indices
from chansounder.storage._text._headers import DELAY, PHASE, POWER
from chansounder.storage._text._table import TextTable, table_of


def read_path_arrays(path: Path, options: ImportOptions, account: Account) -> TextTable:
    """Each cell, struct or matrix row is a position, unless it holds a single path."""
    every = load_variables(path, stack=False)
    chosen = within(every, options.variable, path)
    variables = as_named(chosen, options.columns, path)
    records = find_records(variables, _is_delay)
    # A delay that stands above the lists is something else, such as that of a cable.
    above = {head for record in records for head in heads(record.name)[:-1]}
    above |= {""} if len(records) > 1 else set()
    records = [record for record in records if record.name not in above or _delays(record).ndim]
    if not records:
        raise InputError(
            f"{path} holds {describe(variables)}, and no delays of a known name. Name a path's "
            "fields, or number a matrix's columns: --columns delay_ns=X,azimuth_deg=Y,power_db=Z."
        )
    # The items of the innermost list are paths if none holds several, and else positions.
    single = all(_delays(record).ndim == 0 for record in records)
    depth = max(record.name.count("{") for record in records)
    parts = [
        _columns(record, single and record.name.count("{") == depth, options.sweep_axis, account)
        for record in records
    ]
    names = dict.fromkeys(name for part in parts for name in part)
    count = [len(part["position"]) for part in parts]
    table = table_of(
        path,
        {
            name: np.hstack(
                [
                    _text(part.get(name, np.full(n, "")))
                    for part, n in zip(parts, count, strict=True)
                ]
            )
            for name in names
        },
    )
    taken = {
        record.sources[key]
        for record, part in zip(records, parts, strict=True)
        for key in part
        if key in record.sources
    }
    rest = map(without_indices, (*variables, *(name for name in every if name not in chosen)))
    return replace(table, left_out=tuple(name for name in rest if name not in taken))


def _text(values: NDArray[Any]) -> NDArray[Any]:
    if values.dtype.kind == "f" and np.all(np.abs(values) < 1e15) and not np.any(values % 1):
        values = values.astype(int)  # MATLAB's counts are floats, and may become names.
    return (values.astype(float) if values.dtype.kind in "bf" else values).astype(StringDType())


def _is_delay(name: str, values: NDArray[Any]) -> bool:
    return values.dtype.kind in "iuf" and DELAY.match(name) is not None


def _delays(record: Record) -> NDArray[Any]:
    names = [name for name, values in record.fields.items() if _is_delay(name, values)]
    return record.fields[names[DELAY.find(names) or 0]]


def _columns(record: Record, single: bool, axis: int | None, account: Account) -> Variables:
    """The fields that have a value for each path, for each position, or for the whole record."""
    shape = _delays(record).shape
    along = len(shape) - 1 if axis is None or not 0 <= axis < len(shape) else axis
    places = (*shape[:along], *shape[along + 1 :])
    if len(shape) > 1 and axis is None:
        account.assumed.append("Each row of the delays is taken as a position; see --sweep-axis.")
    name = re.sub(r"\{[\d,]+\}$", "", record.name) if single else record.name
    labels = [" ".join([name, *(str(i + 1) for i in place)]) for place in np.ndindex(places)]
    names = np.array(
        [re.sub(r"^(?=\d)", "p", "-".join(re.findall(r"\w+", n))) for n in labels], str
    )
    columns = {}
    for key, values in record.fields.items():
        if places and values.shape == places:
            values = np.expand_dims(values, along)
        elif values.dtype == object or (values.ndim and values.shape != shape):
            continue
        spread = np.broadcast_to(values, shape)
        columns[key] = (np.moveaxis(spread, along, -1) if shape else spread).ravel()
    columns = _with_level(columns, record, account)
    columns.setdefault("position", names.repeat(shape[along] if shape else 1))
    return _without_padding(columns, account)


def _with_level(columns: Variables, record: Record, account: Account) -> Variables:
    """A complex amplitude as power and phase."""
    complex_ones = [name for name, values in columns.items() if values.dtype.kind == "c"]
    real_ones = {name: values for name, values in columns.items() if name not in complex_ones}
    chosen = POWER.find(complex_ones)
    if chosen is None and (len(complex_ones) != 1 or POWER.find(list(real_ones)) is not None):
        return real_ones
    name = complex_ones[chosen or 0]
    amplitude = columns[name].astype(complex)
    if name == "a" and {"tau", "carrier_hz"} <= set(real_ones):
        # Sionna's coefficients are at baseband, so the carrier's phase is taken out again.
        amplitude *= np.exp(2j * np.pi * columns["tau"].astype(float) * columns["carrier_hz"])
    account.used[record.sources[name]] = "complex amplitude"
    rest = {k: v for k, v in real_ones.items() if not (POWER.match(k) or PHASE.match(k))}
    level = np.where(amplitude == 0, -np.inf, power_to_db(np.abs(amplitude) ** 2))
    return {**rest, "power_db": level, "phase_rad": np.angle(amplitude)}


def _without_padding(columns: Variables, account: Account) -> Variables:
    """Lists of unequal length are filled up with NaN, or with paths of no power."""
    numeric = [name for name, values in columns.items() if values.dtype.kind in "iuf"]
    delay = columns[numeric[DELAY.find(numeric) or 0]]
    empty = np.isnan(delay)
    if (index := POWER.find(numeric)) is not None:
        level = columns[numeric[index]]
        # Among powers in dB, a 0 at delay 0 is the first path of a normalised list.
        empty |= np.isneginf(level) | ((level == 0) & (delay == 0) & np.any(level > 0))
    if empty.any():
        account.assumed.append("Entries without a delay or without power are taken as padding.")
    return {name: values[~empty] for name, values in columns.items()}
