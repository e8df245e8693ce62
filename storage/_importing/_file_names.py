"""Reading angles and places from file names such as `az_-12.5.s2p` and `x10mm_y-5mm.csv`."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from chansounder import InputError
from chansounder._internal import FloatArray, is_evenly_spaced
from chansounder.storage._notes import Account
from chansounder.storage._readers._states import COORDINATES, SLANTS, TURNS
from chansounder.storage._text._headers import (
    ANGLE_COLUMNS,
    ANGLES,
    HERTZ,
    LENGTHS,
    LEVELS,
    are_unsigned,
    words,
)

_NUMBER = (
    r"((?:[-+\u2212]|(?<![a-z0-9])(?:minus|neg|m|n)|(?<=az|el)[mnp]|(?<=(?<![a-z])[xyz])[mnp]|"
    r"(?<=az_|el_)p)?[0-9]+(?:[.,p][0-9]+)?)"
)
_COUNTERS = {
    **dict.fromkeys(("rep", "repeat", "repetition", "run", "trial", "take"), "repeat"),
    **dict.fromkeys(("sweep", "snapshot", "step", "index", "idx", "element"), "sweep"),
}
_ENDS = {"rx": "azimuth", "tx": "departure_azimuth"}
_PLACES = {"p", "pos", "position", "loc", "location", "point", "d", "dist", "distance", "site"}
_ANGLES = [key for key in TURNS if key != "theta"]
# What --names may hold, each with its key and its factor to SI.
_FIELDS = {
    **{key: (key, np.pi / 180) for key in _ANGLES},
    **{key: (key, 1.0) for key in ("repeat", "sweep", "position", "port", "far_port")},
    **{f"{axis}_{unit}": (axis, LENGTHS[unit]) for axis in COORDINATES for unit in LENGTHS},
    "time_s": ("time", 1.0),
}
# A unit may run into the next label, as in x10mmy5mm.
_UNIT_AND_AXIS = re.compile(f"({'|'.join(LENGTHS)})?([xyz])?")

Fields = dict[str, FloatArray]
"""A number for each file, under the keys of a recording's places and `position`."""


class UnclearNamesError(InputError):
    """Says what the names leave open; nothing, if that is which number is the angle."""


def template(name: str) -> str:
    """A name without its numbers; the files of one scan share it."""
    return re.sub(_NUMBER, "#", name)


def plain_stems(names: Sequence[str]) -> list[str]:
    """In lower case, without suffix, and with plain signs."""
    text = "\0".join(name.rpartition(".")[0] for name in names).lower()
    # Beside az_neg10, az_pos10 is an angle; elsewhere pos10 is a place.
    for label in set(re.findall(r"([a-z]*[_ ]?)(?:neg|minus)[0-9]", text)):
        text = re.sub(f"(?<![a-z])({label})(?:pos|plus)(?=[0-9])", r"\1+", text)
        text = re.sub(f"(?<![a-z])({label})(?:neg|minus)(?=[0-9])", r"\1-", text)
    # Where scan--10 occurs, the hyphen in scan-10 is no sign.
    text = re.sub(r"(?<=\w)-(?=-?[0-9])", "_", text) if re.search("--[0-9]", text) else text
    return text.split("\0")


def _value(text: str) -> float:
    text = {"v": "0", "h": "90"}.get(text, text)
    digits = re.sub("[,p]", ".", re.sub(r"^\D+", "", text))
    return float(digits) if text[0].isdigit() or text[0] in "+p" else 0.0 - float(digits)


def match_names(names: Sequence[str], pattern: str) -> tuple[list[int], Fields]:
    """The names that fit a user's pattern, and their fields."""
    pieces = re.split(r"\{(\w*)\}", pattern.replace("\\", "/").lower())
    short = {"az": "azimuth", "angle": "azimuth", "el": "elevation"}
    scales = dict(_FIELDS.get(short.get(key, key), ("", 0.0)) for key in pieces[1::2])
    if not scales or "" in scales or len(scales) < len(pieces) // 2 or pattern.count("*") > 4:
        shown = (key for key in _FIELDS if _FIELDS[key][0] not in COORDINATES or "_mm" in key)
        held = ", ".join(f"{{{key}}}" for key in shown)
        raise InputError(f"--names needs one or more of {held}, each once, and at most four *.")
    literals = ("[^/]*?".join(map(re.escape, piece.split("*"))) for piece in pieces[::2])
    groups = [f"([vh]|{_NUMBER[1:]}" if key in SLANTS else _NUMBER for key in scales]
    parts = zip(literals, [*groups, r"(?:\.[a-z]\w*)?"], strict=True)
    regex = re.compile("".join(literal + group for literal, group in parts))
    matches = {i: match for i, name in enumerate(names) if (match := regex.fullmatch(name.lower()))}
    numbers = np.array([list(map(_value, match.groups())) for match in matches.values()])
    return list(matches), {key: v * scales[key] for key, v in zip(scales, numbers.T, strict=False)}


@dataclass(eq=False)
class Slot:
    """One place for a number in a set of names."""

    before: tuple[str, ...]
    unit: str
    values: FloatArray
    in_folder: bool
    hyphenated: bool
    """Whether every name has a hyphen here that was taken to separate, and may be a sign."""

    @property
    def counts(self) -> bool:
        """Whether the numbers run 0, 1, 2, ... or 1, 2, 3, ..."""
        return self.values.min() in (0, 1) and bool(np.all(np.diff(np.unique(self.values)) == 1))

    @property
    def said(self) -> str:
        """The angle, coordinate or counter that the label names."""
        for label in (" ".join(self.before[-2:]), *self.before[-1:]):
            for key, column in (TURNS | COORDINATES).items():
                if column.match(label) or re.fullmatch(f"({'|'.join(LENGTHS)}){key}", label):
                    return key
        return _COUNTERS.get("".join(self.before[-1:]), "")

    @property
    def hinted(self) -> str:
        """What a weaker label or a unit suggests, for a number that varies."""
        label = "".join(self.before[-1:])
        if self.unit.startswith("deg") or self.unit in ANGLES:
            return _ENDS.get(label, "azimuth")
        # rx_1, rx_2, ... are more likely places than directions.
        numbered = label in _ENDS and self.counts and np.ptp(self.values) < 90
        is_place = numbered or label in _PLACES or self.unit in (*LENGTHS, *HERTZ, *LEVELS)
        return "position" if is_place else _ENDS.get(label, "")


def slots_of(stems: Sequence[str]) -> list[Slot]:
    split, slots = [re.split(_NUMBER, stem) for stem in stems], []
    for place in range(1, len(split[0]), 2):
        before, after = split[0][place - 1], split[0][place + 1].partition("/")[0]
        signs, label = {parts[place][0] for parts in split}, words(before.rpartition("/")[2])
        # In scan-10 and scan-20 the hyphen only separates; in az-10 beside az10 it is a sign.
        hyphenated = signs == {"-"} and (before[-1:].isalnum() or (not before and place > 1))
        # In m10 and m20 the letter is a label; in xm10 and xm20 it is a sign.
        lettered = signs <= {"m", "n"} and "".join(label[-1:]) not in COORDINATES
        values = np.array([_value(parts[place]) for parts in split])
        values = np.abs(values) if hyphenated or lettered else values
        in_folder = "/" in "".join(split[0][place:])
        slots.append(Slot(label, "".join(words(after)[:1]), values, in_folder, hyphenated))
    return slots


def guess_fields(stems: Sequence[str], account: Account) -> Fields:
    """The fields of names that share a template; none if each file or subfolder is a position."""
    slots, chosen = slots_of(stems), dict[str, Slot]()
    varying = [slot for slot in slots if np.ptp(slot.values)]
    # Beside an angle that changes, coordinates would be the places of whole scans.
    turning = any((slot.said or slot.hinted) in ANGLE_COLUMNS for slot in varying)
    for slot in slots:
        if slot.said and (slot.said not in COORDINATES or (slot in varying and not turning)):
            chosen.setdefault(slot.said, slot)
    for slot in varying:
        if slot.hinted and slot not in chosen.values():
            chosen.setdefault(slot.hinted, slot)
    if "position" in chosen and chosen["position"].in_folder:
        return {}
    fields = {key: _in_si(key, slot, slots, stems[0]) for key, slot in chosen.items()}
    unnamed = [slot for slot in varying if slot not in chosen.values()]
    if not unnamed or len(set(zip(*fields.values(), strict=True))) == len(stems):
        # MATLAB's names cannot hold a point, so az_2_5 may be 2.5. Even steps show that it is.
        dotted = [re.sub(r"(?<=[0-9])_(?=[0-9]{1,2}(?![0-9]))", ".", stem) for stem in stems]
        if unnamed and dotted != list(stems) and len({*map(template, dotted)}) == 1:
            with suppress(UnclearNamesError):
                if _are_even(other := guess_fields(dotted, Account())) and not _are_even(fields):
                    return other
        return {} if set(fields) == {"position"} else fields
    slot, largest = unnamed[0], np.abs(unnamed[0].values).max()
    has_azimuth = bool({"azimuth", "theta", "departure_azimuth"} & set(fields))
    key = "azimuth" if not has_azimuth else "repeat" if slot.counts else "elevation"
    if len(unnamed) == 1 and (slot.in_folder if has_azimuth else largest > 720):
        return {}
    is_unlikely = key in fields or slot.before or (key == "elevation" and largest > 90)
    if unnamed[1:] or (has_azimuth and is_unlikely):
        raise UnclearNamesError
    remedy = "--names" if has_azimuth else "--names, or --azimuth-deg START STEP"
    text = f"The number {slot.values[-1]:g} in {stems[-1]!r} is taken as its {key}."
    code = "names-assumed" if has_azimuth else "azimuth-assumed"
    account.doubt(code, f"{text} If not, give {remedy}.")
    return fields | {key: slot.values * _FIELDS[key][1]}


def _are_even(fields: Fields) -> bool:
    distinct = [np.unique(values) for values in fields.values() if np.ptp(values)]
    return bool(distinct) and all(map(is_evenly_spaced, distinct))


def _in_si(key: str, slot: Slot, slots: list[Slot], example: str) -> FloatArray:
    if key in SLANTS and not slot.unit.startswith("deg") and 0 < np.ptp(slot.values) < 7:
        raise UnclearNamesError(f"the polarisation in {example!r} may be a code, and not degrees")
    if key in TURNS:
        return _sign(slot, slots, example) * slot.values * ANGLES.get(slot.unit, np.pi / 180)
    if key not in COORDINATES:
        return slot.values
    after = _UNIT_AND_AXIS.fullmatch(slot.unit)
    if not (unit := COORDINATES[key].unit(" ".join(slot.before[-2:])) or (after and after[1])):
        raise UnclearNamesError(f"the coordinates in {example!r} have no unit")
    return _sign(slot, slots, example) * slot.values * LENGTHS[unit]


def _sign(slot: Slot, slots: list[Slot], example: str) -> int:
    """A hyphen that only separates would stand behind every label of its kind."""
    kind = TURNS if slot.said in TURNS else COORDINATES
    if not (slot.hyphenated and slot.said in kind):
        return 1
    kin = [other for other in slots if other.said in kind]
    if kind is TURNS and are_unsigned([other.values for other in kin if other.hyphenated]):
        return 1
    if all(other.hyphenated for other in kin):
        raise UnclearNamesError(f"the hyphens in {example!r} may be signs or not")
    return -1
