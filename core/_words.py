"""Quantities in the units that a person would choose."""

import re
from collections.abc import Callable, Iterable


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


def listed(names: Iterable[str], most: int = 60, quote: Callable[[str], str] = repr) -> str:
    distinct = list(dict.fromkeys(names))
    more = f" and {len(distinct) - most:,} more" if len(distinct) > most else ""
    return ", ".join(quote(str(name)[:80]) for name in distinct[:most]) + more


def split_names(text: str) -> list[str]:
    """At commas; one within brackets, as in `S[2,1]`, separates nothing."""
    return [name.strip() for name in re.split(r",(?![^(\[{]*[)\]}])", text)]


def quoted(argument: object) -> str:
    """As it would be typed in a command; double quotes serve in every shell."""
    text = str(argument)
    return text if re.fullmatch(r"[\w.,:=/\\+-]+", text) else f'"{text}"'
