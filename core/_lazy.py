"""Libraries that need not be installed."""

from importlib import import_module
from typing import Any


def optional_module(name: str) -> Any:
    """A library that only the extra `notebook` installs."""
    try:
        return import_module(name)
    except ModuleNotFoundError as error:
        raise ModuleNotFoundError(
            f"This needs {name}, which is optional. Install it with `pip install {name}`.",
            name=name,
        ) from error
