"""Does each named cluster model reproduce its own published table?

Each figure is fitted to one long draw. Its sampling error is its standard deviation over draws the
size of the paper's campaign, which is about the uncertainty of the published figure itself.

    python benchmarks/published_models.py [MODEL ...]
"""

import argparse
from collections.abc import Iterator

import numpy as np

from chansounder import Band
from chansounder.processing.models import generate_paths, load_model
from chansounder.processing.models._files import published_cluster_files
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


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="*", default=list(published_cluster_files()))
    parser.add_argument("--positions", type=int, default=1000)
    parser.add_argument("--campaigns", type=int, default=20)
    options = parser.parse_args()
    for name in options.models:
        model = load_model(name)
        assert isinstance(model, ClusterModel) and model.published is not None
        size = CAMPAIGN_POSITIONS.get(name, USUAL_POSITIONS)
        long, *short = (
            compare(model.published, drawn_statistics(model, count, 100 + seed))
            for seed, count in enumerate([options.positions] + [size] * options.campaigns)
        )
        print(f"\n{name:50} published     drawn     error")
        misses = []
        for figure, (theirs, ours) in long.items():
            error = np.nanstd([campaign[figure][1] for campaign in short], ddof=1)
            misses.append(abs(ours - theirs) / error)
            mark = "" if misses[-1] <= 2 else "  over two errors"
            print(f"{figure:50} {theirs:9.2f} {ours:9.2f} {error:9.2f}{mark}")
        one, two = (sum(miss <= errors for miss in misses) for errors in (1, 2))
        print(f"{name}: of {len(misses)} figures, {one} within one error and {two} within two")


if __name__ == "__main__":
    main()
