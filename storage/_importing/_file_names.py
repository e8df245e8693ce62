"""Reading angles and places from file names such as `az_-12.5.s2p` and `x10mm_y-5mm.csv`."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from chansounder import InputError
from chansounder._internal import FloatArray
from chansounder.storage._text._headers import (
    ANGLE_COLUMNS,
    ANGLES,
    COORDINATES,
    HERTZ,
    LENGTHS,
    LEVELS,
    METRES,
    words,
)

_SIGN = (
    r"(?:[-+\u2212]|(?<![a-z0-9])(?:minus|neg|m|n)|"
    r"(?<=az|el)[mnp]|(?<=(?<![a-z])[xyz])[mnp]|(?<=az_|el_)p)?"
)
_DIGITS = r"[0-9]+(?:[.,p][0-9]+)?"
_NUMBER = re.compile(f"({_SIGN}{_DIGITS})", re.IGNORECASE)
_COUNTERS = {
    "repeat": {"rep", "repeat", "repetition", "run", "trial", "take"},
    "sweep": {"sweep", "snapshot", "step", "index", "idx", "element"},
}
_AXES = [(axis,) for axis in COORDINATES]
_ENDS = {"rx": "azimuth", "tx": "departure_azimuth"}
_PLACES = {"p", "pos", "position", "loc", "location", "point", "d", "dist", "distance", "site"}
_OTHER_UNITS = {*METRES, *HERTZ, *LEVELS}
FIELDS = (*(key for key in ANGLE_COLUMNS if key != "theta"), "repeat", "sweep", "position")
_COORDINATE_FIELDS = {f"{a}_{u}": (a, LENGTHS[u]) for a in COORDINATES for u in LENGTHS}
# A unit may run into the next label, as in x10mmy5mm.
_UNIT_AND_AXIS = re.compile(f"({'|'.join(LENGTHS)})?([xyz])?")

Fields = dict[str, FloatArray]
"""One number per file for each of `FIELDS` and `COORDINATES` that the names hold, in
degrees and metres."""


class UnclearNamesError(InputError):
    """Says what names leave open, without their folder or a full stop."""


@dataclass(frozen=True, eq=False)
class _Slot:
    """One place for a number in a set of names."""

    before: tuple[str, ...]
    after: tuple[str, ...]
    values: FloatArray
    in_folder: bool
    hyphenated: bool
    """Whether every name has a hyphen here that was taken to separate, and may be a sign."""

    @property
    def coordinate(self) -> tuple[str, str] | None:
        """The axis and the unit, which may be empty, of a number such as that in `x10mm`."""
        after = _UNIT_AND_AXIS.fullmatch("".join(self.after[:1]))
        unit = (after and after[1]) or ""
        for label in (" ".join(self.before[-2:]), "".join(self.before[-1:])):
            glued = _UNIT_AND_AXIS.fullmatch(label)
            for axis, column in COORDINATES.items():
                if column.match(label) or (glued and glued[2] == axis):
                    return axis, column.unit(label) or unit
        return None

    @property
    def varies(self) -> bool:
        return bool(np.ptp(self.values))

    @property
    def counts(self) -> bool:
        """Whether the numbers run 0, 1, 2, ... or 1, 2, 3, ..."""
        distinct = np.unique(self.values)
        return distinct[0] in (0, 1) and bool(np.all(np.diff(distinct) == 1))

    @property
    def field(self) -> str | None:
        for label in (" ".join(self.before[-2:]), " ".join(self.before[-1:])):
            for key, column in ANGLE_COLUMNS.items():
                if column.match(label):
                    return key
        return next((key for key, own in _COUNTERS.items() if own & {*self.before[-1:]}), None)

    @property
    def likely_field(self) -> str | None:
        """What a weaker label suggests, for a number that varies."""
        label, unit = "".join(self.before[-1:]), "".join(self.after[:1])
        if unit in ANGLES and unit.startswith("deg"):
            return _ENDS.get(label, "azimuth")
        # rx_1, rx_2, ... are more likely places than directions.
        numbered = label in _ENDS and self.counts and np.ptp(self.values) < 90
        return (
            "position" if numbered or label in _PLACES or unit in _OTHER_UNITS else _ENDS.get(label)
        )


def plain_stems(names: Sequence[str]) -> list[str]:
    """The names without suffix. Where scan--10 occurs, the hyphen in scan-10 is no sign."""
    stems = [name.rpartition(".")[0] for name in names]
    stems = _with_signs(stems)
    if any(re.search("--[0-9]", stem) for stem in stems):
        return [re.sub(r"(?<=\w)-(?=-?[0-9])", "_", stem) for stem in stems]
    return stems


def _with_signs(stems: list[str]) -> list[str]:
    """Beside az_neg10, az_pos10 is an angle; elsewhere pos10 is a place."""
    text = "\0".join(stems)
    if negative := re.search(r"([a-z]*[_ ]?)(?:neg|minus)[0-9]", text, re.IGNORECASE):
        for words_for, sign in (("pos|plus", "+"), ("neg|minus", "-")):
            spelt = f"(?<![a-z])({negative[1]})(?:{words_for})(?=[0-9])"
            text, count = re.subn(spelt, rf"\1{sign}", text, flags=re.IGNORECASE)
            if not count:
                return stems
        return text.split("\0")
    return stems


def template(stem: str) -> str:
    """A name without its numbers; the files of one scan share it."""
    return _NUMBER.sub("#", stem).casefold()


def _value(text: str) -> float:
    digits = re.sub("[,pP]", ".", re.sub(r"^\D+", "", text))
    return float(digits) if text[0].isdigit() or text[0] in "+pP" else -float(digits)


def match_names(names: Sequence[str], pattern: str) -> tuple[list[int], Fields]:
    """The names that fit a user's pattern, and their fields."""
    pieces = re.split(r"\{(\w*)\}", pattern.replace("\\", "/"))
    keys = [
        {"az": "azimuth", "angle": "azimuth", "el": "elevation"}.get(k, k) for k in pieces[1::2]
    ]
    scaled = [_COORDINATE_FIELDS.get(key, (key, 1.0)) for key in keys]
    known = set(keys) <= {*FIELDS, *_COORDINATE_FIELDS}
    if not keys or len(dict(scaled)) < len(keys) or not known:
        held = ", ".join(f"{{{key}}}" for key in (*FIELDS, "x_mm", "y_mm", "z_mm"))
        raise InputError(f"--names {pattern!r} needs one or more of {held}, each once.")
    if pattern.count("*") > 4:
        raise InputError(f"--names {pattern!r} has more than four *. Use fewer.")
    literals = ("[^/]*?".join(map(re.escape, piece.split("*"))) for piece in pieces[::2])
    regex = re.compile(f"({_SIGN}{_DIGITS})".join(literals) + r"(?:\.[a-z]\w*)?", re.IGNORECASE)
    matches = {i: match for i, name in enumerate(names) if (match := regex.fullmatch(name))}
    numbers = np.array([list(map(_value, match.groups())) for match in matches.values()])
    return list(matches), {
        key: v * scale for (key, scale), v in zip(scaled, numbers.T, strict=False)
    }


def guess_fields(stems: Sequence[str]) -> tuple[Fields, list[str]] | None:
    """The fields of names that share a template, with notes; None if their numbers are unclear.

    No fields at all means that each file, or each subfolder, is a position of its own.
    """
    slots, unnamed = _slots(stems), []
    fields = _coordinates(slots, stems[0])
    for slot in (slot for slot in slots if not (fields.keys() & {*(slot.coordinate or ())})):
        if slot.field and slot.field not in fields:
            fields[slot.field] = slot.values
        elif slot.varies:
            unnamed.append(slot)
    for slot in list(unnamed):
        if slot.likely_field and slot.likely_field not in fields:
            if slot.likely_field == "position" and slot.in_folder:
                return {}, []
            fields[slot.likely_field] = slot.values
            unnamed.remove(slot)
    if not unnamed or (fields and _tell_apart(fields, len(stems))):
        return {} if set(fields) == {"position"} else fields, []
    return _with_unnamed(fields, unnamed[0], stems[-1]) if len(unnamed) == 1 else None


def only_number(stems: Sequence[str]) -> FloatArray | None:
    """The one number in which these names differ, if there is just one."""
    varying = [slot.values for slot in _slots(stems) if slot.varies]
    return varying[0] if len(varying) == 1 else None


def _coordinates(slots: list[_Slot], example: str) -> Fields:
    """Beside an angle that changes, they would be the places of whole scans."""
    placed = [(slot, *slot.coordinate) for slot in slots if slot.coordinate]
    turning = any(s.varies and (s.field or s.likely_field) in ANGLE_COLUMNS for s in slots)
    if turning or not (
        moving := [(slot, axis, unit) for slot, axis, unit in placed if slot.varies]
    ):
        return {}
    if not all(unit for *_, unit in moving):
        raise UnclearNamesError(
            f"it is not clear which number in {example!r} is what, as coordinates have no unit "
            "there. Give --names, as in 'x{x_mm}_y{y_mm}', or a table with --elements"
        )
    # A hyphen that only separates would stand before every coordinate.
    if all(slot.hyphenated for slot, *_ in placed):
        raise UnclearNamesError(
            f"the hyphens in {example!r} may be signs or not. Give --names, as in 'x{{x_mm}}mm' "
            "if they are, and 'x-{x_mm}mm' if they are not"
        )
    return {
        axis: (-1 if slot.hyphenated else 1) * slot.values * LENGTHS[unit]
        for slot, axis, unit in moving
    }


def _slots(stems: Sequence[str]) -> list[_Slot]:
    split = [_NUMBER.split(stem) for stem in stems]
    slots = []
    for place in range(1, len(split[0]), 2):
        texts, before = [parts[place] for parts in split], split[0][place - 1]
        values = np.array([_value(text) for text in texts])
        # In scan-10 and scan-20 the hyphen only separates; in az-10 beside az10 it is a sign.
        joined = before[-1:].isalnum() or (not before and place > 1)
        hyphenated = joined and all(text[0] == "-" for text in texts)
        # In m10 and m20 the letter is a label; in xm10 and xm20 it is a sign.
        lettered = all(text[0] in "mnMN" for text in texts) and words(before)[-1:] not in _AXES
        if hyphenated or lettered:
            values = -values
        in_folder = "/" in "".join(split[0][place:])
        after = split[0][place + 1].partition("/")[0]
        slots.append(
            _Slot(
                words(before.rpartition("/")[2]), words(after), values + 0.0, in_folder, hyphenated
            )
        )
    return slots


def _tell_apart(fields: Fields, count: int) -> bool:
    return len(set(zip(*fields.values(), strict=True))) == count


def _with_unnamed(fields: Fields, slot: _Slot, example: str) -> tuple[Fields, list[str]] | None:
    has_azimuth = bool({"azimuth", "theta", "departure_azimuth"} & set(fields))
    largest = np.max(np.abs(slot.values))
    if not has_azimuth and largest <= 720:
        key, remedy = "azimuth", "--names, or --azimuth-deg START STEP"
    elif not has_azimuth or slot.in_folder:
        return {}, []
    else:
        key, remedy = "repeat" if slot.counts else "elevation", "--names"
        if key in fields or slot.before or (key == "elevation" and largest > 90):
            return None
    note = (
        f"The number {slot.values[-1]:g} in {example!r} is taken as its {key}. "
        f"If it is not, give {remedy}."
    )
    return {**fields, key: slot.values}, [note]
