"""Drawing channels from a model."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from chansounder import Band, InputError, PathTable, Position
from chansounder.processing.clustering._cluster import COMPONENT, DENSE
from chansounder.processing.clustering._moments import shares
from chansounder.processing.models._laws import ChannelModel, ClusterModel, DenseLaw
from chansounder.processing.models._sampling import GOLDEN_STEP, from_normal, refuse_too_many

_MOST_POSITIONS = 100_000
_RAYS = 64  # For each of the two kinds of tail.
_DECAYS = 9  # A tail ends 39 dB below its start.
# Assumed: about twice a published cluster's own spread.
CLUSTER_TAIL_SPREAD_DEG = 10.0


def generate_paths(
    model: ChannelModel,
    *,
    positions: Sequence[Position] | None = None,
    band: Band | None = None,
    count: int | None = None,
    seed: int = 0,
) -> PathTable:
    """Draw one channel at each position.

    Args:
        model: From `load_model` or a fit.
        positions: Where to draw. By default the model chooses.
        band: Names the paths' band, and sets the frequencies of the models that depend on those.
        count: The number of positions, where the model chooses them.
        seed: The same seed gives the same channels.

    Returns:
        The paths of all positions in one table. Dense multipath comes as rays, marked "dense" in
        the further column `component`.
    """
    if seed < 0:
        raise InputError(f"The seed is {seed}. Give 0 or more.")
    if count is not None and not 1 <= count <= _MOST_POSITIONS:
        raise InputError(f"The count is {count}. Give 1 to {_MOST_POSITIONS} positions.")
    if positions is None:
        positions = model.default_positions(count)
    elif count not in (None, len(positions)):
        raise InputError("Give either positions or their count, not both.")
    if not positions:
        return PathTable.concatenate([])
    name, uses = Counter(position.name for position in positions).most_common(1)[0]
    if uses > 1:
        raise InputError(f"{uses} positions are named {name!r}. Give each its own name.")
    rng = np.random.default_rng(seed)
    paths = model.draw(positions, band, rng)
    if isinstance(model, ClusterModel) and model.dense is not None:
        channels = [paths[rows] for *_, rows in paths.scan_rows()]
        refuse_too_many(len(paths) + 2 * _RAYS * len(channels))
        pairs = [(channel, _dense_rays(channel, model.dense, rng)) for channel in channels]
        paths = PathTable.concatenate(part for pair in pairs for part in pair)
    named = {position.name: position for position in positions}
    owners = [named[name] for name in paths.position.tolist()]
    if band is not None:
        paths = paths.with_columns(band=band.name)
    if paths.scenario is None and any(position.scenario for position in positions):
        paths = paths.with_columns(scenario=[owner.scenario for owner in owners])
    if paths.route_m is None and any(position.route_m is not None for position in positions):
        paths = paths.with_columns(route_m=np.array([owner.route_m for owner in owners], float))
    return paths


def _dense_rays(paths: PathTable, law: DenseLaw, rng: np.random.Generator) -> PathTable:
    """Evenly spaced in delay, with powers that fall, and spread evenly over all that is random."""
    total = paths.power.sum() * 10 ** (from_normal(law.ratio_db, rng.normal(), -60, 60) / 10)
    decay_s = 1e-9 * from_normal(law.decay_ns, rng.normal(), 0)
    lag = (np.arange(_RAYS) + 0.5) * _DECAYS / _RAYS
    even = (rng.random() + GOLDEN_STEP * np.arange(_RAYS)) % 1
    leader = np.searchsorted(np.cumsum(shares(paths.power))[:-1], even)
    aside_rad = rng.normal(0, np.radians(CLUSTER_TAIL_SPREAD_DEG), _RAYS)
    onset_s = np.r_[np.full(_RAYS, paths.delay_s.min()), paths.delay_s[leader]]
    power = total * np.outer([1 - law.cluster_share, law.cluster_share], shares(np.exp(-lag)))
    rays = PathTable(
        delay_s=onset_s + decay_s * np.tile(lag, 2),
        azimuth_rad=np.r_[2 * np.pi * even, paths.azimuth_rad[leader] + aside_rad],
        amplitude=np.sqrt(power.ravel()) * np.exp(2j * np.pi * rng.random(2 * _RAYS)),
        position=paths.position[0],
        route_m=None if paths.route_m is None else paths.route_m[0],
        extra={COMPONENT: np.full(2 * _RAYS, DENSE)},
    )
    return rays[rays.power > 0]
