"""Named arrays: finding them, renaming them, and grouping those of cells and structs."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

import numpy as np

from chansounder.storage._notes import Account
from chansounder.storage._text._columns import Columns, giving_way, in_order, pairs, renamed
from chansounder.storage._text._headers import Column

# No path list or pattern has more columns.
_MOST_QUANTITIES = 20
_INDEX = re.compile(r"\{([\d,]+)\}")

Variables = dict[str, np.ndarray]
"""A struct's field is `struct.field`. The indices of all cells and struct arrays on the way to it
stand last, as in `runs.H{2}`, so that `delay{1}` lies beside `power{1}`."""


def indexed(name: str, index: Iterable[int]) -> str:
    return f"{name}{{{text}}}" if (text := ",".join(map(str, index))) else name


def index_of(name: str) -> tuple[int, ...]:
    return tuple(map(int, re.findall(r"\d+", ",".join(_INDEX.findall(name)))))


def family(name: str) -> str:
    return _INDEX.sub("", name)


def owner(name: str) -> str:
    return name.rpartition(".")[0]


def leaf(name: str) -> str:
    return family(name).rpartition(".")[2]


def is_numeric(values: np.ndarray) -> bool:
    return values.dtype.kind in "iufc"


def is_named(name: str, wanted: str, ending: str = "") -> bool:
    """By its whole name or its last parts, in any letter case, with `/` or `.` between them."""
    tail = re.escape(family(wanted).replace("/", ".").strip("."))
    return bool(re.search(rf"(?i)(^|\.){tail}( \(\w+\))?(${ending})", family(name)))


def find_variable(variables: Variables, column: Column, kinds: str = "iuf") -> str | None:
    names = [name for name, values in variables.items() if values.dtype.kind in kinds]
    index = column.find(list(map(leaf, names)))
    return None if index is None else names[index]


def shape_of(values: np.ndarray) -> str:
    return "not read" if values.dtype == object else " x ".join(map(str, values.shape)) or "1"


def describe(variables: Variables) -> str:
    """The largest arrays with their shapes; of the items of a cell, one."""
    one_each = {family(name): name for name in variables}.values()
    largest = sorted(one_each, key=lambda name: -variables[name].size)[:12]
    return ", ".join(f"{n} ({shape_of(variables[n])})" for n in largest) or "no plain arrays"


def within(variables: Variables, wanted: str | None, account: Account) -> Variables:
    """The variable, struct or item that is asked for, with the vectors beside the way to it."""
    if wanted is None:
        return variables
    index = index_of(wanted)
    near = {n: v for n, v in variables.items() if index_of(n)[: len(index)] in (index, ())}
    if not (chosen := {name for name in near if is_named(name, wanted, r"|\.")}):
        raise account.error(f"has no {wanted!r}. For --variable, it has {describe(variables)}.")
    owners = {".".join(name.split(".")[:depth]) for name in chosen for depth in range(9)}
    kept = {n: v for n, v in near.items() if n in chosen or (v.ndim < 2 and owner(n) in owners)}
    account.held += (family(name) for name in variables if name not in kept)
    return kept


def names_columns(columns: Columns) -> bool:
    """Whether --columns speaks of a matrix's columns, in order or by number, and not of fields."""
    return bool(in_order(columns)) or any(old.isdecimal() for _, old in pairs(columns))


def split_matrices(items: Variables, columns: Columns) -> Variables:
    """Each column of each matrix, or each row if they lie on their sides, as a field of it."""
    heights, widths = ({v.shape[i] for v in items.values() if v.ndim == 2} or {0} for i in (0, 1))
    if (len(heights) > 1) != (len(widths) > 1):  # Lists differ in length, and not in quantities.
        sideways = len(widths) > 1
    elif (named := len(in_order(columns))) in heights | widths:
        sideways = named not in widths
    else:
        sideways = max(widths) > max(*heights, _MOST_QUANTITIES)
    return {
        indexed(f"{family(name)}.column {number}", index_of(name)): np.real_if_close(part, 0)
        for name, values in items.items()
        for number, part in enumerate(np.atleast_1d(values if sideways else values.T), 1)
    }


def as_named(variables: Variables, columns: Columns, account: Account) -> Variables:
    """Under the user's names. Numbers and plain lists of names split matrices into columns."""
    if not names_columns(columns):
        return _with_new_names(variables, pairs(columns), account) if columns else variables
    sizes: Counter[str] = Counter()
    for name, values in variables.items():
        sizes[family(name)] += values.size * is_numeric(values)
    largest = max(sizes, key=sizes.__getitem__, default="")
    items = {name: v for name, v in variables.items() if family(name) == largest and is_numeric(v)}
    if max((values.ndim for values in items.values()), default=0) == 2:
        split = split_matrices(items, columns)
    else:  # In a cell of vectors, the last index counts the columns.
        places = ((index_of(name), v) for name, v in items.items() if index_of(name))
        split = {indexed(f"{largest}.column {i[-1]}", i[:-1]): v for i, v in places}
    if not split:
        raise account.error(
            f"holds {describe(variables)}, and no matrix or cell with such columns. "
            "Give --columns items such as NEW=NAME."
        )
    old = list(dict.fromkeys(map(leaf, split)))
    new = dict(zip(old, renamed(old, columns, account.source), strict=True))
    rest = {name: values for name, values in variables.items() if name not in items}
    return rest | {indexed(f"{largest}.{new[leaf(n)]}", index_of(n)): v for n, v in split.items()}


def _with_new_names(
    variables: Variables, names: list[tuple[str, str]], account: Account
) -> Variables:
    """Each stays in its struct or cell. `aoa(2)` is the second column of the field `aoa`."""
    chosen: dict[str, str] = {}
    for new, old in names:
        if match := re.fullmatch(r"(.+)\((\d+)\)", old):
            whole = {n: v for n, v in variables.items() if is_named(n, match[1]) and is_numeric(v)}
            variables = {n: v for n, v in variables.items() if n not in whole}
            variables |= split_matrices(whole, None)
            old = f"{match[1]}.column {match[2]}"
        if not any(is_named(name, old) for name in variables):
            new, old = (old, new) if any(is_named(n, new) for n in variables) else (new, old)
        if not (found := [name for name in variables if is_named(name, old)]):
            raise account.error(f"has no {old!r} for --columns. It holds {describe(variables)}.")
        depth = len(re.split("[./]", old.strip("./")))
        chosen |= {name: ".".join([*name.split(".")[:-depth], new]) for name in found}
    given = set(map(leaf, chosen.values()))
    for name in variables.keys() - chosen.keys():
        chosen[name] = f"{owner(name)}.{giving_way(leaf(name), given)}".lstrip(".")
    return {indexed(chosen[name], index_of(name)): values for name, values in variables.items()}


@dataclass
class Record:
    """The fields that describe one cut of a pattern, or one list of paths."""

    name: str
    index: tuple[int, ...] = ()
    fields: Variables = field(default_factory=dict)
    sources: dict[str, str] = field(default_factory=dict)
    """Each field's whole name, without indices."""


def find_records(
    variables: Variables, is_anchor: Callable[[str, np.ndarray], bool]
) -> list[Record]:
    """A record wherever an anchor is, with the fields below it and those of the structs above."""
    anchors = {name for name, values in variables.items() if is_anchor(leaf(name), values)}
    homes = dict.fromkeys((owner(name), index_of(name)) for name in variables if name in anchors)
    members = defaultdict(list)
    for name in variables:
        members[index_of(name)].append(name)
    records = [Record(*home) for home in homes]
    for record in records:
        indices = (record.index[:depth] for depth in range(len(record.index), -1, -1))
        near = ((name, index) for index in indices for name in members[index])
        for name, index in sorted(near, key=lambda item: owner(item[0]) != record.name):
            own, home = f"{owner(name)}.".lstrip("."), f"{record.name}.".lstrip(".")
            is_own = (owner(name), index) == (record.name, record.index)
            below = own.startswith(home) and (owner(name), index) not in homes
            key = family(name).removeprefix(home).replace(".", " ") if below else leaf(name)
            inherited = (below or home.startswith(own)) and name not in anchors
            if (is_own or inherited) and key not in record.fields:
                record.fields[key], record.sources[key] = variables[name], family(name)
    return records
