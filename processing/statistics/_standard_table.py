"""The table of 3GPP TR 38.901 (its Table 7.5-6), from a measurement."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np
from scipy import stats

from chansounder import PathTable
from chansounder._internal import FloatArray
from chansounder.processing.clustering._moments import rows_by
from chansounder.processing.clustering._summary import path_xpr_db, summarise_clusters
from chansounder.processing.statistics._channel import ChannelStatistics
from chansounder.processing.statistics._clusters import least_spreads
from chansounder.processing.statistics._large_scale import (
    ANGLES,
    channel_parameters,
    fit_cluster_law,
    is_folded,
    measured_angles,
    scattered_paths,
)
from chansounder.processing.statistics._path_loss import LEAST_POINTS, fit_path_loss
from chansounder.processing.statistics._spacing import Spacing
from chansounder.processing.statistics._tr38901 import DEFAULT_SCENARIO, standard_values

_CORRELATED = (*ANGLES, "DS", "SF", "K")
_NORMAL = {"DS": "lgDS, log10(s)", **{key: f"lg{key}, log10(deg)" for key in ANGLES}}
_NORMAL |= {"SF": "SF, dB", "K": "K, dB", "XPR": "XPR, dB"}
_LABELS = {
    "loss.exponent": "Path-loss exponent",
    "loss.at_1_m": "Loss at 1 m, dB",
    **{
        f"{key}.{moment}": f"{label}: {moment}"
        for key, label in _NORMAL.items()
        for moment in ("mean", "std")
        if (key, moment) != ("SF", "mean")
    },
    **{
        f"correlation.{a}.{b}": f"Correlation, {a} and {b}" for a, b in combinations(_CORRELATED, 2)
    },
    **{f"distance.{key}": f"Decorrelation distance of {key}, m" for key in _CORRELATED},
    "cluster.delay_scaling": "Delay scaling",
    "cluster.count": "Number of clusters",
    "cluster.rays": "Rays per cluster",
    "cluster.shadowing": "Shadowing per cluster, dB",
    "within.DS": "Cluster DS, ns",
    **{f"within.{key}": f"Cluster {key}, deg" for key in ANGLES},
}
# A value, and the ends of its interval.
_Found = Iterator[tuple[str, Sequence[float] | FloatArray]]


@dataclass(frozen=True, kw_only=True)
class StandardEntry:
    """One line of the table of 3GPP TR 38.901. What was not measured has no value."""

    label: str
    value: float | None
    interval: tuple[float, float] | None
    """95%. It allows for the correlation of neighbouring positions."""
    los: float | None
    """The standard's value with line of sight, where it has one."""
    nlos: float | None
    remark: str
    """Why there is no value, or what to know about it."""


def tr38901_table(
    statistics: ChannelStatistics, *, standard: str = DEFAULT_SCENARIO
) -> dict[str, StandardEntry]:
    """Give a measurement in the terms of 3GPP TR 38.901, Table 7.5-6.

    Args:
        statistics: From `channel_statistics`. The clusters' entries need clustered paths.
        standard: The scenario to stand beside: `indoor-office`, `indoor-factory`, `urban-micro`,
            `urban-macro` or `rural-macro`.

    Returns:
        Every entry, by keys such as `DS.mean`, `correlation.ASA.DS` and `cluster.count`.
    """
    los, nlos = standard_values(standard, statistics.frequency_hz) or ({}, {})
    table, entries = _Table(statistics), {}
    found = {**dict(table.large_scale()), **dict(table.clusters())}
    for key, label in _LABELS.items():
        value, *ends = map(float, found[key]) if key in found else (None,)
        remark = next(filter(None, map(table.remarks.get, [key, *key.split(".")[::-1]])), "")
        entries[key] = StandardEntry(
            label=label,
            value=value,
            interval=(ends[0], ends[1]) if ends else None,
            los=los.get(key),
            nlos=nlos.get(key),
            remark=remark if key in found else f"Not measured: {remark or 'too few positions'}.",
        )
    return entries


def tr38901_columns(entries: dict[str, StandardEntry]) -> dict[str, list[Any]]:
    """Lay the table out as the command and the report write it.

    Args:
        entries: From `tr38901_table`.

    Returns:
        Each column's cells, by its header.
    """
    headers = "Key", "Parameter", "Value", "95% from", "95% to", "TR 38.901 LoS", "TR 38.901 NLoS"
    rows = [
        (key, e.label, e.value, *(e.interval or (None, None)), e.los, e.nlos, e.remark)
        for key, e in entries.items()
    ]
    return dict(zip((*headers, "Remarks"), map(list, zip(*rows, strict=True)), strict=True))


class _Table:
    """A position is one sample: the windows of a scan over time give their mean."""

    def __init__(self, statistics: ChannelStatistics) -> None:
        self.statistics = statistics
        self.links = [link._replace(paths=_co_polar(link.paths)) for link in statistics.links]
        positions = {link.name: link.position for link in self.links}
        number = {name: k for k, name in enumerate(positions)}
        self.place = np.array([number[link.name] for link in self.links])
        self.spacing = Spacing(list(positions.values()))
        self.scattered = scattered_paths(self.links)
        self.angles = measured_angles(self.scattered)
        # By an entry's key, or a part of it.
        self.remarks: dict[str, str] = {}
        for key, name in ANGLES.items():
            if key not in self.angles:
                self.remarks[key] = f"no {name.replace('_', ' ')}s"
            elif statistics.folded if key == "ASA" else is_folded(self.scattered, name):
                self.remarks[key] = f"the {name.replace('_', ' ')}s are folded onto one side"
        self.angles = {key: name for key, name in self.angles.items() if key not in self.remarks}

    def per_position(self, link: Any, values: FloatArray) -> FloatArray:
        """The mean of the known values, each of which belongs to a link."""
        known, count = np.isfinite(values), self.place.max() + 1
        place = self.place[np.asarray(link).astype(int)][known]
        number = np.bincount(place, minlength=count)
        return np.bincount(place, values[known], count) / np.where(number, number, np.nan)

    def mean(self, key: str, samples: FloatArray, least: float = -np.inf) -> _Found:
        if len(known := samples[np.isfinite(samples)]) >= LEAST_POINTS:
            for_mean, for_variance, _ = self.spacing.decorrelation(samples)
            error = known.std() / np.sqrt(max(for_mean - 1, 1))
            yield key, np.maximum(_about(known.mean(), error, for_variance), least)

    def large_scale(self) -> _Found:
        every = np.arange(len(self.links))
        own = channel_parameters(self.links, self.statistics.dense)
        own["distance"] = np.array([link.distance_m for link in self.links])
        own = {key: self.per_position(every, values) for key, values in own.items()}
        own["SF"] = np.full(len(own["loss"]), np.nan)
        frequency_hz = self.statistics.frequency_hz
        fit = fit_path_loss(own["distance"], own["loss"], frequency_hz=frequency_hz)
        if (line := fit.line) and 2 * fit.count > len(own["loss"]):
            # As in the standard, positive shadowing is more power.
            own["SF"] = line.loss_db(np.where(own["distance"] > 0, own["distance"], np.nan))
            own["SF"] -= own["loss"]
            wider = np.sqrt(fit.count / self.spacing.decorrelation(own["SF"])[0])
            for key, value, ends in (
                ("loss.exponent", line.exponent, line.exponent_interval),
                ("loss.at_1_m", line.intercept_db, line.intercept_interval_db),
            ):
                self.remarks[key] = f"The {line.form} fit." if ends else "too short a route"
                if ends:
                    yield key, np.maximum(value + wider * (np.r_[value, ends] - value), 0)
        else:
            self.remarks |= dict.fromkeys(("loss", "SF"), "no distances that fix a path-loss law")
        if 2 * sum(link.has_direct for link in self.links) < len(self.links):
            self.remarks["K"] = "no direct path at most positions"
        known = {key: own[key] for key in _CORRELATED if key not in self.remarks}
        known = {key: v for key, v in known.items() if np.isfinite(v).sum() >= LEAST_POINTS}
        counts = {}
        for key, samples in known.items():
            for_mean, counts[key], distance_m = self.spacing.decorrelation(samples)
            yield from self.mean(f"{key}.mean", samples)
            std, freedom = np.nanstd(samples) / np.sqrt(1 - 1 / max(for_mean, 2)), counts[key] - 1
            ends = stats.chi2.ppf([0.975, 0.025], max(freedom, 1)) / max(freedom, 1)
            yield f"{key}.std", std / np.sqrt(np.r_[1, ends])
            if distance_m:
                yield f"distance.{key}", distance_m
            else:
                why = "too few, too far apart or too close" if self.spacing.known else "unknown"
                self.remarks[f"distance.{key}"] = f"the positions are {why}"
        for a, b in combinations(known, 2):
            pairs = np.column_stack([known[a], known[b]])
            pairs = pairs[np.isfinite(pairs).all(axis=1)]
            count = min(len(pairs), np.sqrt(counts[a] * counts[b]))
            if count > 4 and np.ptp(pairs, axis=0).min() > 1e-9:
                fisher = np.arctanh(np.corrcoef(pairs.T)[0, 1] * (1 - 1e-12))
                yield f"correlation.{a}.{b}", np.tanh(_about(fisher, (count - 3) ** -0.5, np.inf))

    def clusters(self) -> _Found:
        """And the polarisation. The direct path belongs to neither."""
        paths, xpr_db = self.scattered, path_xpr_db(self.scattered)
        if np.isnan(xpr_db).all():
            self.remarks["XPR"] = "no cross-polar powers"
        for key, mean in self.mean("XPR.mean", self.per_position(paths.position, xpr_db)):
            yield key, mean
            squares = self.per_position(paths.position, (xpr_db - mean[0]) ** 2)
            yield from ((key, np.sqrt(v)) for key, v in self.mean("XPR.std", squares, 0))
        if paths.cluster is None:
            self.remarks |= dict.fromkeys(("cluster", "within"), "the paths have no clusters")
            return
        found = summarise_clusters(paths)
        link = found.position.astype(int)
        yield from self.mean("cluster.rays", self.per_position(link, 1.0 * found.path_count), 1)
        # The standard spreads only the two strongest clusters in delay.
        pairs = [rows[np.argsort(-found.power[rows])[:2]] for rows in rows_by(link).values()]
        strongest = np.isin(np.arange(len(found)), np.concatenate([[], *pairs]))
        spreads = {"DS": np.where(strongest, found.delay_spread_s * 1e9, np.nan)}
        for key, name in self.angles.items():
            spreads[key] = np.degrees(getattr(found, f"{name}_spread_rad"))
        limits = dict(zip(("DS", "ASA"), least_spreads(found), strict=True))
        for key, values in spreads.items():
            values = np.where(found.path_count > 1, values, np.nan)
            samples = self.per_position(link, values)
            if np.isfinite(samples).sum() < LEAST_POINTS <= len(samples):
                self.remarks[f"within.{key}"] = "too few clusters of several paths"
            elif 2 * np.sum(values < limits.get(key, 0)) > np.isfinite(values).sum():
                self.remarks[f"within.{key}"] = "most clusters are too narrow to resolve"
            else:
                yield from self.mean(f"within.{key}", samples, 0)
        counts = self.per_position(link, 1.0 * np.bincount(link)[link])
        if (count := np.isfinite(counts).sum()) >= LEAST_POINTS and (law := fit_cluster_law(found)):
            independent = max(self.spacing.decorrelation(counts).for_mean, 2)
            errors = law[1] * np.sqrt(len(self.links) * count / len(counts) / independent)
            names = {"count": 1, "delay_scaling": 1, "shadowing": 0}
            seen = f"{np.nanmean(counts):.1f} were found"
            self.remarks["cluster.count"] = f"Before the weak ones are removed; {seen}."
            for (name, least), value, error in zip(names.items(), law[0], errors, strict=True):
                ends = _about(value, error, independent)
                if ends[1] > 0:
                    yield f"cluster.{name}", np.maximum(ends, least)
                else:
                    self.remarks[f"cluster.{name}"] = f"too few clusters to fix it; {seen}"


def _about(value: float, error: float, count: float) -> FloatArray:
    return value + error * stats.t.ppf(0.975, max(count - 1, 1)) * np.array([0, -1, 1])


def _co_polar(paths: PathTable) -> PathTable:
    """The standard's powers leave out the cross-polar part."""
    if (matrix := paths.matrix) is None:
        return paths
    power = np.ma.masked_invalid(np.abs(matrix[:, [0, 1], [0, 1]]) ** 2).mean(axis=1)
    return paths.with_columns(amplitude=np.sqrt(power.filled(paths.power)))
