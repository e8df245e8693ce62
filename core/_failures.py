"""Putting a failure into words, where the run goes on without what failed."""

import traceback
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from chansounder._errors import ChansounderError

Value = TypeVar("Value")


@dataclass(frozen=True)
class Failure:
    reason: str


def attempt(function: Callable[..., Value], *arguments: Any) -> Value | Failure:
    try:
        return function(*arguments)
    except Exception as error:
        return Failure(explain(error))


def explain(error: BaseException) -> str:
    """One line. An unexpected error also says where it arose, for a bug report."""
    text = " ".join(str(error).split())
    if isinstance(error, ChansounderError):
        return text
    if isinstance(error, MemoryError):
        return "The memory ran out. Try again with fewer --workers."
    place = ""
    for frame, line in traceback.walk_tb(error.__traceback__):
        if frame.f_globals.get("__name__", "").startswith("chansounder."):
            place = f" ({Path(frame.f_code.co_filename).name}, line {line})"
    return f"Unexpected {type(error).__name__}: {text[:300]}{place}."
