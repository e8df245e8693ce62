"""Changing values in a campaign's text, with its comments left where they are."""

import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import tomlkit
from tomlkit.items import AoT, Table

from chansounder import InputError


def edit_text(text: str, changes: Mapping[Any, Any]) -> str:
    """TOML with other values. An index one past the end of an array of tables appends to it."""
    if not changes:
        return text
    document = tomlkit.parse(text)
    for key, value in changes.items():
        try:
            _set(document, key.split(".") if isinstance(key, str) else list(key), value)
        except (LookupError, TypeError, ValueError, AttributeError) as error:
            raise InputError(f"Cannot set {key!r} to {value!r} ({error}). Check it.") from error
        edited = tomlkit.dumps(document)
        if (text := _with_comment_in_place(text, edited)) != edited:
            document = tomlkit.parse(text)
    return text


def _with_comment_in_place(before: str, after: str) -> str:
    """tomlkit counts the comment above a table as the end of the table before it."""
    old, new = before.splitlines(keepends=True), after.splitlines(keepends=True)
    rest: list[str] = []
    while old and new and old[-1] == new[-1]:
        old.pop()
        rest.append(new.pop())
    end = len(old)
    while end and old[end - 1].lstrip()[:1] in ("#", ""):
        end -= 1
    if not (rest and rest[-1].startswith("[") and 0 < end < len(old)):
        return after
    if new[: len(old)] == old:
        new[end : len(old)] = ["\n"] * "".join(new[len(old) :]).startswith("[")
    while new and not new[-1].strip():
        new.pop()
    moved = "".join(new + old[end:] + rest[::-1])
    # Lines inside a long string can look like comments.
    return moved if repr(tomllib.loads(moved)) == repr(tomllib.loads(after)) else after


def _set(root: Any, parts: list[Any], value: Any) -> None:
    node = root
    for depth, part in enumerate(parts[:-1]):
        if isinstance(node, list):
            node = node[int(part)]
            continue
        if part not in node:
            if value is None:
                return
            node[part] = tomlkit.aot() if str(parts[depth + 1]).isdigit() else {}
        node = node[part]
    last = int(parts[-1]) if isinstance(node, list) else parts[-1]
    if value is None:
        if isinstance(node, list) or last in node:
            del node[last]
        # Otherwise `routes = []` would appear at the top.
        if isinstance(node, AoT) and not node:
            _set(root, parts[:-1], None)
    elif isinstance(node, list) and last == len(node):
        node.append(_plain(value))
    elif _is_on_one_line(node, last) or str(last).endswith("_mm"):
        node[last] = _inline(_plain(value))
    else:
        node[last] = _plain(value)


def _is_on_one_line(node: Any, key: Any) -> bool:
    """Such a value stays on its line, beside its comment."""
    return isinstance(node, Table) and key in node and not isinstance(node[key], Table | AoT)


def _inline(value: Any) -> Any:
    if isinstance(value, Mapping):
        table = tomlkit.inline_table()
        table.update(value)
        return table
    if isinstance(value, list) and any(isinstance(item, Mapping) for item in value):
        array = tomlkit.array()
        array.extend(map(_inline, value))
        return array
    return value


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items() if item is not None}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, Path):
        return str(value)
    return value.tolist() if hasattr(value, "tolist") else value
