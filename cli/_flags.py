"""Flags that are made from a dataclass of options, with its docstrings as their help."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import is_dataclass
from inspect import Parameter, Signature, signature
from pathlib import Path
from typing import Annotated, Any, get_args

import typer

from chansounder._internal import Option, options_of
from chansounder.cli._console import column_names

# What is on by default has a flag that turns it off.
_OFF_FLAGS = {"compensate_fibre": ("--no-compensation", "Leave the fibre's drift in the data.")}
_PLAIN_TYPES = (bool, int, float, tuple[float, float], tuple[int, int], Path)
_SPELLING: dict[str, dict[str, Any]] = {
    "azimuth_deg": {"metavar": "START STEP"},
    "columns": {"metavar": "NAMES", "callback": column_names},
    "frequency_ghz": {"metavar": "START STOP"},
    "link": {"metavar": "TX RX"},
    **{key: {"metavar": "+y", "parser": str.lower} for key in ("side", "far_side")},
}


def with_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Replace each parameter that is a dataclass by a flag for each of its fields."""
    own = signature(command).parameters
    kinds: dict[str, Any] = {n: p.annotation for n, p in own.items() if is_dataclass(p.annotation)}
    parameters = [p for name, p in own.items() if name not in kinds]
    parameters += [_flag(*item) for kind in kinds.values() for item in options_of(kind).items()]

    @functools.wraps(command)
    def run(**given: Any) -> None:
        given |= {key: not given[key] for key in _OFF_FLAGS if key in given}
        for name, kind in kinds.items():
            options = options_of(kind).items()
            given[name] = kind(**{own.name: own.meant(given.pop(key)) for key, own in options})
        command(**given)

    run.__signature__ = Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {p.name: p.annotation for p in parameters}
    return run


def _flag(key: str, option: Option) -> Parameter:
    members = get_args(option.hint) or [option.hint]
    plain: Any = next((kind for kind in _PLAIN_TYPES if kind in members), str)
    plain = list[str] if option.hint in (Sequence[str], tuple[str, ...] | None) else plain
    usual = f"--{key.replace('_', '-')}", option.help.replace("None", "The default")
    flag, text = _OFF_FLAGS.get(key, usual)
    spelling: dict[str, Any] = {"metavar": "<name>"} if plain == list[str] else {}
    spelling |= _SPELLING.get(key, {}) if plain is not float else {}
    hint = Annotated[plain, typer.Option(flag, help=text, **spelling)]
    default = False if plain is bool else option.shown(option.default)
    return Parameter(key, Parameter.KEYWORD_ONLY, default=default, annotation=hint)
