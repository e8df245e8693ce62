"""Model files, and the published models that come with the package."""

from functools import cache
from pathlib import Path
from typing import Any

import tomlkit

from chansounder import InputError
from chansounder._internal import suggest
from chansounder.processing.models._birth_death import BirthDeathModel
from chansounder.processing.models._clustered import ClusteredModel
from chansounder.processing.models._large_scale import LargeScaleModel
from chansounder.processing.models._laws import FORMAT_VERSION, ChannelModel, ClusterModel
from chansounder.processing.models.nonstationary._beams import BeamModel
from chansounder.processing.models.nonstationary._directional import AngularModel, MarkovModel
from chansounder.processing.models.nonstationary._wideband import WidebandModel
from chansounder.storage._internal import SettingsError, new_result, read_toml, validate

_PUBLISHED = {path.stem: path for path in Path(__file__).parent.glob("**/published/*.toml")}
_MODELS = (
    ClusteredModel,
    BirthDeathModel,
    LargeScaleModel,
    WidebandModel,
    AngularModel,
    MarkovModel,
    BeamModel,
)
_KINDS: dict[str, Any] = {model.model_fields["kind"].default: model for model in _MODELS}


def model_names() -> list[str]:
    """List the published models.

    Returns:
        The names that `load_model` knows.
    """
    return sorted(_PUBLISHED)


def load_model(name_or_path: str | Path) -> ChannelModel:
    """Read a model.

    Args:
        name_or_path: A model file, or one of `model_names`. A file of that name comes first.

    Returns:
        A model of the file's `kind`.
    """
    path = Path(name_or_path)
    if not path.is_file():
        path = _PUBLISHED.get(str(name_or_path).lower(), path)
        if not path.suffix and len(path.parts) <= 1:
            choices = suggest(path.name, model_names())
            raise InputError(f"{str(name_or_path)!r} is no file and no published model. {choices}")
    return _read_model(path)


@cache
def published_cluster_models() -> dict[str, ClusterModel]:
    models = {name: _read_model(_PUBLISHED[name]) for name in model_names()}
    return {name: model for name, model in models.items() if isinstance(model, ClusterModel)}


def _read_model(path: Path) -> ChannelModel:
    data = read_toml(path)
    version, kind = data.get("format_version"), str(data.get("kind", "")).lower()
    if isinstance(version, int) and version > FORMAT_VERSION:
        problem = f"this release reads up to version {FORMAT_VERSION}. Upgrade chansounder."
        raise SettingsError(str(path), [(("format_version",), problem)])
    if kind not in _KINDS:
        problem = f"{kind[:60]!r} is not a kind of model" if kind else "a model file needs this"
        raise SettingsError(str(path), [(("kind",), f"{problem}. {suggest(kind, list(_KINDS))}")])
    return validate(_KINDS[kind], data, str(path))


def save_model(path: str | Path, model: ChannelModel) -> None:
    """Write a model as TOML.

    Args:
        path: The file. A model that was saved there earlier, and not edited since, is replaced.
        model: Of any kind.
    """
    data = model.model_dump(mode="json", exclude_none=True)
    text = tomlkit.dumps({key: _readable(v) for key, v in data.items() if v not in ([], {}, "")})
    with new_result(Path(path), "model") as temporary:
        temporary.write_text(text, encoding="utf-8")


def _readable(value: Any) -> Any:
    """Distributions and loss laws on one line each, and each sentence of a list on its own."""
    if isinstance(value, list) and value and all(isinstance(item, str) for item in value):
        return tomlkit.item(value).multiline(True)  # type: ignore[attr-defined]
    if not isinstance(value, dict):
        return value
    if "family" in value or set(value) == {"intercept_db", "exponent", "sigma_db"}:
        line = tomlkit.inline_table()
        line.update(value)
        return line
    return {key: _readable(item) for key, item in value.items()}
