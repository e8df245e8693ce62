"""Between a campaign's values, and the text of a form."""

import re
import tomllib
from collections.abc import Iterator, Mapping
from pathlib import Path
from types import UnionType
from typing import Annotated, Any, Union, get_args, get_origin

import tomlkit

from chansounder._internal import split_names

FILE_KEYS = ("path", "pattern", "paths", "room", "model")
# Two numbers that one comma joins, and nothing else does, are how much of the world writes one.
_COMMA_IN_NUMBER = re.compile(r"(?<![\w.])(?<!\d,)(\d+),(\d+)(?![\w.]|,\S)")


def plain_types(annotation: Any) -> Iterator[Any]:
    """The alternatives of a type, without None and without constraints."""
    if get_origin(annotation) is Annotated:
        yield from plain_types(get_args(annotation)[0])
    elif get_origin(annotation) in (Union, UnionType):
        for alternative in get_args(annotation):
            yield from plain_types(alternative)
    elif annotation is not type(None):
        yield annotation


def lists_names(key: str, annotation: Any) -> bool:
    kind = next(plain_types(annotation), None)
    of_text = get_origin(kind) is tuple and str in plain_types(get_args(kind)[0])
    return of_text and not key.endswith("_commands")


def show_value(value: Any, *, names: bool = False) -> str:
    """With `names`, a list of words is shown without quotes."""
    if value is None:
        return ""
    if isinstance(value, str | Path):
        return str(value)
    if isinstance(value, Mapping) and value.keys() == {"start", "stop", "step"}:
        return ":".join(_spell(value[key]) for key in ("start", "step", "stop"))
    ranges = isinstance(value, list) and any(isinstance(item, Mapping) for item in value)
    if ranges or (_depth(value) == 2 and len(value) > 1):
        return "; ".join(map(show_value, value))
    if names and isinstance(value, list) and all(map(_is_plain_name, value)):
        return ", ".join(value)
    text = _spell(value)
    return text[1:-1] if isinstance(value, list | tuple) else text


def _is_plain_name(value: Any) -> bool:
    return isinstance(value, str) and bool(re.fullmatch(r"\w[\w .-]*\w|\w", value))


def _spell(value: Any) -> str:
    if isinstance(value, Mapping):
        pairs = (f"{tomlkit.key(key).as_string()} = {_spell(item)}" for key, item in value.items())
        return f"{{{', '.join(pairs)}}}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_spell, value))}]"
    return str(tomlkit.item(value).as_string())


def comma_problem(text: str) -> str | None:
    """What to say of numbers in which a comma may be a decimal one."""
    if re.search("[\"']", text) or not (found := _COMMA_IN_NUMBER.search(text)):
        return None
    return found.expand(r"write \1.\2 for one number, or \1, \2 with a space for two.")


def read_value(text: str, key: str, annotation: Any) -> Any:
    """What was typed, as a TOML value. What makes no sense stays text, for the campaign's own
    validation to explain. Nothing typed gives None."""
    text, kinds = text.strip(), list(plain_types(annotation))
    if not text:
        return None
    if str in kinds or (key in FILE_KEYS and not text.startswith("{")):
        return text
    try:
        if key.endswith("_commands"):
            return _parse(f"[{text}]") if text[0] in "\"'" else [text]
        if lists_names(key, annotation) and text[0] not in "\"'[":
            return split_names(text)
        if comma_problem(text):
            return text
        if _depth_of(annotation) == 2 and set(text) & set(";:") and text[0] not in "[{":
            parts = filter(str.strip, text.split(";"))
            return [read_value(part, key, tuple[float, ...]) for part in parts]
        if text.count(":") == 2:
            return dict(zip(("start", "step", "stop"), map(_parse, text.split(":")), strict=True))
        one_table = text.startswith("{") and _depth_of(annotation) < 2
        if not any(get_origin(kind) is tuple for kind in kinds) or one_table:
            return _parse(text)
        items = _parse(f"[{text}]" if "," in text else f"[{', '.join(text.split())}]")
    except (ValueError, RecursionError):
        return text
    # Brackets of the user's own round a flat list are not a further level.
    return items[0] if len(items) == 1 and _depth(items) > _depth_of(kinds[0]) else items


def _parse(text: str) -> Any:
    """In brackets, so that a # is refused and does not make a comment of what follows."""
    (value,) = tomllib.loads(f"value = [{text}]")["value"]
    return value


def _depth(value: Any) -> int:
    return 1 + _depth(next(iter(value), None)) if isinstance(value, list) else 0


def _depth_of(annotation: Any) -> int:
    kind = next(plain_types(annotation), None)
    return 1 + _depth_of(get_args(kind)[0]) if get_origin(kind) is tuple else 0
