"""Clusters that are born, drift and die along a route (Cai et al. 2020, section V-C)."""

from bisect import bisect_left
from collections.abc import Sequence
from typing import Literal

import numpy as np
from pydantic import Field

from chansounder import Band, PathTable, Position
from chansounder._internal import FloatArray, IntArray, Table
from chansounder.processing.models._assembly import HEIGHT_M, Centres, SightLines, assemble
from chansounder.processing.models._laws import ClusterModel, position_names
from chansounder.processing.models._sampling import (
    Shape,
    correlated_along,
    draw_shapes,
    from_normal,
    refuse_too_many,
    spreads,
    whole_numbers,
)
from chansounder.processing.statistics._clusters import LEAST_DETECTIONS, fit_trend
from chansounder.processing.statistics._distributions import AnyDistribution, Distribution, Stable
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
    """Over this distance, the correlation of shadowing and of composite parameters falls to 1/e."""


class BirthDeathModel(ClusterModel):
    kind: Literal["birth-death"] = "birth-death"
    dynamics: Dynamics

    def default_positions(self, count: int | None) -> list[Position]:
        return self._spiral(np.arange(50 if count is None else count) * self.dynamics.step_m)

    def draw(
        self, positions: Sequence[Position], band: Band | None, rng: np.random.Generator
    ) -> PathTable:
        law, route_m = self.dynamics, np.array([position.route_m for position in positions], float)
        for otherwise in (travelled_m(positions), np.arange(len(positions)) * law.step_m):
            route_m = route_m if np.isfinite(route_m).all() else otherwise
        order = np.argsort(route_m, kind="stable")
        positions, route_m = [positions[k] for k in order], route_m[order]
        lines = SightLines(positions, self._spiral(route_m - route_m[0]))
        # New random numbers are drawn at the knots: about one position per step of the model.
        knots = [0]
        for place, along_m in enumerate(route_m):
            if along_m - route_m[knots[-1]] >= 0.75 * law.step_m:
                knots.append(place)

        def wandering() -> list[FloatArray]:
            length_m = law.shadowing_distance_m
            return [correlated_along(route_m[knots], length_m, rng) for _ in range(3)]

        lives = [self._live(places, route_m, knots, rng) for places in self._spans(route_m, rng)]
        shapes = draw_shapes(self.clusters, len(lives), rng, direct=False)
        self._place(lives, shapes, lines, rng)
        if self.direct is not None:
            shapes = draw_shapes(self.direct, 1, rng, direct=True) + shapes
            shadowing, *size = (np.interp(route_m, route_m[knots], v) for v in wandering())
            every = np.arange(len(route_m))
            straight = lines.delay_ns, lines.azimuth_deg
            lives.insert(0, Centres(every, 0 * every, *straight, shadowing, np.transpose(size)))
        if not lives:
            return PathTable.concatenate([])
        lives = [life._replace(shape=life.shape + track) for track, life in enumerate(lives)]
        centres = Centres(*map(np.concatenate, zip(*lives, strict=True)))
        composite = dict(zip(knots, np.transpose(wandering()), strict=True))
        return assemble(self, lines, centres, shapes, composite, route_m)

    def _spiral(self, route_m: FloatArray) -> list[Position]:
        """The transmitter circles the receiver, moving out to the range's end and back."""
        nearest, farthest = self.distance_range_m
        span_m = max(farthest - nearest, 1e-9)
        outwards = min(span_m / (_STEPS_ACROSS_RANGE * self.dynamics.step_m), 1)
        radius_m = farthest - np.abs(route_m * outwards % (2 * span_m) - span_m)
        turn = np.r_[0, np.cumsum(np.diff(route_m) * np.sqrt(1 - outwards**2) / radius_m[1:])]
        names, points = position_names(len(route_m)), (radius_m * np.exp(1j * turn)).tolist()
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
        self, places: IntArray, route_m: FloatArray, knots: list[int], rng: np.random.Generator
    ) -> Centres:
        """One cluster at the positions that see it, relative to the first of them."""
        law, along_m = self.dynamics, route_m[places]
        own = knots[bisect_left(knots, places[0]) : bisect_left(knots, places[-1] + 1)]
        knots_m = route_m[own] if own else along_m[:1]

        def drift(slope: Distribution, jitter: Distribution) -> FloatArray:
            line = from_normal(slope, rng.standard_normal()) * (along_m - along_m[0])
            values = line + np.interp(along_m, knots_m, _fluctuation(jitter, knots_m, rng))
            return values - values[0]

        delay_ns = drift(law.delay_slope_ns_per_m, law.delay_fluctuation_ns)
        turn_deg = drift(law.azimuth_slope_deg_per_m, law.azimuth_fluctuation_deg)
        shadowing = correlated_along(knots_m, law.shadowing_distance_m, rng)
        shadowing = np.interp(along_m, knots_m, shadowing)
        size = np.tile(rng.standard_normal(2), (len(places), 1))
        return Centres(places, 0 * places, delay_ns, turn_deg, shadowing, size)

    def _place(
        self, lives: list[Centres], shapes: list[Shape], lines: SightLines, rng: np.random.Generator
    ) -> None:
        """Give each cluster its birth delay and azimuth.

        A cluster must never overtake the direct path. Redrawing those that do would bias the slopes
        and the birth delays. So the delays are shared out at random, each cluster getting at least
        what it needs where such a delay is left, which keeps both distributions.
        """
        size = np.reshape([life.size[0] for life in lives], (-1, 2))
        spread_ns, _ = spreads(self.clusters, size, np.zeros(len(shapes)))
        needs_ns = [
            np.max(lines.delay_ns[life.place] - lines.delay_ns[life.place[0]] - life.delay_ns)
            - shape.delay[0] * spread
            for life, shape, spread in zip(lives, shapes, spread_ns, strict=True)
        ]
        delay, azimuth = rng.standard_normal((2, len(lives)))
        pool_ns = np.sort(from_normal(self.dynamics.birth_delay_ns, delay, 0)).tolist()
        azimuth_deg = from_normal(self.dynamics.birth_azimuth_deg, azimuth)
        for k in np.argsort(np.negative(needs_ns)):
            first = min(bisect_left(pool_ns, needs_ns[k]), len(pool_ns) - 1)
            lives[k].delay_ns[:] += lines.delay_ns[lives[k].place[0]]
            lives[k].delay_ns[:] += pool_ns.pop(rng.integers(first, len(pool_ns)))
            lives[k].azimuth_deg[:] += azimuth_deg[k]


def _fluctuation(law: Distribution, route_m: FloatArray, rng: np.random.Generator) -> FloatArray:
    """Values that follow `law` about their own least-squares line, as the paper defines them."""
    if len(route_m) < LEAST_DETECTIONS:
        return np.zeros(len(route_m))
    _, residuals = fit_trend(route_m, from_normal(law, rng.standard_normal(len(route_m))))
    # Taking out the line narrows them. Stable scales add as their alpha-th powers.
    alpha, along = law.alpha if isinstance(law, Stable) else 2, route_m[:200] - route_m[:200].mean()
    leaves = np.eye(len(along)) - 1 / len(along) - np.outer(along, along) / (along @ along)
    return residuals / np.mean(np.sum(np.abs(leaves) ** alpha, axis=1)) ** (1 / alpha)
