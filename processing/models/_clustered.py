"""The static clustered model: an independent channel at every position."""

from collections.abc import Sequence
from typing import Literal, Self

import numpy as np
from pydantic import model_validator

from chansounder import Band, PathTable, Position
from chansounder._internal import FloatArray, IntArray, Table
from chansounder.processing.models._assembly import (
    NS_PER_M,
    Anchors,
    Centres,
    assemble,
    straight_links,
)
from chansounder.processing.models._base import position_names
from chansounder.processing.models._laws import ClusterModel
from chansounder.processing.models._sampling import (
    GOLDEN_STEP,
    Shape,
    draw_shapes,
    from_normal,
    whole_numbers,
)
from chansounder.processing.statistics._distributions import AnyDistribution

HEIGHT_M = 1.5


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

    @model_validator(mode="after")
    def _check_counts(self) -> Self:
        if self.layout.path_count is None:
            self.require_path_counts()
        return self

    def default_positions(self, count: int | None) -> list[Position]:
        """Transmitters on the x axis, spread evenly over the range but in no order."""
        nearest, farthest = self.distance_range_m
        return [
            Position(
                name,
                tx_m=(
                    nearest + (farthest - nearest) * ((0.5 + k * GOLDEN_STEP) % 1),
                    0.0,
                    HEIGHT_M,
                ),
                rx_m=(0.0, 0.0, HEIGHT_M),
            )
            for k, name in enumerate(position_names(20 if count is None else count))
        ]

    def draw(
        self, positions: Sequence[Position], band: Band | None, rng: np.random.Generator
    ) -> PathTable:
        links = straight_links(positions, self.default_positions(len(positions)))
        count_normal = rng.standard_normal(len(positions))
        counts = whole_numbers(self.layout.cluster_count, count_normal, least=1)
        place = np.repeat(np.arange(len(positions)), counts)
        is_direct = (np.diff(place, prepend=-1) > 0) & (self.direct is not None)
        paths = self._shared_paths(counts, count_normal, rng)
        shapes: list[Shape] = []
        shape = np.zeros(len(place), int)
        for law, rows in ((self.direct, is_direct), (self.clusters, ~is_direct)):
            if law is not None:
                if paths is not None:
                    sizes = paths[rows]
                else:
                    assert law.path_count is not None
                    sizes = whole_numbers(law.path_count, rng.standard_normal(rows.sum()), least=1)
                shape[rows] = len(shapes) + np.arange(rows.sum())
                shapes += draw_shapes(law, sizes, rng, direct=law is self.direct)
        delay, azimuth, shadowing = rng.standard_normal((3, len(place)))
        excess_ns = np.where(is_direct, 0, from_normal(self.layout.excess_delay_ns, delay, 0))
        azimuth_rad = np.radians(from_normal(self.layout.azimuth_deg, azimuth))
        centres = Centres(
            place=place,
            shape=shape,
            is_direct=is_direct,
            delay_ns=links.distance_m[place] * NS_PER_M + excess_ns,
            azimuth_rad=np.where(is_direct, links.azimuth_rad[place], azimuth_rad),
            shadowing=shadowing,
            size=rng.standard_normal((len(place), 2)),
        )
        anchors = Anchors(np.arange(len(positions)), rng.standard_normal((len(positions), 3)))
        return assemble(self, links, centres, shapes, anchors).with_columns(track=None)

    def _shared_paths(
        self, clusters: IntArray, count_normal: FloatArray, rng: np.random.Generator
    ) -> IntArray | None:
        """Paths per cluster. Channels with more clusters have more paths."""
        if self.layout.path_count is None:
            return None
        totals = np.maximum(whole_numbers(self.layout.path_count, count_normal, least=1), clusters)
        parts = []
        for total, count in zip(totals, clusters, strict=True):
            least = min(total // count, 2)  # A spread takes two paths.
            parts.append(least + rng.multinomial(total - least * count, np.full(count, 1 / count)))
        return np.concatenate(parts)
