"""Drawing channels from a model."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from chansounder import Band, InputError, PathTable, Position
from chansounder.processing.models._base import ChannelModel
from chansounder.processing.models._dense_rays import with_dense_rays
from chansounder.processing.models._laws import ClusterModel

_MOST_POSITIONS = 100_000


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
        paths = with_dense_rays(paths, model.dense, rng)
    named = {position.name: position for position in positions}
    owners = [named[name] for name in paths.position.tolist()]
    if band is not None:
        paths = paths.with_columns(band=band.name)
    if paths.scenario is None and any(position.scenario for position in positions):
        paths = paths.with_columns(scenario=[owner.scenario for owner in owners])
    if paths.route_m is None and any(position.route_m is not None for position in positions):
        paths = paths.with_columns(route_m=np.array([owner.route_m for owner in owners], float))
    return paths
