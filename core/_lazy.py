"""Imports that wait until they are needed, to keep heavy libraries out of light commands."""

import sys
from collections.abc import Callable, Mapping
from importlib import import_module
from typing import Any


def lazy_exports(
    package: str, homes: Mapping[str, str]
) -> tuple[Callable[[str], Any], Callable[[], list[str]]]:
    """A module-level `__getattr__` and `__dir__`, given the relative module of each name."""

    def load(name: str) -> Any:
        if name not in homes:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        return getattr(import_module(homes[name], sys.modules[package].__package__), name)

    return load, lambda: sorted({*vars(sys.modules[package]), *homes})


def optional_module(name: str) -> Any:
    """A library that only the extra `notebook` installs."""
    try:
        return import_module(name)
    except ModuleNotFoundError as error:
        raise ModuleNotFoundError(
            f"This needs {name}, which is optional. Install it with `pip install {name}`.",
            name=name,
        ) from error
