"""Campaign, room and model files: TOML checked against a pydantic model, with plain errors."""

import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from chansounder import InputError
from chansounder._settings import Location
from chansounder.storage._text._decoding import read_text

ModelT = TypeVar("ModelT", bound=BaseModel)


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
        raise SettingsError(source, [_explain(detail) for detail in error.errors()]) from error


def _explain(detail: ErrorDetails) -> tuple[Location, str]:
    location = (*detail["loc"], *detail.get("ctx", {}).get("below", ()))
    message = detail["msg"].removeprefix("Value error, ")
    if detail["type"] == "missing":
        return location, "this is required. Add it."
    if detail["type"] in ("key", "value_error"):
        return location, message
    if detail["type"] in ("model_type", "dict_type"):
        message = "should be a table"
    return location, f"{message.removeprefix('Input ')}; got {str(detail['input'])[:60]!r}."
