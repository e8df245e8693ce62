"""Quantities in the units that a person would choose."""

import re


def duration(seconds: float) -> str:
    if seconds < 100:
        return f"{seconds:.3g} s"
    if seconds < 6000:
        return f"{seconds / 60:.1f} min"
    return f"{seconds / 3600:.1f} h"


def size(count: float) -> str:
    return f"{count / 1e9:.2f} GB" if count >= 1e9 else f"{count / 1e6:.1f} MB"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def split_names(text: str) -> list[str]:
    """At commas; one within brackets, as in `S[2,1]`, separates nothing."""
    return [name.strip() for name in re.split(r",(?![^(\[{]*[)\]}])", text)]


def quoted(argument: object) -> str:
    """As it would be typed in a command; double quotes serve in every shell."""
    text = str(argument)
    return text if re.fullmatch(r"[\w.,:=/\\+-]+", text) else f'"{text}"'
