"""Dense multipath for drawn channels, as rays that a path table can hold."""

import numpy as np

from chansounder import PathTable
from chansounder.processing.clustering._cluster import COMPONENT, DENSE
from chansounder.processing.clustering._moments import shares
from chansounder.processing.models._laws import DenseLaw
from chansounder.processing.models._sampling import GOLDEN_STEP, from_normal, refuse_too_many

_RAYS = 64  # For each of the two kinds of tail.
_DECAYS = 9  # A tail ends 39 dB below its start.
# Assumed: about twice a published cluster's own spread.
CLUSTER_TAIL_SPREAD_DEG = 10.0


def with_dense_rays(paths: PathTable, law: DenseLaw, rng: np.random.Generator) -> PathTable:
    """Each position's paths, followed by its rays."""
    channels = [paths[rows] for *_, rows in paths.scan_rows()]
    refuse_too_many(len(paths) + 2 * _RAYS * len(channels))
    return PathTable.concatenate(
        part for channel in channels for part in (channel, _rays(channel, law, rng))
    )


def _rays(paths: PathTable, law: DenseLaw, rng: np.random.Generator) -> PathTable:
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
