"""An array file's variables, with the items of cells and arrays named by angle stacked."""

import math
from collections import defaultdict
from dataclasses import replace

import numpy as np

from chansounder.storage._readers import _variables as named
from chansounder.storage._readers._array_files import load_variables
from chansounder.storage._readers._import_options import ImportOptions
from chansounder.storage._readers._recording import Recording
from chansounder.storage._readers._tables import from_tables
from chansounder.storage._readers._variables import Variables, find_variable, is_numeric, leaf
from chansounder.storage._text._headers import FREQUENCY, TIME, split_labels
from chansounder.storage._text._table import table_of


def load_arrays(recording: Recording, options: ImportOptions) -> list[Recording]:
    variables = load_variables(recording.source)
    if item := named.index_of(options.variable or ""):
        variables = {
            named.indexed(named.family(name), named.index_of(name)[len(item) :]): values
            for name, values in variables.items()
            if named.index_of(name)[: len(item)] in (item, ())
        }
    variables = _stacked_items(variables)
    if name := _table_matrix(variables, options):
        columns = named.split_matrices({name: variables.pop(name)}, options.columns)
        table = table_of(recording.source, {leaf(key): v for key, v in columns.items()})
        recording.format, recording.held = f"columns of {name!r}", list(variables)
        return from_tables([replace(table, has_header=False)], recording, options)
    variables = named.as_named(variables, options.columns, recording)
    recording.variables = variables if options.variable else _stacked_labels(variables)
    recording.held += recording.variables
    return [recording]


def _stacked_items(variables: Variables) -> Variables:
    """The items of a cell or a struct array as one array, where their shapes agree."""
    families: dict[str, Variables] = defaultdict(dict)
    for name, values in variables.items():
        families[named.family(name)][name] = values
    stacked: Variables = {}
    for family, items in families.items():
        grid = named.index_of(list(items)[-1])
        alike = len({(values.shape, is_numeric(values)) for values in items.values()}) == 1
        if grid and alike and math.prod(grid) == len(items):
            whole = np.stack(list(items.values()))
            items = {family: whole.reshape(grid + whole.shape[1:]).squeeze()}
        stacked |= items
    return stacked


def _stacked_labels(variables: Variables) -> Variables:
    """Arrays named like `S21_az0` and `S21_az10` as one, with their angles."""
    names = [name for name, values in variables.items() if values.size > 1 and is_numeric(values)]
    rests, labels = split_labels([name.replace(".", " ") for name in names])
    groups: dict[str, dict[tuple[float, ...], str]] = defaultdict(dict)
    for name, rest, *place in zip(names, rests, *labels.values(), strict=True):
        if place and np.isfinite(place).all():
            groups[".".join(rest.split()) or "data"][tuple(place)] = name
    places, stacked = sorted(next(iter(groups.values()), ())), dict(variables)
    for rest, own in groups.items():
        shapes = {variables[name].shape for name in own.values()}
        if sorted(own) != places or len(shapes) > 1 or rest in variables:
            return variables
        stacked[rest] = np.stack([stacked.pop(own[place]) for place in places])
    angles = dict(zip(labels, np.array(places).T, strict=True))
    return variables if any(map(FREQUENCY.match, labels)) else stacked | angles


def _table_matrix(variables: Variables, options: ImportOptions) -> str | None:
    """A matrix whose columns the user names, or whose first one is plainly the frequency."""
    matrices = [name for name, v in variables.items() if v.ndim == 2 and v.size and is_numeric(v)]
    matrices = [name for name in matrices if named.is_named(name, options.variable or name)]
    name = max(matrices, key=lambda name: variables[name].size, default=None)
    if name is None or named.names_columns(options.columns):
        return name
    first = next(iter(named.split_matrices({name: variables[name]}, None).values()))
    ascending = len(first) >= 8 and np.isrealobj(first) and np.all(np.diff(first, prepend=0.0) > 0)
    has_axis = options.columns or any(find_variable(variables, c) for c in (FREQUENCY, TIME))
    return name if ascending and first[-1] > 1 and not has_axis else None
