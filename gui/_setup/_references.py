"""Editing a campaign so that what names a band or an instrument follows it."""

import re
import tomllib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import tomlkit

from chansounder._internal import Location
from chansounder.acquisition._internal import edit_text
from chansounder.gui._forms._form import value_at

Changes = Mapping[Location, Any]
_STAGES = ("scan", "stages")
_ANGLES_OF = {"positioner": "azimuth_deg", "elevation_positioner": "elevation_deg"}


@dataclass(frozen=True)
class Renamed:
    """As the new value of an instrument's table, which is then moved."""

    name: str


def edit_campaign(text: str, changes: Changes) -> str:
    """As `edit_text`. Bands are added and removed, and instruments renamed, one at a time."""
    match list(changes.items()):
        case [(("instruments", str(old)), Renamed(new))]:
            return _follow_instrument(_rename_table(text, old, new), old, new)
        case [(("instruments", str(old)), None)]:
            return _follow_instrument(edit_text(text, changes), old, None)
    edited = edit_text(text, changes)
    if not any(location[0] == "bands" for location in changes):
        return edited
    return _follow_bands(edited, _band_names(text), _band_names(edited))


def _band_names(text: str) -> list[Any]:
    bands = tomllib.loads(text).get("bands")
    return [value_at(band, ("name",)) for band in bands] if isinstance(bands, list) else []


def _follow_bands(text: str, before: list[Any], after: list[Any]) -> str:
    named = all(isinstance(name, str) for name in (*before, *after))
    if before == after or not (before and named) or len(set(after)) < len(after):
        return text
    # Each band takes the values that were its own; a new one, those of the band that it copies.
    earlier = (
        before if len(before) == len(after) else [n if n in before else before[-1] for n in after]
    )
    pairs = list(zip(earlier, after, strict=True))
    changes = {
        location: {new: values[old] for old, new in pairs if old in values} or None
        for location, values in _per_band_tables(tomllib.loads(text))
        # A table that names other bands was typed since, or has a mistake for the user to see.
        if values.keys() <= set(before)
    }
    return edit_text(text, changes)


def _per_band_tables(data: Mapping[str, Any]) -> Iterator[tuple[Location, Mapping[str, Any]]]:
    places: list[Location] = [("calibration", "path")]
    for end in ("tx", "rx"):
        if isinstance(antenna := value_at(data, ("antennas", end)), Mapping):
            places += [("antennas", end, key) for key in antenna]
    for location in places:
        if isinstance(values := value_at(data, location), Mapping):
            yield location, values


def _follow_instrument(text: str, old: str, new: str | None) -> str:
    data, changes = tomllib.loads(text), dict[Location, Any]()
    for end in (("scan",), ("scan", "far")):
        for key, angles in _ANGLES_OF.items():
            if value_at(data, (*end, key)) != old:
                continue
            changes[*end, key] = new
            # The scan's own azimuths are kept for the positioner that it must be given.
            if new is None and (*end, key) != ("scan", "positioner"):
                changes[*end, angles] = None
    far = value_at(data, ("scan", "far"))
    if new is None and isinstance(far, Mapping) and {far.get(k, old) for k in _ANGLES_OF} == {old}:
        changes["scan", "far"] = None
    changes |= _follow_stage(data, old, new)
    faults = value_at(data, ("simulation", "faults"))
    for index in reversed(range(len(faults) if isinstance(faults, list) else 0)):
        place = ("simulation", "faults", index)
        if value_at(data, (*place, "instrument")) == old:
            changes[place if new is None else (*place, "instrument")] = new
    return edit_text(text, changes)


def _follow_stage(data: Mapping[str, Any], old: str, new: str | None) -> Changes:
    changes = dict[Location, Any]()
    for place in (_STAGES, ("antennas", "tx", "carried_by"), ("antennas", "rx", "carried_by")):
        listed = value_at(data, place)
        names = listed if isinstance(listed, list) else [listed]
        if old not in names:
            continue
        kept = [new if name == old else name for name in names if new or name != old]
        changes[place] = kept or None
        if new is None and place == _STAGES and kept:
            changes |= _without_stops(data, names.index(old))
        elif place != _STAGES and not kept:
            changes[*place[:-1], "origin_m"] = None
    return changes


def _without_stops(data: Mapping[str, Any], column: int) -> Changes:
    grid, points = (value_at(data, ("scan", key)) for key in ("grid_mm", "points_mm"))
    if isinstance(grid, list):
        return {("scan", "grid_mm"): grid[:column] + grid[column + 1 :]}
    if isinstance(points, list) and all(isinstance(point, list) for point in points):
        return {("scan", "points_mm"): [p[:column] + p[column + 1 :] for p in points]}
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
