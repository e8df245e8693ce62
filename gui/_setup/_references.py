"""Editing a campaign so that the keys which depend on a change follow it."""

import re
import tomllib
from collections.abc import Mapping
from contextlib import suppress
from itertools import chain
from typing import Any, NamedTuple

import tomlkit

from chansounder import InputError
from chansounder._internal import Location
from chansounder.acquisition._internal import SCAN_KEYS, edit_text
from chansounder.instruments import LinearOptions, PositionerOptions, SwitchOptions, load_driver
from chansounder.instruments._internal import InstrumentOptions

Changes = Mapping[Location, Any]
_FAR = ("scan", "far")
_ANTENNAS = (("antennas", "tx"), ("antennas", "rx"))
NAMING: dict[str, tuple[Any, ...]] = {
    "positioner": (PositionerOptions, "azimuth_deg"),
    "elevation_positioner": (PositionerOptions, "elevation_deg"),
    "roll_positioner": (PositionerOptions, "roll_deg"),
    "stages": (LinearOptions, "grid_mm", "points_mm"),
    "carried_by": (LinearOptions, "origin_m"),
    "switch": (SwitchOptions, "throws"),
}
"""The keys that name instruments: each with their kind, and the keys that need one."""
# The scan's own stops are kept, for the instrument that it must be given.
_ESSENTIAL = (("scan", "positioner"), ("scan", "stages"))


class Renamed(NamedTuple):
    """As the new value of an instrument's table, which is then moved."""

    name: str


def table_at(data: Any, *location: str | int) -> Mapping[str, Any]:
    """Empty where a campaign that is being typed has none, or something else."""
    for part in location:
        try:
            data = data[part]
        except (LookupError, TypeError):
            return {}
    return data if isinstance(data, Mapping) else {}


def tables_at(data: Any, *location: Any) -> list[Mapping[str, Any]]:
    found = table_at(data, *location[:-1]).get(location[-1])
    return [table_at(item) for item in found] if isinstance(found, list) else []


def driver_schema(driver: object) -> type[InstrumentOptions]:
    with suppress(InputError):  # The field will say so.
        options: type[InstrumentOptions] = load_driver(str(driver)).Options
        return options
    return InstrumentOptions


def unsuited_keys(kind: object) -> set[str]:
    """Those of an end that only other kinds of scan take."""
    return {*chain(*SCAN_KEYS.values())} - {*SCAN_KEYS.get(str(kind), SCAN_KEYS["horn"])}


def edit_campaign(text: str, changes: Changes) -> str:
    """As `edit_text`. Bands are added and removed, and instruments renamed, one at a time."""
    match list(changes.items()):
        case [(("instruments", str(old)), Renamed(new))]:
            return _follow_instrument(_rename_table(text, old, new), old, new)
        case [(("instruments", str(old)), None)]:
            return _follow_instrument(edit_text(text, changes), old, None)
    edited = edit_text(text, changes)
    for (*place, key), value in changes.items():
        if key == "driver" or (key == "kind" and place[0] == "scan"):
            present = table_at(tomllib.loads(edited), *place).keys()
            known = driver_schema(value).model_fields.keys()
            idle = present - known if key == "driver" else present & unsuited_keys(value)
            edited = edit_text(edited, {(*place, name): None for name in idle})
    return _follow_bands(text, edited) if any(at[0] == "bands" for at in changes) else edited


def _follow_bands(earlier: str, text: str) -> str:
    data = tomllib.loads(text)
    before = [band.get("name") for band in tables_at(tomllib.loads(earlier), "bands")]
    after = [band.get("name") for band in tables_at(data, "bands")]
    named = all(isinstance(name, str) for name in (*before, *after))
    if before == after or not (before and named) or len(set(after)) < len(after):
        return text
    # Each band takes the values that were its own; a new one, those of the band that it copies.
    sources = (
        before if len(before) == len(after) else [n if n in before else before[-1] for n in after]
    )
    pairs, changes = list(zip(sources, after, strict=True)), dict[Location, Any]()
    for place in (("calibration",), *_ANTENNAS):
        for key, values in table_at(data, *place).items():
            # A table that names other bands was typed since, or has a mistake for the user to see.
            if isinstance(values, Mapping) and values.keys() <= set(before):
                changes[*place, key] = {
                    new: values[old] for old, new in pairs if old in values
                } or None
    return edit_text(text, changes)


def _follow_instrument(text: str, old: str, new: str | None) -> str:
    data = tomllib.loads(text)
    changes = dict[Location, Any]()
    for place in (("scan",), _FAR, *_ANTENNAS):
        table = table_at(data, *place)
        named = {k: v if isinstance(v, list) else [v] for k, v in table.items() if k in NAMING}
        if place == _FAR and new is None and [*chain(*named.values())] == [old]:
            changes[place] = None
            continue
        for key, names in named.items():
            if old not in names:
                continue
            kept = [new if name == old else name for name in names if new or name != old]
            changes[*place, key] = kept if kept and isinstance(table[key], list) else new
            if not kept and (*place, key) not in _ESSENTIAL:
                changes |= {(*place, idle): None for idle in NAMING[key][1:]}
            elif kept and new is None and key == "stages":
                changes |= _without_stops(place, table, names.index(old))
    for index, fault in reversed(list(enumerate(tables_at(data, "simulation", "faults")))):
        if fault.get("instrument") == old:
            at = ("simulation", "faults", index)
            changes[at if new is None else (*at, "instrument")] = new
    return edit_text(text, changes)


def _without_stops(at: Location, scan: Mapping[str, Any], column: int) -> Changes:
    grid, points = scan.get("grid_mm"), scan.get("points_mm")
    if isinstance(grid, list):
        return {(*at, "grid_mm"): grid[:column] + grid[column + 1 :]}
    if isinstance(points, list) and all(isinstance(point, list) for point in points):
        return {(*at, "points_mm"): [p[:column] + p[column + 1 :] for p in points]}
    return {}


def _rename_table(text: str, old: str, new: str) -> str:
    """In place, with its comments, where it has a header of its own."""
    data = tomllib.loads(text)
    table = data["instruments"][old]
    data["instruments"] = {new if k == old else k: v for k, v in data["instruments"].items()}
    header = rf"""^(\s*\[+\s*instruments\s*\.\s*)(["']?){re.escape(old)}\2(?=\s*[.\]])"""
    key = tomlkit.key(new).as_string()
    renamed = re.sub(header, lambda match: match[1] + key, text, flags=re.MULTILINE)
    if tomllib.loads(renamed) == data:
        return renamed
    return edit_text(text, {("instruments", new): table, ("instruments", old): None})
