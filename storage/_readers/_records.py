"""MATLAB cells and structs as records: the fields that describe one cut, or one list of paths."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from chansounder import InputError
from chansounder.storage._readers._variables import (
    Variables,
    describe,
    is_named,
    lies_sideways,
    matrix_columns,
    names_columns,
    with_new_names,
    without_indices,
)
from chansounder.storage._text._columns import Columns, pairs, renamed

_Place = tuple[str, ...]


@dataclass
class Record:
    name: str
    fields: Variables = field(default_factory=dict)
    sources: dict[str, str] = field(default_factory=dict)
    """Each field's whole name, without the indices of cells."""


def heads(name: str) -> list[str]:
    """`a`, `a{1}` and `a{1}.b` for the last of these."""
    return [name[: match.start()] for match in re.finditer(r"(?=[.{]|$)", name)]


def within(variables: Variables, wanted: str | None, path: Path) -> Variables:
    """The variable, struct or item that is asked for, with what lies beside the way to it."""
    if wanted is None:
        return variables
    chosen = {name for name in variables if any(is_named(head, wanted) for head in heads(name))}
    if not chosen:
        raise InputError(f"{path} has no {wanted!r}. For --variable, it has {describe(variables)}.")
    owners = {head for name in chosen for head in heads(name)} | {""}
    return {
        name: values
        for name, values in variables.items()
        if name in chosen
        or (values.ndim < 2 and "{" not in name and name.rpartition(".")[0] in owners)
    }


def as_named(variables: Variables, columns: Columns, path: Path) -> Variables:
    """Under the user's names. Numbers and plain lists of names split matrices into columns."""
    if not names_columns(columns):
        return _mapped(variables, pairs(columns), path) if columns else variables
    numeric = {name: v for name, v in variables.items() if v.dtype.kind in "iufc"}
    sizes: Counter[str] = Counter()
    for name, values in numeric.items():
        sizes[without_indices(name)] += values.size
    family = max(sizes, key=sizes.__getitem__, default="")
    items = {name: v for name, v in numeric.items() if without_indices(name) == family}
    tables = _matrices(items, columns) or _cell_columns(items)
    if not tables:
        raise InputError(
            f"{path} holds {describe(variables)}, and no matrix or cell with such columns. "
            "Give --columns items such as NEW=NAME."
        )
    split = {name: values for name, values in variables.items() if name not in items}
    for owner, table in tables.items():
        names = renamed(list(table), columns, path)
        split |= {f"{owner}.{name}": v for name, v in zip(names, table.values(), strict=True)}
    return split


def _mapped(variables: Variables, names: list[tuple[str, str]], path: Path) -> Variables:
    """`aoa(2)` is the second column of the field `aoa`."""
    items = []
    for new, old in names:
        if match := re.fullmatch(r"(.+)\((\d+)\)", old):
            old = f"{match[1]}.column {match[2]}"
            whole = {
                n: v
                for n, v in variables.items()
                if is_named(n, match[1]) and v.dtype.kind in "iufc"
            }
            for owner, table in _matrices(whole, None).items():
                variables = {name: v for name, v in variables.items() if name != owner}
                variables |= {f"{owner}.{name}": values for name, values in table.items()}
        items.append(f"{new}={old}")
    return with_new_names(variables, items, path)


def _matrices(items: Variables, columns: Columns) -> dict[str, Variables]:
    shapes = [values.shape for values in items.values() if values.ndim == 2]
    if not shapes or any(values.ndim > 2 for values in items.values()):
        return {}
    sideways = lies_sideways(shapes, columns)
    return {name: matrix_columns(v, sideways) for name, v in items.items() if v.size}


def _cell_columns(items: Variables) -> dict[str, Variables]:
    """In `cell{3}` and `cell{7,3}`, the last index counts the columns."""
    tables: dict[str, Variables] = defaultdict(dict)
    for name, values in items.items():
        if match := re.fullmatch(r"(.*)\{((?:\d+,)*)(\d+)\}", name):
            row = f"{{{match[2][:-1]}}}" if match[2] else ""
            tables[match[1] + row][f"column {match[3]}"] = values
    return tables


def find_records(
    variables: Variables, is_anchor: Callable[[str, NDArray[Any]], bool]
) -> list[Record]:
    """A record wherever an anchor is, with the fields below it and those of the structs above."""
    places = {name: _place(name) for name in variables}
    owners = dict.fromkeys(
        p[:-1] for name, p in places.items() if is_anchor(p[-1], variables[name])
    )
    members: dict[_Place, list[tuple[str, str]]] = defaultdict(list)
    for name, place in places.items():
        members[place[:-1]].append((place[-1], name))
        depth = next((d for d in range(len(place) - 1, -1, -1) if place[:d] in owners), None)
        if depth is not None and depth < len(place) - 1:
            members[place[:depth]].append((" ".join(place[depth:]), name))
    records = []
    for owner in owners:
        record = Record(".".join(owner).replace(".{", "{"))
        for depth in range(len(owner), -1, -1):
            for key, name in members.get(owner[:depth], ()):
                inherited = depth < len(owner) and is_anchor(key, variables[name])
                if key not in record.fields and not inherited:
                    record.fields[key], record.sources[key] = variables[name], without_indices(name)
        records.append(record)
    return records


def _place(name: str) -> _Place:
    """The structs and indices that lead to a field. `delay{1}` lies beside `power{1}`."""
    parts = re.findall(r"\{[\d,]+\}|[^.{]+", name) or [name]
    last = max((i for i, part in enumerate(parts) if not part.startswith("{")), default=0)
    return (*parts[:last], *parts[last + 1 :], parts[last])
