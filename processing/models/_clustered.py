"""The static clustered model: an independent channel at every position."""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from chansounder import Band, PathTable, Position
from chansounder._internal import FloatArray, IntArray, Table
from chansounder.processing.models._assembly import Centres, assemble
from chansounder.processing.models._laws import ClusterModel, SightLines
from chansounder.processing.models._sampling import Shapes, draw_shapes, from_normal, whole_numbers
from chansounder.processing.statistics._distributions import AnyDistribution


class ClusterLayout(Table):
    """How many clusters a channel has, and where they lie."""

    cluster_count: AnyDistribution
    """The direct cluster included."""
    path_count: AnyDistribution | None = None
    """The channel's total, shared out among its clusters."""
    excess_delay_ns: AnyDistribution
    azimuth_deg: AnyDistribution


class ClusteredModel(ClusterModel):
    kind: Literal["clustered"] = "clustered"
    layout: ClusterLayout

    def draw(
        self, positions: Sequence[Position], band: Band | None, rng: np.random.Generator
    ) -> PathTable:
        lines = SightLines(positions, self.default_positions)
        count_normal = rng.standard_normal(len(positions))
        counts = whole_numbers(self.layout.cluster_count, count_normal, least=1)
        place = np.repeat(np.arange(len(positions)), counts)
        is_direct = (np.diff(place, prepend=-1) > 0) & (self.direct is not None)
        paths = self._shared_paths(counts, count_normal, rng)
        shapes: list[Shapes] = []
        shape = np.zeros(len(place), int)
        for law, rows in ((self.direct, is_direct), (self.clusters, ~is_direct)):
            if law is not None:
                shape[rows] = sum(len(s.size) for s in shapes) + np.arange(rows.sum())
                sizes = None if paths is None else paths[rows]
                shapes.append(draw_shapes(law, rows.sum(), rng, rows is is_direct, sizes))
        delay, azimuth, shadowing = rng.standard_normal((3, len(place)))
        excess_ns = np.where(is_direct, 0, from_normal(self.layout.excess_delay_ns, delay, 0))
        azimuth_deg = from_normal(self.layout.azimuth_deg, azimuth)
        azimuth_deg = np.where(is_direct, lines.azimuth_deg[place], azimuth_deg)
        delay_ns, size = lines.delay_ns[place] + excess_ns, rng.standard_normal((len(place), 2))
        centres = Centres(place, shape, delay_ns, azimuth_deg, shadowing, size)
        composite = rng.standard_normal((len(positions), 3))
        return assemble(self, lines, centres, Shapes.join(shapes), composite, rng)

    def _shared_paths(
        self, clusters: IntArray, count_normal: FloatArray, rng: np.random.Generator
    ) -> IntArray | None:
        """Paths per cluster. Channels with more clusters have more paths."""
        if self.layout.path_count is None:
            return None
        totals = np.maximum(whole_numbers(self.layout.path_count, count_normal, least=1), clusters)
        parts = []
        for total, count in zip(totals.tolist(), clusters.tolist(), strict=True):
            least = min(total // count, 2)  # A spread takes two paths.
            parts.append(least + rng.multinomial(total - least * count, [1 / count] * count))
        return np.concatenate(parts)
