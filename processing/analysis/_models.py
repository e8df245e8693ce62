"""A cluster model for each scenario and band."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from chansounder import InputError
from chansounder.processing.analysis._names import group_stem, group_title
from chansounder.processing.models import ChannelModel, fit_model
from chansounder.processing.models._comparison import nearest_published
from chansounder.processing.models._laws import ClusterModel
from chansounder.processing.statistics import ChannelStatistics
from chansounder.storage._internal import safe_file_name


@dataclass(frozen=True, eq=False)
class FittedModel:
    statistics: ChannelStatistics
    file_name: str
    """Under results/."""
    model: ChannelModel | None
    refusal: str
    """Why there is no model."""
    published: Mapping[str, ClusterModel]
    """The published models that are most like the measurement."""


def fit_models(statistics: Sequence[ChannelStatistics]) -> Iterator[FittedModel]:
    taken = set()
    for number, group in enumerate(statistics, 1):
        stem = safe_file_name(group_stem(group.scenario, group.band))
        if stem.casefold() in taken:
            stem = f"{stem}-{number}"
        taken.add(stem.casefold())
        try:
            model, refusal = fit_model(group, name=group_title(group.scenario, group.band)), ""
        except InputError as error:
            model, refusal = None, str(error)
        yield FittedModel(group, f"models/{stem}.toml", model, refusal, nearest_published(group))
