"""Solve for the values that a named cluster model needs and its paper does not give.

They are the entries of [assumed] that say "solved for". The fit starts from the file's values, and
minimises the misses of the published table in sampling errors, over one seeded draw. A cluster's
mean loss is kept above that of free space, and its exponent between 0 and the published 5.9.

    python benchmarks/solve_published_models.py MODEL [--positions 200] [--rounds 8]
"""

import argparse
from collections.abc import Iterator

import numpy as np
from published_models import compare, drawn_statistics, sampling_errors
from scipy import optimize

from chansounder._internal import free_space_loss_db
from chansounder.processing.models import load_model
from chansounder.processing.models._laws import ClusterModel

STEEPEST = 5.9
# Each unknown's step for the derivatives, and its limits. "excess_db" is the loss beyond free
# space at the nearest distance, which stands in for the intercept.
UNKNOWNS = {
    "excess_db": (0.5, 0, 60),
    "exponent": (0.1, 0, STEEPEST),
    "sigma_db": (0.3, 1, 12),
    "log10_mean": (0.03, 0.5, 2.5),
    "std": (3, 5, 120),
}
# A value that the table does not fix stays near its start: a step costs this many errors.
PULL = 0.05


def tables(data: dict) -> Iterator[tuple[str, dict]]:
    for key, reason in data["assumed"].items():
        if "solved for" in reason.lower():
            outer, inner = key.split(".")
            yield key, data[outer][inner]


def misses(model: ClusterModel, errors: dict[str, float], positions: int) -> dict[str, float]:
    """Zhang's cluster intercepts appear to keep the antennas' gains, and do not count."""
    found = compare(model.published, drawn_statistics(model, positions, seed=7))
    gains = "cluster.loss floating_intercept intercept_db" if "zhang" in model.name else ""
    return {k: (ours - theirs) / errors[k] for k, (theirs, ours) in found.items() if k != gains}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("model")
    parser.add_argument("--positions", type=int, default=200)
    parser.add_argument("--rounds", type=int, default=8)
    options = parser.parse_args()
    model = load_model(options.model)
    data, errors = model.model_dump(mode="json"), sampling_errors(model, 20)
    nearest_m = model.distance_range_m[0]
    free_db = float(free_space_loss_db(nearest_m, model.frequency_ghz * 1e9))
    unknowns = []
    for _, table in tables(data):
        if "intercept_db" in table:
            at_nearest_db = table.pop("intercept_db") + 10 * table["exponent"] * np.log10(nearest_m)
            table["excess_db"] = at_nearest_db - free_db
        unknowns += [(table, name) for name in table if name in UNKNOWNS]
    step, low, high = np.transpose([UNKNOWNS[name] for _, name in unknowns])
    start = np.clip([table[name] for table, name in unknowns], low, high)

    def with_values(values: np.ndarray) -> ClusterModel:
        for (table, name), value in zip(unknowns, values, strict=True):
            table[name] = round(float(value), 2)
        trial = model.model_dump(mode="json")
        for (_, table), (_, into) in zip(tables(data), tables(trial), strict=True):
            into |= table
            if "excess_db" in into:
                slope_db = 10 * into["exponent"] * np.log10(nearest_m)
                into["intercept_db"] = round(float(free_db + into.pop("excess_db") - slope_db), 2)
        return type(model).model_validate(trial)

    def residuals(values: np.ndarray) -> np.ndarray:
        missed = misses(with_values(values), errors, options.positions)
        return np.nan_to_num([*missed.values(), *(PULL * (values - start) / step)])

    def slopes(values: np.ndarray) -> np.ndarray:
        here = residuals(values)
        return np.transpose([residuals(values + move) - here for move in np.diag(step)]) / step

    result = optimize.least_squares(
        residuals, start, slopes, (low, high), "dogbox", x_scale=step, max_nfev=options.rounds
    )
    solved = with_values(result.x)
    for key, table in tables(solved.model_dump(mode="json")):
        print(key, table)
    for figure, miss in misses(solved, errors, options.positions).items():
        print(f"{figure:50} {miss:6.1f} errors")


if __name__ == "__main__":
    main()
