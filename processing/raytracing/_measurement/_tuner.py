"""The search for the materials' constants that best explain a measurement."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from numpy.typing import ArrayLike
from scipy.constants import epsilon_0
from scipy.interpolate import BSpline, make_interp_spline
from scipy.optimize import OptimizeResult, least_squares

from chansounder import Band, PathTable
from chansounder._internal import BoolArray, FloatArray, IntArray
from chansounder.processing.raytracing._measurement._compare import Comparison, matched
from chansounder.processing.raytracing._measurement._evidence import NEPER, Evidence, Terms
from chansounder.processing.raytracing._propagation._courses import Courses, Interaction
from chansounder.processing.raytracing._scene._materials import Material
from chansounder.processing.raytracing._scene._room import Room
from chansounder.processing.raytracing._trace import trace_rays
from chansounder.processing.raytracing._traced import TracedRays, observed
from chansounder.processing.raytracing._vectors import area_vectors, length

CONSTANTS = (
    "permittivity",
    "conductivity_s_per_m",
    "conductivity_exponent",
    "scattering_coefficient",
)
"""They are sought as two logarithms, a plain number and a square: the diffuse share of power."""
# About how far published values for one building material lie apart.
_PRIOR = (0.5, 1.0, 0.5, 0.25)
_LOWEST, _HIGHEST = (0, -30, -5, 0), (np.log(1e6), np.log(1e9), 5, 0.99)
# No number of paths averages out a percent or two in a wall's thickness, or the lobe's shape.
_LEAST_STD = (0.025, 0.05, 0.05, 0.015)
_GAIN_PRIOR = 10 * NEPER
# The data fix a constant if they narrow its prior to this share, and a gain if to 1 dB.
_FIXED, _GAIN_FIXED = 0.4, 0.1
# A lossless material is searched from this loss tangent, since 0 has no logarithm.
_LEAST_LOSS = 1e-3
# Steps of 2.5% in permittivity follow the ripple of a slab up to ten wavelengths thick.
_RIPPLE_STEPS = np.arange(-40, 41) * 0.025
_LOSS_STEPS, _NEARBY = np.arange(-2, 4) * 0.8, np.array([-0.15, 0, 0.15])
_METALLIC = np.log(1e4)
# What the nearest point of that grid may be off by, in a path's power.
_GRID_ERROR = NEPER
# So many of that grid's optima are refined: the best, and one to each side.
_OPTIMA = 3
# The cost of a value that lies three standard errors off.
_REJECTED = 9
# Bands whose centres lie closer show nothing of how the conductivity grows.
_LEAST_BAND_RATIO = 1.2
# Of the cost, which is about the number of terms: a step that gains less is within the errors.
_FINE, _ROUGH = 3e-3, 3e-2
# A surface that scatters less of its power is smooth, and needs no tiles.
_SMOOTH = 1e-3
# Enough for the dense multipath of a room, and it keeps a street within the tracer's limit.
_MOST_TILES = 10_000


@dataclass(frozen=True, eq=False)
class Solution:
    """Values are those of `CONSTANTS` for each material in turn, and then each band's gain."""

    values: FloatArray
    free: BoolArray
    """Those that the data fix. The others are nominal."""
    covariance: FloatArray
    """It allows for the doubt in those that stayed nominal."""
    terms: Terms


@dataclass(frozen=True, eq=False)
class _Probe:
    """The powers that one band's rays give: each that of a `row` in one polarisation."""

    band: int
    rays: TracedRays
    row: IntArray
    port: FloatArray
    first: int
    """How many powers the probes before it have."""

    def power(self, materials: Sequence[Material]) -> FloatArray:
        matrix = self.rays.fields(materials)[0].reshape(-1, 4)
        return np.abs(np.sum(matrix[self.row] * self.port, axis=1)) ** 2

    def of(self, chosen: BoolArray) -> "_Probe":
        chosen = chosen[self.first :][: len(self.row)]
        rows, row = np.unique(self.row[chosen], return_inverse=True)
        return replace(self, rays=self.rays[rows], row=row, port=self.port[chosen])


class Tuner:
    """Holds the rays of all scans, so that any part of them can be fitted quickly."""

    def __init__(self, room: Room, comparisons: Sequence[Comparison]) -> None:
        if not room.settings.scattering:
            room = room.with_materials(_scattering(room, 0.0))
        area_m2 = sum(length(area_vectors(surface.facets_m)).sum() for surface in room.surfaces)
        tile_m = max(room.settings.tile_m, round(float(np.sqrt(area_m2 / _MOST_TILES)), 1))
        self.room = room = room.with_settings(scattering=True, tile_m=tile_m)
        self.nominal = list(room.materials.values())
        self.bands = list(dict.fromkeys(found.band for found in comparisons))
        self._centres_hz = centres_hz = [band.centre_hz for band in self.bands]
        self.frequency_hz = float(np.exp(np.log(centres_hz).mean()))
        self.start = self._vector([self._constants(m) for m in self.nominal], 0.0)
        self._prior = self._vector(_PRIOR, _GAIN_PRIOR)
        self._diffuse = self._vector([0, 0, 0, 1], 0) > 0
        self._bounds = np.array([self._vector(_LOWEST, -np.inf), self._vector(_HIGHEST, np.inf)])
        several = max(centres_hz) > _LEAST_BAND_RATIO * min(centres_hz)
        self.sought = self._vector([1, 1, several, 1], 1) > 0

        groups: dict[tuple[int, str], list[int]] = {}
        for scan, found in enumerate(comparisons):
            key = self.bands.index(found.band), found.geometry.scanned_end
            groups.setdefault(key, []).append(scan)
        names = [*room.materials]
        made_of = np.array([names.index(surface.material.name) for surface in room.surfaces])
        self._compared, self._scans = comparisons, dict[int, tuple[Comparison, Evidence]]()
        self._probes: list[_Probe] = []
        for (band, _), scans in groups.items():
            parts, ports, first = [], [], sum(len(probe.row) for probe in self._probes)
            for scan, found in self._tiled(scans):
                evidence = Evidence(found, made_of[found.rays.surface])
                self._scans[scan] = found, evidence
                parts.append(found.rays.courses[evidence.rows])
                ports += [evidence.ports] * len(evidence.rows)
            rays = replace(found.rays, courses=Courses.join(parts))
            row = np.repeat(np.arange(len(ports)), [len(own) for own in ports])
            port = np.vstack([np.empty((0, 4)), *ports])
            self._probes.append(_Probe(band, rays, row, port, first))
        self.meetings = np.concatenate([_meetings(p.rays, made_of)[p.row] for p in self._probes])
        """For each `power`: how often its ray reflects from each material, and passes through."""
        highest = np.concatenate([p.rays.kind.max(axis=1, initial=0)[p.row] for p in self._probes])
        met = self.meetings.any(axis=2).T & (highest <= Interaction.REFLECTION)
        # Only a slab that lets waves in has an echo, and so more than one optimum.
        slabs = {
            at for at, surface in zip(made_of, room.surfaces, strict=True) if surface.thickness_m
        }
        slabs = {at for at in slabs if met[at].any() and self.start[4 * at + 1] < _METALLIC}
        self._tables = {at: self._table(at, met[at]) for at in sorted(slabs)}

    def solve(self, without: Collection[int] = ()) -> Solution:
        """From the nominal room, and knowing nothing of these scans."""
        free, values = self.sought.copy(), self.start.copy()
        # The diffuse power's logarithm is too steep at 0 to start from.
        values[self._diffuse] = np.maximum(values[self._diffuse], 0.05)
        values[-len(self.bands) :] = [self._first_gain(band, without) for band in self.bands]
        # Paths are paired and weighted by the prediction, which improves with each round. Gain and
        # scattering wait for the second, since they could stand in for a wrong permittivity.
        for moving in (free & (self._vector([1, 1, 1, 0], 0) > 0), free):
            terms = self._terms(values, without)
            for material in self._tables:
                trials, cost = self._grid(material, terms, values)
                values = trials[cost.argmin()]
            terms = self._terms(values, without)
            values = self._descend(terms, values, moving, _ROUGH).x
        terms = self._terms(values, without)
        for material in self._tables:
            values = self._best_optimum(material, terms, values)
        terms = self._terms(values, without)
        best = self._descend(terms, values, free)
        values, information = best.x, best.jac.T @ best.jac + np.diag(~free / self._prior**2)
        doubt = _jackknife_excess(best, len(terms.std), information)
        for material in self._tables:
            trials, cost = self._grid(material, terms, values)
            doubt += np.average((trials - values) ** 2, 0, np.exp((cost.min() - cost) / 2))
        least = self._vector(_LEAST_STD, 0) ** 2
        covariance = np.linalg.inv(information) + np.diag(doubt + least)
        # One at a time, since two constants that only act together are both vague until one stays.
        limit = self._prior * self._vector(_FIXED, _GAIN_FIXED)
        while free.any():
            std = np.sqrt(np.diag(np.linalg.inv(information[free][:, free])) + doubt[free])
            if (vague := std / limit[free]).max() <= 1:
                break
            at, fewer = np.flatnonzero(free)[vague.argmax()], free.copy()
            fewer[at], limit[at] = False, np.inf
            # The data may bound a constant on one side only, and still rule its nominal value out.
            trial, most = np.where(fewer, values, self.start), self._cost(terms, values) + _REJECTED
            if self._cost(terms, trial) > most and fewer.any():
                trial = self._descend(terms, trial, fewer).x
            if self._cost(terms, trial) <= most:
                free, values = fewer, trial
        terms = self._terms(values, without)
        values = self._descend(terms, values, free).x if free.any() else values
        values[self._diffuse] *= (values > _SMOOTH)[self._diffuse] | ~free[self._diffuse]
        return Solution(values, free, covariance, terms)

    def materials(self, values: FloatArray, free: BoolArray) -> list[Material]:
        materials = []
        for at, material in enumerate(self.nominal):
            own = slice(4 * at, 4 * at + 4)
            permittivity, conductivity, exponent, diffuse = as_constants(values[own]).tolist()
            changes = {"permittivity": permittivity} if free[own][0] else {}
            if free[own][1:3].any():
                at_1_ghz = conductivity / (self.frequency_hz / 1e9) ** exponent
                changes |= {"conductivity_s_per_m": at_1_ghz, "conductivity_exponent": exponent}
            materials.append(replace(material, **changes, scattering_coefficient=diffuse))  # type: ignore[arg-type]
        return materials

    def gains_db(self, values: FloatArray) -> FloatArray:
        return values[-len(self.bands) :] / NEPER

    def foretell(self, scan: int, materials: Sequence[Material], gain_db: float) -> Comparison:
        """The scan beside what these materials give."""
        found, _ = self._scans[scan]
        rays = replace(found.rays, room=self.room.with_materials(materials))
        paths = observed(found.predicted, rays.fields()[0] * 10 ** (gain_db / 20), found.view.ports)
        return matched(replace(found, predicted=paths, rays=rays))

    def _tiled(self, scans: Sequence[int]) -> Iterator[tuple[int, Comparison]]:
        """Scans of one band and end, with tiles on every material in place of any that they had."""
        rough = self.room.with_materials(_scattering(self.room, 0.3))
        only = rough.with_settings(max_reflections=0, diffraction=False, dynamic_range_db=None)
        first, positions = (
            self._compared[scans[0]].rays,
            [self._compared[k].position for k in scans],
        )
        tiles = trace_rays(
            only, positions, frequency_hz=first.frequency_hz, seen_from=first.seen_from
        )
        every = replace(tiles, room=rough, pieces=(*first.pieces[:2], tiles.pieces[2]))
        for link, scan in enumerate(scans):
            found = self._compared[scan]
            own, kept = tiles[_is_tile(tiles) & (tiles.link == link)], ~_is_tile(found.rays)
            courses = Courses.join([found.rays.courses[kept], own.courses])
            rays = replace(every, courses=replace(courses, link=np.full(len(courses), link)))
            paths = PathTable.concatenate([found.predicted[kept], own.paths()])
            paths = observed(paths, rays.fields()[0], found.view.ports)
            yield scan, replace(found, predicted=paths, rays=rays)

    def _vector(self, of_materials: ArrayLike, of_bands: float) -> FloatArray:
        rows = np.broadcast_to(of_materials, (len(self.nominal), len(CONSTANTS)))
        return np.append(rows, np.full(len(self.bands), of_bands)).astype(float)

    def _constants(self, material: Material) -> list[float]:
        """Between the bands, with the slope of the nominal conductivity across them."""
        at_hz = np.array([0.99 * min(self._centres_hz), 1.01 * max(self._centres_hz)])
        at_hz = np.append(at_hz, self.frequency_hz)
        values = np.array([material.complex_permittivity(f) for f in at_hz])
        loss = np.log(np.maximum(-values.imag, _LEAST_LOSS * values.real) * at_hz)
        slope = np.clip((loss[1] - loss[0]) / np.log(at_hz[1] / at_hz[0]), _LOWEST[2], _HIGHEST[2])
        conductivity = loss[2] + np.log(2 * np.pi * epsilon_0)
        return [np.log(values[2].real), conductivity, slope, material.scattering_coefficient**2]

    def power(self, values: FloatArray, probes: Sequence[_Probe] = ()) -> FloatArray:
        """Of each scan's rows in each of its polarisations, as the scan would measure them."""
        materials, gains = self.materials(values, self.sought), np.exp(values[-len(self.bands) :])
        return np.concatenate([gains[p.band] * p.power(materials) for p in probes or self._probes])

    def _terms(self, values: FloatArray, without: Collection[int]) -> Terms:
        power, parts, stop = self.power(values), [], 0
        for scan, (_, evidence) in self._scans.items():
            own = power[stop : (stop := stop + len(evidence.rows) * len(evidence.ports))]
            terms = evidence.terms(own.reshape(-1, len(evidence.ports)))
            parts.append(terms[:0] if scan in without else terms)
        return Terms.join(parts).with_model_error(power)

    def _first_gain(self, band: Band, without: Collection[int]) -> float:
        """That of the direct paths, which no material changes; or else that of all."""
        own = [c for k, c in enumerate(self._compared) if c.band == band and k not in without]
        errors_db = np.concatenate([[], *(c.power_error_db[c.match >= 0] for c in own)])
        turned = np.concatenate([[], *(c.rays.kind[c.match[c.match >= 0]].any(1) for c in own)])
        errors_db = errors_db if turned.all() else errors_db[turned == 0]
        return float(np.median(errors_db)) * NEPER if len(errors_db) else 0.0

    def _residuals(self, terms: Terms, values: FloatArray) -> FloatArray:
        errors = terms.errors(self.power(values))
        return np.append(terms.residuals(errors), (values - self.start) / self._prior)

    def _cost(self, terms: Terms, values: FloatArray) -> float:
        return float(np.sum(self._residuals(terms, values) ** 2))

    def _descend(
        self, terms: Terms, values: FloatArray, moving: BoolArray, tolerance: float = _FINE
    ) -> OptimizeResult:
        """The nearest optimum."""
        values, bounds = np.clip(values, *self._bounds), tuple(self._bounds[:, moving])

        def residuals(trial: FloatArray) -> FloatArray:
            values[moving] = trial
            return self._residuals(terms, values)

        scale = self._prior[moving]
        found = least_squares(
            residuals, values[moving], bounds=bounds, x_scale=scale, ftol=tolerance
        )
        values[moving] = found.x
        return OptimizeResult(found, x=values, jac=found.jac @ np.eye(len(moving))[moving])

    def _table(self, material: int, rows: BoolArray) -> tuple[BoolArray, BSpline]:
        """Against one material's conductivity: these log powers' changes at each permittivity."""
        probes, values = [probe.of(rows) for probe in self._probes], self.start.copy()
        own, table = slice(4 * material, 4 * material + 2), []
        for loss, ripple in product(_LOSS_STEPS, _RIPPLE_STEPS):
            values[own] = self.start[own] + [ripple, loss]
            table.append(np.log(self.power(values, probes) + 1e-300))
        usual = np.log(self.power(self.start, probes) + 1e-300)
        changes = np.reshape(table, (len(_LOSS_STEPS), len(_RIPPLE_STEPS), -1)) - usual
        return rows, make_interp_spline(np.exp(_LOSS_STEPS), changes, k=1)

    def _grid(
        self, material: int, terms: Terms, values: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """The values with trials of one material's first two constants, and their costs."""
        (rows, table), own = self._tables[material], slice(4 * material, 4 * material + 2)
        terms = terms[~terms.dense]
        terms = terms[rows[terms.weights.indices]]
        terms = replace(terms, std=np.hypot(terms.std, _GRID_ERROR))
        usual, now = values.copy(), values[own] - self.start[own]
        usual[own] = self.start[own]
        # A passage is so sensitive to the conductivity that it needs trials near the present.
        losses = np.append(_LOSS_STEPS, now[1] + _NEARBY).clip(*_LOSS_STEPS[[0, -1]])
        steps = np.vstack([now, np.stack(np.meshgrid(_RIPPLE_STEPS, losses), -1).reshape(-1, 2)])
        changes = table(np.exp(losses)).reshape(len(steps) - 1, -1)
        changes = changes[:, np.cumsum(rows)[terms.weights.indices] - 1]
        present, nominal = (terms.errors(self.power(at)) for at in (values, usual))
        cost = np.sum(terms.residuals(np.vstack([present, nominal - changes])) ** 2, axis=1)
        cost += np.sum((steps / self._prior[own]) ** 2, axis=1)
        trials = np.tile(usual, (len(steps), 1))
        trials[:, own] += steps
        return trials, np.where(trials[:, own.start] < 0, np.inf, cost)

    def _best_optimum(self, material: int, terms: Terms, values: FloatArray) -> FloatArray:
        """The grid is too coarse to rank a slab's optima, so the likeliest are each refined."""
        trials, cost = self._grid(material, terms, values)
        moving = self.sought & (np.arange(len(values)) // 4 == material)
        # The cheapest trial at each permittivity, and of those the ones below their neighbours.
        by_loss = cost[1:].reshape(-1, len(_RIPPLE_STEPS))
        rows = 1 + by_loss.argmin(axis=0) * len(_RIPPLE_STEPS) + np.arange(len(_RIPPLE_STEPS))
        rows = rows[1:-1][(cost[rows[1:-1]] < np.minimum(cost[rows[:-2]], cost[rows[2:]]))]
        starts = trials[[0, *rows[np.argsort(cost[rows])[:_OPTIMA]]]]
        found = (self._descend(terms, start, moving) for start in starts)
        return min(found, key=lambda one: one.cost).x


def as_constants(values: FloatArray) -> FloatArray:
    """One material's `CONSTANTS`, from the values that are sought."""
    values = np.clip(values, _LOWEST, _HIGHEST)
    return np.array([*np.exp(values[:2]), values[2], np.sqrt(values[3])])


def _jackknife_excess(best: OptimizeResult, terms: int, information: FloatArray) -> FloatArray:
    """The further variance of values that rest on few terms, or on terms that disagree."""
    jacobian, residuals = best.jac[:terms], best.fun[:terms]
    influence = np.linalg.solve(information, jacobian.T)
    leverage = np.einsum("ij,ji->i", jacobian, influence)
    return np.maximum(influence**2 @ ((residuals / (1 - leverage)) ** 2 - 1), 0)


def _scattering(room: Room, coefficient: float) -> list[Material]:
    return [replace(m, scattering_coefficient=coefficient) for m in room.materials.values()]


def _meetings(rays: TracedRays, made_of: IntArray) -> FloatArray:
    """A passage through a solid box is two events."""
    solid = np.array([bool(surface.solid) for surface in rays.room.surfaces])[rays.surface]
    passes = (rays.kind == Interaction.TRANSMISSION) / (1 + solid)
    material = np.eye(made_of.max() + 1)[made_of[rays.surface]]
    return np.einsum("pem,kpe->pmk", material, [rays.kind == Interaction.REFLECTION, passes])


def _is_tile(rays: TracedRays) -> BoolArray:
    return np.any(rays.kind == Interaction.SCATTERING, axis=1)
