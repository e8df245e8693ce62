"""Model files, and the published models that come with the package."""

from pathlib import Path
from typing import Any

import tomlkit

from chansounder import InputError
from chansounder._internal import suggest
from chansounder.processing.models._base import FORMAT_VERSION, ChannelModel
from chansounder.processing.models._birth_death import BirthDeathModel
from chansounder.processing.models._clustered import ClusteredModel
from chansounder.storage._internal import SettingsError, new_result, read_toml, validate

_HERE = Path(__file__).parent


def model_names() -> list[str]:
    """List the published models.

    Returns:
        The names that `load_model` knows.
    """
    return sorted(_published_files())


def load_model(name_or_path: str | Path) -> ChannelModel:
    """Read a model.

    Args:
        name_or_path: A model file, or one of `model_names`. A file of that name comes first.

    Returns:
        A model of the file's `kind`.
    """
    path = Path(name_or_path)
    if not path.is_file():
        if str(name_or_path).lower() in (published := _published_files()):
            path = published[str(name_or_path).lower()]
        elif not path.suffix and len(path.parts) <= 1:
            choices = suggest(path.name, model_names())
            raise InputError(f"{str(name_or_path)!r} is no file and no published model. {choices}")
    return read_model(path)


def read_model(path: Path) -> ChannelModel:
    data, kinds = read_toml(path), _kinds()
    version, kind = data.get("format_version"), str(data.get("kind", ""))
    if isinstance(version, int) and version > FORMAT_VERSION:
        problem = (
            f"this release reads version {FORMAT_VERSION}, not {version}. Upgrade chansounder."
        )
        raise SettingsError(str(path), [(("format_version",), problem)])
    if kind not in kinds:
        problem = f"{kind[:60]!r} is not a kind of model" if kind else "a model file needs this"
        raise SettingsError(str(path), [(("kind",), f"{problem}. {suggest(kind, list(kinds))}")])
    return validate(kinds[kind], data, str(path))


def save_model(path: str | Path, model: ChannelModel) -> None:
    """Write a model as TOML.

    Args:
        path: The file. An earlier result is replaced.
        model: Of any kind.
    """
    data = model.model_dump(mode="json", exclude_none=True, by_alias=True)
    text = tomlkit.dumps({key: _readable(v) for key, v in data.items() if v not in ([], {}, "")})
    with new_result(Path(path)) as temporary:
        temporary.write_text(text, encoding="utf-8")


def _kinds() -> dict[str, type[ChannelModel]]:
    # That package loads the estimator, which `fit_model` and `generate_paths` do without.
    from chansounder.processing.models import nonstationary as tan

    every: list[type[ChannelModel]] = [ClusteredModel, BirthDeathModel]
    every += [tan.WidebandModel, tan.AngularModel, tan.MarkovModel, tan.BeamModel]
    return {kind.model_fields["kind"].default: kind for kind in every}


def _readable(value: Any) -> Any:
    """Distributions and loss laws on one line each, and each sentence of a list on its own."""
    if isinstance(value, list) and value and all(isinstance(item, str) for item in value):
        lines = tomlkit.array()
        lines.extend(value)
        return lines.multiline(True)
    if not isinstance(value, dict):
        return value
    if "family" in value or set(value) == {"intercept_db", "exponent", "sigma_db"}:
        line = tomlkit.inline_table()
        line.update(value)
        return line
    return {key: _readable(item) for key, item in value.items()}


def published_cluster_files() -> dict[str, Path]:
    return {path.stem: path for path in sorted((_HERE / "published").glob("*.toml"))}


def _published_files() -> dict[str, Path]:
    others = (_HERE / "nonstationary" / "published").glob("*.toml")
    return published_cluster_files() | {path.stem: path for path in others}
