"""Campaign, room and model files: TOML checked against a pydantic model, with plain errors."""

import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from chansounder import InputError
from chansounder._internal import Location, counted
from chansounder.storage._text._decoding import read_text

ModelT = TypeVar("ModelT", bound=BaseModel)
# In place of pydantic's, which speaks of Python's types.
_WORDING = {
    kind: f"should {wording}"
    for kinds, wording in {
        "model_type dict_type": "be a table",
        "tuple_type list_type": "be a list",
        "int_type int_parsing int_from_float int_parsing_size": "be a whole number",
        "float_type float_parsing": "be a number, with a decimal point if any",
        "finite_number": "be a finite number",
        "bool_type bool_parsing": "be true or false",
        "string_type": "be text, in quotes",
        "string_too_short": "not be empty",
        "string_too_long": "have at most {max_length} characters",
        "string_pattern_mismatch": "have only the characters, and the length, that this key allows",
        "too_short": "list at least {min_length}",
        "too_long": "list at most {max_length}",
    }.items()
    for kind in kinds.split()
}


class SettingsError(InputError):
    """What is wrong in a file, with each problem's place for a form to show it at."""

    def __init__(self, source: str, problems: list[tuple[Location, str]]) -> None:
        self.source, self.problems = source, problems
        location, message = problems[0]
        more = f" ({len(problems) - 1} more after this one.)" if len(problems) > 1 else ""
        super().__init__(": ".join(filter(None, [source, dotted(location), message])) + more)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.source, self.problems)


def dotted(location: Location) -> str:
    """A key's place as users count it: `bands[1].points` is in the first band."""
    parts = (f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in location)
    return "".join(parts).removeprefix(".")


def read_toml(path: Path) -> dict[str, Any]:
    return parse_toml(read_text(path, limit_mb=20), str(path))


def parse_toml(text: str, source: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(
            f"{source} is not valid TOML: {error}. Check that line: text needs straight quotes, "
            "numbers a decimal point, and Windows paths single quotes."
        ) from error


def validate(model: type[ModelT], data: Mapping[str, Any], source: str) -> ModelT:
    try:
        return model.model_validate(data)
    except ValidationError as error:
        details = error.errors()
        problems = [_explain(detail) for detail in details if not _follows(detail, details)]
        raise SettingsError(source, list(dict.fromkeys(problems))) from error


def _follows(detail: ErrorDetails, details: list[ErrorDetails]) -> bool:
    """A list counts as too short once its faulty items are left out."""
    place = detail["loc"]
    inside = (o for o in details if o is not detail and o["loc"][: len(place)] == place)
    return detail["type"] == "too_short" and any(inside)


def _explain(detail: ErrorDetails) -> tuple[Location, str]:
    kind, context, given = detail["type"], detail.get("ctx", {}), detail["input"]
    # A value for every band is filed under an empty name.
    location = tuple(part for part in (*detail["loc"], *context.get("below", ())) if part != "")
    message = detail["msg"].removeprefix("Value error, ")
    if kind == "missing" and isinstance(location[-1], int):
        return location[:-1], f"needs more than {counted(len(given), 'value')}. Add the rest."
    if kind == "missing":
        return location, "this is required. Add it."
    if kind in ("key", "value_error"):
        return location, message
    if kind in _WORDING:
        message = _WORDING[kind].format(**context)
    return location, f"{message.removeprefix('Input ')}; got {str(given)[:60]!r}."
