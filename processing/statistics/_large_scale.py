"""Each channel's parameters as 3GPP TR 38.901 defines them, and the law of its clusters."""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy.optimize import least_squares

from chansounder import PathTable
from chansounder._internal import FloatArray, IntArray, gaps_round
from chansounder.processing.clustering._moments import circular_spread
from chansounder.processing.clustering._summary import ClusterTable
from chansounder.processing.statistics._clusters import FINEST_DEG, FINEST_NS
from chansounder.processing.statistics._dense import DenseSummary
from chansounder.processing.statistics._distributions import Distribution
from chansounder.processing.statistics._figures import channel_figures
from chansounder.processing.statistics._links import ScanLink

ANGLES = {
    "ASD": "departure_azimuth",
    "ASA": "azimuth",
    "ZSD": "departure_elevation",
    "ZSA": "elevation",
}
"""The standard's spreads, each with its angle. The scanned end stands for the terminal."""
CLUSTER_RANGE_DB = 25.0
"""Section 7.5, step 6, removes the clusters that lie further below the strongest."""
# Their own scatter then widens the interval of 200 positions by 5%.
_SIMULATED_CHANNELS = 2000


def scattered_paths(links: Sequence[ScanLink]) -> PathTable:
    """All but the direct paths, with each link's number for a position."""
    rest = [link.paths[np.arange(len(link.paths)) != link.direct_row] for link in links]
    numbers = np.repeat(np.arange(len(links)), [len(paths) for paths in rest])
    return PathTable.concatenate(rest).with_columns(position=numbers, time_s=None)


def measured_angles(scattered: PathTable) -> dict[str, str]:
    """Those of `ANGLES` that vary. A scan that does not resolve one gives every path the same."""
    columns = {key: scattered.columns().get(f"{name}_rad", ()) for key, name in ANGLES.items()}
    known = {key: np.extract(np.isfinite(values), values) for key, values in columns.items()}
    return {key: ANGLES[key] for key, rad in known.items() if len(rad) and np.ptp(rad) > 1e-6}


def is_folded(scattered: PathTable, name: str) -> bool:
    """Whether all positions' angles lie on one side, as a level or a straight array gives them."""
    rad = np.sort(np.extract(np.isfinite(own := getattr(scattered, f"{name}_rad")), own))
    if name.endswith("azimuth"):
        # Of a line, which has no elevations. A base station's waves may really keep to one side.
        line = name.replace("azimuth", "elevation") not in measured_angles(scattered).values()
        return line and bool(gaps_round(rad).max() > np.pi - 1e-3)
    # They reach up to the horizon, which waves from a mast do not.
    return bool(rad[0] * rad[-1] >= 0 and np.abs(rad).min() < np.radians(1))


def channel_parameters(
    links: Sequence[ScanLink], dense: Mapping[str, DenseSummary]
) -> dict[str, FloatArray]:
    """`loss` and `K` in dB, `DS` in log10(s), and the spreads of `ANGLES` in log10(deg)."""
    rows = []
    for link in links:
        paths, figures = link.paths, channel_figures(link.paths, dense.get(link.name))
        tilts = (paths.departure_elevation_rad, paths.elevation_rad)
        rows.append(
            [
                figures.loss_db,
                figures.k_factor_db if link.has_direct else np.nan,
                figures.delay_spread_s,
                figures.departure_spread_rad,
                figures.azimuth_spread_rad,
                *(np.nan if rad is None else circular_spread(rad, paths.power) for rad in tilts),
            ]
        )
    loss_db, k_db, spread_s, *spreads_rad = np.transpose(rows)
    spreads = np.array([spread_s, *np.degrees(spreads_rad)])
    least = np.array([1e-9 * FINEST_NS] + [FINEST_DEG] * len(ANGLES))
    logs = np.log10(np.where(spreads < least[:, None], np.nan, spreads))
    return {"loss": loss_db, "K": k_db, **dict(zip(["DS", *ANGLES], logs, strict=True))}


def draw_clusters(
    channels: int, rng: np.random.Generator, count: float, scaling: float, shadowing_db: float
) -> tuple[IntArray, FloatArray, FloatArray]:
    """Section 7.5, steps 5 and 6: each cluster's channel, its delay in any unit, and its level."""
    # Drawn cluster by cluster, so that the same seed gives like channels for a like count.
    counts = np.floor(count + rng.random(channels))
    normal = rng.standard_normal((int(count) + 1, 3, channels)).transpose(1, 2, 0)
    exists = np.arange(normal.shape[2]) < counts[:, None]
    late = (normal[0] ** 2 + normal[1] ** 2) / 2
    late -= late.min(axis=1, where=exists, initial=np.inf, keepdims=True)
    level_db = shadowing_db * normal[2] - 10 / np.log(10) * (scaling - 1) * late
    level_db -= level_db.max(axis=1, where=exists, initial=-np.inf, keepdims=True)
    kept = exists & (level_db > -CLUSTER_RANGE_DB)
    return np.nonzero(kept)[0], late[kept], level_db[kept]


def fit_cluster_law(clusters: ClusterTable) -> tuple[FloatArray, FloatArray] | None:
    """The count, delay scaling and shadowing for `draw_clusters`, and their standard errors.

    Removing the weak clusters lowers all three, so they are solved for: the draws must show the
    same count, fall of level with delay, and scatter about that fall as the `scattered_paths`.
    """
    _, channel = np.unique(clusters.position, return_inverse=True)
    top_db = np.full(len(channel), -np.inf)
    np.maximum.at(top_db, channel, clusters.power_db)
    level_db = clusters.power_db - top_db[channel]
    # A sounder may see less deep than the standard goes.
    depth_db = min(CLUSTER_RANGE_DB, 1e-6 - level_db.min(initial=0))
    sums = _cluster_sums(channel, clusters.delay_s, level_db, depth_db)
    if (
        np.sum(sums[:, 0] > 2) < Distribution.least_samples
        or not (seen := _cluster_moments(sums)).all()
    ):
        return None
    again = np.random.default_rng(0).integers(len(sums), size=(200, len(sums)))
    covariance = np.cov([_cluster_moments(sums[rows]) for rows in again], rowvar=False)

    def misfit(law: FloatArray) -> FloatArray:
        drawn = draw_clusters(_SIMULATED_CHANNELS, np.random.default_rng(0), *law)
        return _cluster_moments(_cluster_sums(*drawn, depth_db)) - seen

    bounds = [seen[0], 1, 0.1], [3 * seen[0], 10, 15]
    start = [1.1 * seen[0], 2.5, 4]
    # Over shorter or one-sided steps the draws' own scatter would decide the errors.
    best = least_squares(misfit, start, "3-point", bounds, diff_step=0.1, xtol=3e-3, max_nfev=8)
    inverse = np.linalg.pinv(best.jac)
    return best.x, np.sqrt(np.abs(np.diag(inverse @ covariance @ inverse.T)))


def _cluster_sums(
    channel: IntArray, delay: FloatArray, level_db: FloatArray, depth_db: float
) -> FloatArray:
    """Each channel's count, and the sums for a line through level against relative delay."""
    seen = level_db > -depth_db
    channel, delay, level_db = channel[seen], delay[seen], level_db[seen]
    count = np.bincount(channel)
    x, y = (v - (np.bincount(channel, v) / count)[channel] for v in (delay, level_db))
    x = x / (np.bincount(channel, np.abs(x)) / count + 1e-30)[channel]
    return np.column_stack([count, *(np.bincount(channel, v) for v in (x * x, x * y, y * y))])


def _cluster_moments(sums: FloatArray) -> FloatArray:
    count, xx, xy, yy = sums.mean(axis=0) + 1e-30
    return np.array([count, xy / xx, np.sqrt(abs(yy - xy**2 / xx) / count)])
