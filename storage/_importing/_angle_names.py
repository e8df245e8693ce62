"""Reading angles from file names such as `az_-12.5.s2p` and `rx_120/4.csv`."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from chansounder import InputError
from chansounder._internal import FloatArray
from chansounder.storage._text._headers import ANGLE_COLUMNS, ANGLES, HERTZ, LEVELS, METRES, words

_SIGN = r"(?:[-+\u2212]|(?<![a-z0-9])(?:minus|neg|m|n)|(?<=az|el)[mnp]|(?<=az_|el_)p)?"
_DIGITS = r"[0-9]+(?:[.,p][0-9]+)?"
_NUMBER = re.compile(f"({_SIGN}{_DIGITS})", re.IGNORECASE)
_COUNTERS = {
    "repeat": {"rep", "repeat", "repetition", "run", "trial", "take"},
    "sweep": {"sweep", "snapshot", "step", "index", "idx", "element"},
}
_ENDS = {"rx": "azimuth", "tx": "departure_azimuth"}
_PLACES = {"p", "pos", "position", "loc", "location", "point", "d", "dist", "distance", "site"}
_OTHER_UNITS = {*METRES, *HERTZ, *LEVELS}
FIELDS = (*(key for key in ANGLE_COLUMNS if key != "theta"), "repeat", "sweep", "position")

Fields = dict[str, FloatArray]
"""One number per file for each of `FIELDS` that the names hold; angles in degrees."""


@dataclass(frozen=True, eq=False)
class _Slot:
    """One place for a number in a set of names."""

    before: tuple[str, ...]
    after: tuple[str, ...]
    values: FloatArray
    in_folder: bool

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
    if not keys or len(set(keys)) < len(keys) or not set(keys) <= set(FIELDS):
        held = ", ".join(f"{{{key}}}" for key in FIELDS)
        raise InputError(f"--names {pattern!r} needs one or more of {held}, each once.")
    if pattern.count("*") > 4:
        raise InputError(f"--names {pattern!r} has more than four *. Use fewer.")
    literals = ("[^/]*?".join(map(re.escape, piece.split("*"))) for piece in pieces[::2])
    regex = re.compile(f"({_SIGN}{_DIGITS})".join(literals) + r"(?:\.[a-z]\w*)?", re.IGNORECASE)
    matches = {i: match for i, name in enumerate(names) if (match := regex.fullmatch(name))}
    numbers = np.array([list(map(_value, match.groups())) for match in matches.values()])
    return list(matches), dict(zip(keys, numbers.T, strict=False))


def guess_fields(stems: Sequence[str]) -> tuple[Fields, list[str]] | None:
    """The fields of names that share a template, with notes; None if their numbers are unclear.

    No fields at all means that each file, or each subfolder, is a position of its own.
    """
    fields: Fields = {}
    unnamed = []
    for slot in _slots(stems):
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


def _slots(stems: Sequence[str]) -> list[_Slot]:
    split = [_NUMBER.split(stem) for stem in stems]
    slots = []
    for place in range(1, len(split[0]), 2):
        texts, before = [parts[place] for parts in split], split[0][place - 1]
        values = np.array([_value(text) for text in texts])
        # In scan-10 and scan-20 the hyphen only separates; in az-10 beside az10 it is a sign.
        joined = before[-1:].isalnum() or (not before and place > 1)
        if (joined and all(t[0] == "-" for t in texts)) or all(t[0] in "mnMN" for t in texts):
            values = -values
        in_folder = "/" in "".join(split[0][place:])
        after = split[0][place + 1].partition("/")[0]
        slots.append(_Slot(words(before.rpartition("/")[2]), words(after), values + 0.0, in_folder))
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
