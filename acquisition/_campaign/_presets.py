"""The commented campaign files that ship with the package."""

from importlib.resources import files
from pathlib import Path

from chansounder import InputError
from chansounder._internal import suggest
from chansounder.acquisition._campaign._campaign import Campaign, parse_campaign

_FOLDER = files("chansounder.acquisition._campaign") / "_preset_files"


def preset_names() -> list[str]:
    """List the presets.

    Returns:
        The names that `load_preset` takes, in alphabetical order.
    """
    names = (file.name for file in _FOLDER.iterdir())
    return sorted(name.removesuffix(".toml") for name in names if name.endswith(".toml"))


def preset_description(name: str) -> str:
    """Say what a preset is for.

    Args:
        name: One of `preset_names()`.

    Returns:
        The comment that its file begins with.
    """
    return _text(name).partition("\n")[0].lstrip("# ")


def load_preset(name: str) -> Campaign:
    """A ready campaign.

    Args:
        name: One of `preset_names()`.

    Returns:
        The campaign. Its addresses are placeholders, so edit them or simulate it.
    """
    return parse_campaign(_text(name), Path.cwd(), f"preset {name}")


def _text(name: str) -> str:
    if name not in preset_names():
        raise InputError(f"There is no preset {name!r}. {suggest(name, preset_names())}")
    return (_FOLDER / f"{name}.toml").read_text(encoding="utf-8")
