"""Clusters that are born, drift and die along a route (Cai et al. 2020, section V-C)."""

from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from chansounder import Band, PathTable, Position
from chansounder._internal import FloatArray, IntArray, Table
from chansounder.processing.models._assembly import (
    NS_PER_M,
    Anchors,
    Centres,
    Links,
    assemble,
    straight_links,
)
from chansounder.processing.models._base import position_names
from chansounder.processing.models._clustered import HEIGHT_M
from chansounder.processing.models._laws import ClusterLaw, ClusterModel
from chansounder.processing.models._sampling import (
    Shape,
    correlated_along,
    draw_shapes,
    from_normal,
    refuse_too_many,
    spreads,
    whole_numbers,
)
from chansounder.processing.statistics._distributions import AnyDistribution, Distribution, Stable
from chansounder.processing.statistics._tracks import LEAST_DETECTIONS, fit_trend
from chansounder.processing.tracking._route import travelled_m

# So that the default 50 positions go out to the farthest distance and back.
_STEPS_ACROSS_RANGE = 25
# Births begin this long a life before the route, which misses 2 in 10,000.
_LONGEST_LIFE_SIGMAS = 3.5


class Dynamics(Table):
    step_m: float = Field(ge=1e-4, le=1e5)
    """The spacing of the measured positions. Births and fluctuations are per step."""
    births: AnyDistribution
    fleeting_share: float = Field(default=0.0, ge=0, le=1)
    """The share of births that last for one step. The survival length is that of the others."""
    survival_length_m: AnyDistribution
    birth_delay_ns: AnyDistribution
    birth_azimuth_deg: AnyDistribution
    delay_slope_ns_per_m: AnyDistribution
    azimuth_slope_deg_per_m: AnyDistribution
    delay_fluctuation_ns: AnyDistribution
    azimuth_fluctuation_deg: AnyDistribution
    shadowing_distance_m: float = Field(gt=0)
    """Over this distance, the correlation of shadowing and of composite figures falls to 1/e."""


@dataclass(frozen=True, eq=False)
class _Life:
    """One cluster at the positions that see it, relative to the first of them."""

    places: IntArray
    delay_ns: FloatArray
    azimuth_deg: FloatArray
    shadowing: FloatArray
    size: FloatArray


class BirthDeathModel(ClusterModel):
    kind: Literal["birth-death"] = "birth-death"
    dynamics: Dynamics

    @model_validator(mode="after")
    def _check_counts(self) -> Self:
        self.require_path_counts()
        return self

    def default_positions(self, count: int | None) -> list[Position]:
        count = 50 if count is None else count
        return self._spiral(position_names(count), np.arange(count) * self.dynamics.step_m)

    def draw(
        self, positions: Sequence[Position], band: Band | None, rng: np.random.Generator
    ) -> PathTable:
        route_m = self._route_m(positions)
        order = np.argsort(route_m, kind="stable")
        positions, route_m = [positions[k] for k in order], route_m[order]
        stand_ins = self._spiral([position.name for position in positions], route_m - route_m[0])
        links = straight_links(positions, stand_ins)
        knots = _spaced(route_m, 0.75 * self.dynamics.step_m)
        lives = [self._live(places, route_m, knots, rng) for places in self._spans(route_m, rng)]
        shapes = _shapes(self.clusters, len(lives), rng, direct=False)
        tracks = self._place(lives, shapes, links, rng)
        length_m = self.dynamics.shadowing_distance_m
        if self.direct is not None:
            shapes = _shapes(self.direct, 1, rng, direct=True) + shapes
            straight = (links.distance_m * NS_PER_M, np.degrees(links.azimuth_rad))
            shadowing, *size = (
                _between(route_m, knots, correlated_along(route_m[knots], length_m, rng))
                for _ in range(3)
            )
            tracks.insert(
                0, _Life(np.arange(len(route_m)), *straight, shadowing, np.transpose(size))
            )
        if not tracks:
            return PathTable.concatenate([])
        track = np.repeat(np.arange(len(tracks)), [len(life.places) for life in tracks])
        centres = Centres(
            place=np.concatenate([life.places for life in tracks]),
            shape=track,
            is_direct=(track == 0) & (self.direct is not None),
            delay_ns=np.concatenate([life.delay_ns for life in tracks]),
            azimuth_rad=np.radians(np.concatenate([life.azimuth_deg for life in tracks])),
            shadowing=np.concatenate([life.shadowing for life in tracks]),
            size=np.concatenate([life.size for life in tracks]),
        )
        normal = np.transpose([correlated_along(route_m[knots], length_m, rng) for _ in range(3)])
        paths = assemble(self, links, centres, shapes, Anchors(knots, normal, route_m))
        along_m = dict(zip(links.names, route_m, strict=True))
        return paths.with_columns(route_m=[along_m[name] for name in paths.position.tolist()])

    def _route_m(self, positions: Sequence[Position]) -> FloatArray:
        for route_m in (np.array([p.route_m for p in positions], float), travelled_m(positions)):
            if np.isfinite(route_m).all():
                return route_m
        return np.arange(len(positions)) * self.dynamics.step_m

    def _spiral(self, names: list[str], route_m: FloatArray) -> list[Position]:
        """The transmitter circles the receiver, moving out to the range's end and back."""
        nearest, farthest = self.distance_range_m
        span_m = max(farthest - nearest, 1e-9)
        outwards = min(span_m / (_STEPS_ACROSS_RANGE * self.dynamics.step_m), 1)
        radius_m = farthest - np.abs(route_m * outwards % (2 * span_m) - span_m)
        turn = np.r_[0, np.cumsum(np.diff(route_m) * np.sqrt(1 - outwards**2) / radius_m[1:])]
        points = (radius_m * np.exp(1j * turn)).tolist()
        return [
            Position(name, "", (at.real, at.imag, HEIGHT_M), (0.0, 0.0, HEIGHT_M), round(along, 9))
            for name, at, along in zip(names, points, route_m.tolist(), strict=True)
        ]

    def _spans(self, route_m: FloatArray, rng: np.random.Generator) -> list[IntArray]:
        """The positions that see each cluster. Births start well before the route does."""
        law = self.dynamics
        longest = from_normal(law.survival_length_m, _LONGEST_LIFE_SIGMAS, 0) / law.step_m + 1
        along = (route_m - route_m[0]) / law.step_m
        refuse_too_many(longest + along[-1])
        steps = np.arange(-int(longest), int(along[-1]) + 2)
        born = np.repeat(steps, whole_numbers(law.births, rng.standard_normal(len(steps)), least=0))
        born = np.sort(born - rng.random(len(born)))
        lasts = from_normal(law.survival_length_m, rng.standard_normal(len(born)), 0) / law.step_m
        lasts = np.maximum(np.round(lasts), 1) * (rng.random(len(born)) >= law.fleeting_share)
        first, beyond = np.searchsorted(along, [born, born + lasts + 1])
        refuse_too_many(np.sum(beyond - first))
        return [np.arange(a, b) for a, b in zip(first, beyond, strict=True) if b > a]

    def _live(
        self, places: IntArray, route_m: FloatArray, knots: IntArray, rng: np.random.Generator
    ) -> _Life:
        law, along_m = self.dynamics, route_m[places]
        own = knots[slice(*np.searchsorted(knots, [places[0], places[-1] + 1]))] - places[0]
        own = own if len(own) else np.zeros(1, int)
        delay_ns, azimuth_deg = (
            from_normal(slope, rng.standard_normal()) * (along_m - along_m[0])
            + _between(along_m, own, _fluctuation(jitter, along_m[own], rng))
            for slope, jitter in (
                (law.delay_slope_ns_per_m, law.delay_fluctuation_ns),
                (law.azimuth_slope_deg_per_m, law.azimuth_fluctuation_deg),
            )
        )
        shadowing = correlated_along(along_m[own], law.shadowing_distance_m, rng)
        return _Life(
            places,
            delay_ns - delay_ns[0],
            azimuth_deg - azimuth_deg[0],
            _between(along_m, own, shadowing),
            np.tile(rng.standard_normal(2), (len(places), 1)),
        )

    def _place(
        self, lives: list[_Life], shapes: list[Shape], links: Links, rng: np.random.Generator
    ) -> list[_Life]:
        """Give each cluster its birth delay and azimuth."""
        law, straight_ns = self.dynamics, links.distance_m * NS_PER_M
        size = np.reshape([life.size[0] for life in lives], (-1, 2))
        spread_ns, _ = spreads(self.clusters, size, np.zeros(len(shapes)))
        needs_ns = [
            np.max(straight_ns[life.places] - straight_ns[life.places[0]] - life.delay_ns)
            - shape.delay[0] * spread
            for life, shape, spread in zip(lives, shapes, spread_ns, strict=True)
        ]
        delay, azimuth = rng.standard_normal((2, len(lives)))
        excess_ns = _assign(from_normal(law.birth_delay_ns, delay, 0), np.array(needs_ns), rng)
        return [
            replace(
                life,
                delay_ns=life.delay_ns + straight_ns[life.places[0]] + excess,
                azimuth_deg=life.azimuth_deg + turn,
            )
            for life, excess, turn in zip(
                lives, excess_ns, from_normal(law.birth_azimuth_deg, azimuth), strict=True
            )
        ]


def _shapes(law: ClusterLaw, count: int, rng: np.random.Generator, *, direct: bool) -> list[Shape]:
    assert law.path_count is not None
    sizes = whole_numbers(law.path_count, rng.standard_normal(count), least=1)
    return draw_shapes(law, sizes, rng, direct=direct)


def _spaced(route_m: FloatArray, least_m: float) -> IntArray:
    """The positions where new random numbers are drawn: about one per step of the model."""
    knots = [0]
    for place, along_m in enumerate(route_m):
        if along_m - route_m[knots[-1]] >= least_m:
            knots.append(place)
    return np.array(knots)


def _between(route_m: FloatArray, knots: IntArray, values: FloatArray) -> FloatArray:
    return np.interp(route_m, route_m[knots], values)


def _fluctuation(law: Distribution, route_m: FloatArray, rng: np.random.Generator) -> FloatArray:
    """Values that follow `law` about their own least-squares line, as the paper defines them."""
    if len(route_m) < LEAST_DETECTIONS:
        return np.zeros(len(route_m))
    _, residuals = fit_trend(route_m, from_normal(law, rng.standard_normal(len(route_m))))
    # Taking out the line narrows them. Stable scales add as their alpha-th powers.
    alpha, along = law.alpha if isinstance(law, Stable) else 2, route_m[:200] - route_m[:200].mean()
    leaves = np.eye(len(along)) - 1 / len(along) - np.outer(along, along) / (along @ along)
    return residuals / np.mean(np.sum(np.abs(leaves) ** alpha, axis=1)) ** (1 / alpha)


def _assign(values: FloatArray, needs: FloatArray, rng: np.random.Generator) -> FloatArray:
    """Share out the values at random, each at least its holder's need where one is left.

    A cluster must never overtake the direct path. Redrawing those that do would bias the slopes and
    the birth delays; assigning the birth delays keeps both distributions.
    """
    pool, assigned = np.sort(values).tolist(), np.empty(len(values))
    for holder in np.argsort(-needs):
        first = min(bisect_left(pool, needs[holder]), len(pool) - 1)
        assigned[holder] = pool.pop(rng.integers(first, len(pool)))
    return assigned
