"""Does each named cluster model reproduce its own published table?

Each figure is fitted to one long draw. Its sampling error is its standard deviation over draws the
size of the paper's campaign, which is about the uncertainty of the published figure itself.

Most figures are inputs of the generator, and others had values solved for to meet them. Those test
the code. Only a figure of neither kind would test the model, so the three are counted apart.

    python benchmarks/published_models.py [MODEL ...]
"""

import argparse
from collections import Counter
from collections.abc import Iterator

import numpy as np

from chansounder import Band
from chansounder.processing.models import generate_paths, load_model
from chansounder.processing.models._files import published_cluster_models
from chansounder.processing.models._laws import ClusterModel, Published
from chansounder.processing.statistics import ChannelStatistics, channel_statistics

CAMPAIGN_POSITIONS = {"cai-hall": 28, "cai-corridor": 22}
USUAL_POSITIONS = 20

Figures = dict[str, tuple[float, float]]


def drawn_statistics(model: ClusterModel, count: int, seed: int) -> ChannelStatistics:
    centre_hz = (model.frequency_ghz or 28) * 1e9
    band, positions = Band("b", centre_hz - 1e9, centre_hz + 1e9, 2), model.default_positions(count)
    paths = generate_paths(model, positions=positions, band=band, seed=seed)
    return channel_statistics(paths, positions=positions, bands=[band])[0]


def compare(table: Published, statistics: ChannelStatistics) -> Figures:
    """Each published number with ours, fitted in the paper's family; NaN where we have none."""
    return {name: (theirs, ours) for name, theirs, ours in _numbers(table, statistics)}


def _numbers(table: Published, found: ChannelStatistics) -> Iterator[tuple[str, float, float]]:
    for key, law in table.distributions.items():
        fit = found.distributions.get(key)
        ours = law.fit(fit.samples) if fit and fit.distribution else None
        for name, value in law.model_dump(exclude={"family"}).items():
            yield f"{key} {name}", value, getattr(ours, name, np.nan)
    for form in ("close_in", "floating_intercept"):
        for key, line in getattr(table, form).items():
            fitted = getattr(found.path_loss.get(key), form, None)
            fixed = {"intercept_db"} if form == "close_in" else set()
            for name, value in line.model_dump(exclude=fixed, exclude_none=True).items():
                yield f"{key} {form} {name}", value, getattr(fitted, name, np.nan)
    for key, value in table.correlations.items():
        coefficient = getattr(found.correlations.get(key), "coefficient", None)
        yield f"{key} correlation", value, np.nan if coefficient is None else coefficient


def sampling_errors(model: ClusterModel, campaigns: int) -> dict[str, float]:
    size = CAMPAIGN_POSITIONS.get(model.name, USUAL_POSITIONS)
    drawn = (drawn_statistics(model, size, 101 + seed) for seed in range(campaigns))
    short = [compare(model.published, statistics) for statistics in drawn]
    return {name: np.nanstd([draw[name][1] for draw in short], ddof=1) for name in short[0]}


def kind_of(model: ClusterModel, figure: str) -> str:
    """Losses that are no input were aimed at: through a solved value, or the range of distances."""
    key, *rest = figure.split()
    table = model.published.model_dump()
    if rest == ["correlation"]:
        published = table["correlations"][key]
    else:
        published = table[rest[0] if rest[1:] else "distributions"][key]
    if published in _values(model.model_dump(exclude={"published"})):
        return "input"
    return "solved for" if key.endswith(".loss") else "predicted"


def _values(table: dict) -> Iterator[object]:
    for value in table.values():
        yield value
        yield from _values(value) if isinstance(value, dict) else ()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="*", default=list(published_cluster_models()))
    parser.add_argument("--positions", type=int, default=1000)
    parser.add_argument("--campaigns", type=int, default=20)
    options = parser.parse_args()
    counts: Counter[tuple[str, float]] = Counter()
    for name in options.models:
        model = load_model(name)
        assert isinstance(model, ClusterModel) and model.published is not None
        errors = sampling_errors(model, options.campaigns)
        long = compare(model.published, drawn_statistics(model, options.positions, 100))
        print(f"\n{name:50} published     drawn     error")
        for figure, (theirs, ours) in long.items():
            miss, kind = abs(ours - theirs) / errors[figure], kind_of(model, figure)
            counts.update((kind, most) for most in (1, 2, np.inf) if miss <= most or most == np.inf)
            mark = "" if miss <= 2 else ", over two errors"
            print(f"{figure:50} {theirs:9.2f} {ours:9.2f} {errors[figure]:9.2f}  {kind}{mark}")
    for kind in ("input", "solved for", "predicted"):
        one, two, every = (counts[kind, most] for most in (1, 2, np.inf))
        print(f"{kind}: of {every} figures, {one} within one error and {two} within two")


if __name__ == "__main__":
    main()
