"""A model from the statistics of one scenario and band."""

import json
from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from chansounder import SPEED_OF_LIGHT, Diagnostic, InputError, PathTable
from chansounder._internal import ComplexArray, FloatArray, direction_angles, power_to_db, suggest
from chansounder.processing.clustering._moments import spread_of
from chansounder.processing.clustering._summary import ClusterTable, path_xpr_db, summarise_clusters
from chansounder.processing.models._birth_death import BirthDeathModel
from chansounder.processing.models._clustered import ClusteredModel
from chansounder.processing.models._large_scale import LargeScaleModel
from chansounder.processing.models._laws import FORMAT_VERSION, SHORTEST_M, ChannelModel
from chansounder.processing.models._sampling import shared_out
from chansounder.processing.statistics import ChannelStatistics, Distribution
from chansounder.processing.statistics import _large_scale as large_scale
from chansounder.processing.statistics._ambiguity import CHANGED_BY_FOLDING
from chansounder.processing.statistics._clusters import FINEST_DEG
from chansounder.processing.statistics._distributions import LogNormal, Normal
from chansounder.processing.statistics._fits import Fits, unbroken_degrees
from chansounder.processing.statistics._links import ScanLink
from chansounder.storage._internal import validate

_KINDS = ("auto", "clustered", "birth-death", "large-scale")
_ALL_ROUND = {"family": "uniform", "low": 0, "high": 360}
# The cluster kinds give the direct path 80% of its cluster, which allows no higher K-factor.
_MOST_CLUSTERED_K_DB = 6.0
# Enough to tell a corridor from a square hall, which an array does.
_BEARINGS = np.linspace(0, 1, 17)
# The tables of a model file: each key with the statistic that gives it.
_LAYOUT = {
    "cluster_count": "cluster.count",
    "excess_delay_ns": "cluster.excess_delay",
    "azimuth_deg": "cluster.azimuth",
}
_DYNAMICS = {
    "birth_azimuth_deg": "track.birth_azimuth",
    "births": "track.births",
    "survival_length_m": "track.survival_length",
    "birth_delay_ns": "track.birth_delay",
    "delay_slope_ns_per_m": "track.delay_slope",
    "azimuth_slope_deg_per_m": "track.azimuth_slope",
    "delay_fluctuation_ns": "track.delay_fluctuation",
    "azimuth_fluctuation_deg": "track.azimuth_fluctuation",
}


def fit_model(statistics: ChannelStatistics, *, name: str = "", kind: str = "auto") -> ChannelModel:
    """Fit a cluster model to the statistics of one scenario and band.

    Args:
        statistics: From `channel_statistics`, of clustered paths at five positions or more.
        name: The model's name.
        kind: `clustered`; `birth-death`, the model of Cai et al. 2020, section V-C;
            `large-scale`, after 3GPP TR 38.901; or `auto`, which is the last where both ends'
            azimuths were measured, else the second where there are enough tracks, and else the
            last again for azimuths with a K-factor over 6 dB.

    Returns:
        The model, with the elevations, departures and polarisation that were measured. Its
        `assumed` lists the values that the measurement could not give.
    """
    if kind not in _KINDS:
        raise InputError(f"There is no model kind {kind!r} to fit. {suggest(kind, list(_KINDS))}")
    if statistics.clusters is None:
        raise InputError("A model needs clusters. Pass the paths through cluster_paths first.")
    fits = _Laws(statistics)
    if not fits.has("cluster.count"):
        raise InputError(
            f"A model needs clusters at {Distribution.least_samples} positions or more, and there "
            f"are {fits.count('cluster.count')}. Measure more positions."
        )
    has_tracks = all(map(fits.has, ("track.births", "track.survival_length", "track.delay_slope")))
    if kind == "birth-death" and not has_tracks:
        raise InputError(
            f"A birth-death model needs {Distribution.least_samples} tracks or more that begin and "
            "end along the route. Measure a longer route, or fit a clustered model."
        )
    if kind == "large-scale" and "azimuth" not in fits.phasors:
        raise InputError("A large-scale model needs azimuths. Fit a clustered model.")
    both_ends = {"azimuth", "departure_azimuth"} <= fits.phasors.keys()
    k_factor = statistics.distributions.get("composite.k_factor")
    steady = k_factor is not None and np.median(k_factor.samples) > _MOST_CLUSTERED_K_DB
    suits = both_ends or (steady and "azimuth" in fits.phasors and not has_tracks)
    large = kind == "large-scale" or (kind == "auto" and suits)
    if steady and not large:
        fits.assumed["direct"] = "This kind has no law of the K-factor, and may draw it too low."
    data = _common(fits, statistics.clusters) | _polarisation(fits)
    data |= _angles(fits, [name for name in fits.phasors if large or name != "azimuth"])
    data |= _large_scale(fits) if large else _cluster_laws(fits)
    model_type: type[ChannelModel] = ClusteredModel
    if large:
        model_type = LargeScaleModel
    elif has_tracks and kind != "clustered" and (step_m := statistics.step_m):
        model_type, data["placement"] = BirthDeathModel, None
        kept = np.clip(fits.correlation("track.shadowing"), 0.01, 0.999)
        data["dynamics"] = fits.table("dynamics", _DYNAMICS) | {
            "step_m": step_m,
            "fleeting_share": np.mean(statistics.distributions["track.life_duration"].samples == 0),
            "shadowing_distance_m": -step_m / np.log(kept),
        }
    else:
        data["layout"] = fits.table("layout", _LAYOUT)
    notes = list(statistics.notes)
    if laws := list(dict.fromkeys(fits.rejected)):
        text = f"These laws do not fit their samples, by a test at the 5% level: {'; '.join(laws)}."
        notes.append(Diagnostic("fit-rejected", text, "warning", laws=laws))
    # Five significant digits: more than any fit holds, and few enough to read.
    data = json.loads(json.dumps(data), parse_float=lambda x: round(float(f"{float(x):.5g}"), 9))
    data |= {
        "format_version": FORMAT_VERSION,
        "name": name,
        "notes": notes,
        "assumed": fits.assumed,
    }
    return validate(model_type, data, "The fitted model is out of range")


class _Laws:
    """Statistics as model-file values, noting each one that had to be assumed."""

    def __init__(self, statistics: ChannelStatistics) -> None:
        self.statistics, self.folded = statistics, CHANGED_BY_FOLDING if statistics.folded else ()
        self.assumed: dict[str, str] = {}
        self.rejected: list[str] = []
        self.found = Fits(None, dict(statistics.distributions), {}, dict(statistics.correlations))
        self.scattered = large_scale.scattered_paths(statistics.links)
        self.clusters = summarise_clusters(self.scattered)
        self.phasors = _mean_phasors(self.scattered, len(statistics.links))

    def count(self, key: str) -> int:
        fit = self.found.distributions.get(key)
        return fit.count if fit and key not in self.folded else 0

    def has(self, key: str) -> bool:
        return self.count(key) >= Distribution.least_samples

    def table(self, name: str, keys: Mapping[str, str]) -> dict[str, Any]:
        return {key: self.law(f"{name}.{key}", statistic) for key, statistic in keys.items()}

    def law(self, place: str, key: str) -> Any:
        if not self.count(key):
            lack = "only folded azimuths" if key in self.folded else "no samples of this"
            self.assumed[place] = f"The measurement has {lack}."
            return _ALL_ROUND if key.endswith("azimuth") else 0.0
        fit = self.found.distributions[key]
        if fit.upper_bound is not None:
            self.assumed[place] = f"Too small to resolve: below {fit.upper_bound:.2g} {fit.unit}."
            return 0.0
        if fit.rejected:
            self.rejected.append(fit.label)
        if fit.distribution is not None:
            return fit.distribution.model_dump()
        if self.has(key):
            # Samples that do not vary, or too few for a stable distribution.
            return Normal.fit(fit.samples).model_dump()
        self.assumed[place] = f"The mean of only {fit.count} samples."
        return float(np.mean(fit.samples))

    def sampled(self, place: str, unit: str, values: ArrayLike, **how: Any) -> Any:
        """The law of what only a model needs."""
        self.found.add(place, place, unit, values, **how)
        return self.law(place, place)

    def within(self, spread: str) -> float:
        """Its mean over the clusters of several paths."""
        return _mean(getattr(self.clusters, spread)[self.clusters.path_count > 1])

    def optional(self, key: str) -> Any:
        resolved = self.has(key) and self.statistics.distributions[key].upper_bound is None
        return self.law("", key) if resolved else None

    def loss(self, place: str, key: str) -> dict[str, float] | None:
        fit = self.statistics.path_loss.get(key)
        if fit is None:
            return None
        if (line := fit.line) is not None:
            if line is fit.close_in:
                self.assumed[f"{place}.intercept_db"] = "Free space: the distances fix no slope."
            return {k: getattr(line, k) for k in ("intercept_db", "exponent", "sigma_db")}
        self.assumed[f"{place}.exponent"] = "That of free space: the distances cannot fix it."
        at_1_m = fit.loss_db - 20 * np.log10(fit.distance_m)
        return {"intercept_db": at_1_m.mean(), "exponent": 2.0, "sigma_db": at_1_m.std()}

    def correlation(self, key: str, *series: FloatArray) -> float:
        """As the statistics have it, or else between two series."""
        if series:
            self.found.add_correlation(key, "", *series)
        found = self.found.correlations.pop(key, None)
        return (found and found.coefficient) or 0.0


def _common(fits: _Laws, clusters: ClusterTable) -> dict[str, Any]:
    statistics = fits.statistics
    where = ", ".join(filter(None, [statistics.scenario, statistics.band]))
    if links := statistics.path_loss.get("composite.loss"):
        distance_m = links.distance_m
    else:
        fits.assumed["distance_range_m"] = "From the earliest cluster at each position."
        first_s = [clusters.delay_s[clusters.position == at].min() for at in set(clusters.position)]
        distance_m = np.maximum(SPEED_OF_LIGHT * np.array(first_s), SHORTEST_M)
    data: dict[str, Any] = {
        "source": f"Fitted to {statistics.position_count} positions" + (where and f" ({where})"),
        "frequency_ghz": statistics.frequency_hz and statistics.frequency_hz / 1e9,
        "distance_range_m": [distance_m.min(), distance_m.max()],
    }
    if 2 * fits.count("dense.ratio") > statistics.position_count:
        data["dense"] = fits.table("dense", {"ratio_db": "dense.ratio", "decay_ns": "dense.decay"})
        tails = [statistics.dense.get(link.name) for link in statistics.links]
        if np.isfinite(xpr_db := [tail.xpr_db for tail in tails if tail]).any():
            data["dense"]["xpr_db"] = fits.sampled("dense.xpr_db", "dB", xpr_db)
        if fits.count(key := "dense.cluster_share"):
            data["dense"]["cluster_share"] = statistics.distributions[key].samples.mean()
        else:
            fits.assumed[key] = "The measurement has no azimuths, or only folded ones."
    return data


def _polarisation(fits: _Laws) -> dict[str, Any]:
    if (matrix := (paths := fits.scattered).matrix) is None:
        return {}
    vv_db, hh_db = power_to_db(np.abs(matrix[:, [0, 1], [0, 1]].T) ** 2)
    ratios_db = {"xpr_db": path_xpr_db(paths), "vv_over_hh_db": np.clip(vv_db - hh_db, -50, 50)}
    law = {key: fits.sampled(f"polarisation.{key}", "dB", db) for key, db in ratios_db.items()}
    if not fits.count("polarisation.xpr_db"):
        law["xpr_db"] = 100.0
    fits.assumed["polarisation"] = (
        "Phases are independent, VH is as strong as HV, and the direct path keeps its polarisation."
    )
    return {"polarisation": law}


def _angles(fits: _Laws, names: list[str]) -> dict[str, Any]:
    if not names:
        return {}
    links, phasors, laws = fits.statistics.links, fits.phasors, {}
    lines = _straight_lines(links, phasors)
    for name in names:
        key, spread_deg = f"angles.{name}", _spread_deg(phasors[name])
        offset = np.exp(1j * (np.angle(phasors[name]) - lines[name]))
        # Directions that scatter all round have no average worth keeping.
        usual_rad = np.angle(mean := np.nanmean(offset)) * (abs(mean) > 2 / np.sqrt(len(links)))
        stray_deg = np.degrees(np.abs(np.angle(offset * np.exp(-1j * usual_rad))))
        laws[name] = {
            "spread_deg": fits.sampled(f"{key}.spread_deg", "deg", spread_deg, family=LogNormal),
            "offset_deg": np.degrees(usual_rad),
            "stray_deg": fits.sampled(f"{key}.stray_deg", "deg", stray_deg, least=0),
            "stray_correlation": fits.correlation(key, stray_deg, spread_deg),
            "cluster_spread_deg": np.degrees(fits.within(f"{name}_spread_rad")),
        }
        if name != "azimuth" and large_scale.is_folded(fits.scattered, name):
            fits.assumed[key] = "As reported: the array cannot tell its two sides apart."
    for name in ("elevation", "departure_elevation"):
        if "departure_azimuth" in names and name not in names:
            fits.assumed[f"angles.{name}"] = "Not measured: scattered paths are drawn level."
    fits.assumed["angles"] = (
        "They are normal, and independent of each other and of delay. Both ends use the room's "
        "axes, and scattered paths are plane waves."
    )
    height_m = _mean(np.sin(lines["elevation"]) * [link.distance_m for link in links])
    bearings_deg = np.quantile(unbroken_degrees(np.nan_to_num(lines["azimuth"])), _BEARINGS)
    return {"angles": laws, "placement": {"bearings_deg": [*bearings_deg], "height_m": height_m}}


def _mean_phasors(paths: PathTable, links: int) -> dict[str, ComplexArray]:
    """Of each measured angle of the `scattered_paths`, for each link; NaN where it has none."""
    phasors = {}
    for name in large_scale.measured_angles(paths).values():
        known = np.isfinite(rad := getattr(paths, f"{name}_rad"))
        link, sums = paths.position[known].astype(int), np.zeros(links, complex)
        np.add.at(sums, link, shared_out(paths.power[known], link) * np.exp(1j * rad[known]))
        phasors[name] = np.where(sums == 0, np.nan, sums)
    return phasors


def _spread_deg(phasors: ComplexArray) -> FloatArray:
    return np.maximum(np.degrees(spread_of(phasors)), FINEST_DEG)


def _mean(values: FloatArray) -> float:
    """Of those that are known, or zero."""
    return float(np.nansum(values) / max(np.isfinite(values).sum(), 1))


def _straight_lines(
    links: Sequence[ScanLink], phasors: Mapping[str, ComplexArray]
) -> dict[str, FloatArray]:
    """The direct path's angles, or those of the coordinates, or else where the power points."""

    def known(link: ScanLink, name: str) -> float:
        if link.has_direct and (rad := getattr(link.paths, f"{name}_rad")) is not None:
            return rad[link.direct_row]
        line = link.position.line_of_sight("tx" if name.startswith("departure") else "rx")
        return np.nan if line is None else float(direction_angles(line)[name.endswith("elevation")])

    def line(name: str, otherwise: FloatArray | float) -> FloatArray:
        own = np.array([known(link, name) for link in links])
        return np.where(np.isnan(own), otherwise, own)

    near, far = (np.nan_to_num(phasors.get(f"{end}azimuth", 0)) for end in ("", "departure_"))
    # Both ends tell the bearing, once the far one is turned by what they usually differ.
    far = far * np.exp(1j * np.angle(np.sum(near * far.conj())))
    bearing_rad, up_rad = line("azimuth", np.angle(near + far)), line("elevation", 0.0)
    return {
        "azimuth": bearing_rad,
        "elevation": up_rad,
        "departure_azimuth": line("departure_azimuth", bearing_rad + np.pi),
        "departure_elevation": line("departure_elevation", -up_rad),
    }


def _large_scale(fits: _Laws) -> dict[str, Any]:
    links, clusters = fits.statistics.links, fits.clusters
    own = large_scale.channel_parameters(links, {})
    distance_m = np.array([link.distance_m for link in links])
    placed = 2 * np.isfinite(distance_m).sum() > len(links)
    if not (loss := fits.loss("channel.loss", "composite.loss") if placed else None):
        fits.assumed["channel.loss.exponent"] = "Most positions have no distance."
        loss = {"intercept_db": own["loss"].mean(), "exponent": 0.0, "sigma_db": own["loss"].std()}
    if not (law := large_scale.fit_cluster_law(clusters)):
        fits.assumed["channel.delay_scaling"] = "Too few clusters to fit this or their shadowing."
    elif law[1][1] > law[0][1] / 2:
        fits.assumed["channel.delay_scaling"] = "Too few clusters to tell this from their count."
    count, scaling, shadowing_db = law[0] if law else (max(len(clusters) / len(links), 1), 3, 3)
    fits.assumed["channel"] = "Positions are independent, and a cluster's paths equally strong."
    channel = {
        "loss": loss,
        "delay_spread_ns": fits.law("channel.delay_spread_ns", "composite.delay_spread"),
        "direct_share": (share := np.isfinite(own["K"]).mean()),
        "k_factor_db": fits.sampled("channel.k_factor_db", "dB", own["K"]) if share else None,
        "cluster_count": count,
        "delay_scaling": scaling,
        "cluster_shadowing_db": shadowing_db,
        "path_count": fits.sampled("channel.path_count", "", clusters.path_count, least=0),
        "cluster_delay_spread_ns": 1e9 * fits.within("delay_spread_s"),
    }
    rise_db = loss["exponent"] and loss["exponent"] * power_to_db(distance_m)
    series = {"shadowing": rise_db - own["loss"], "k_factor": own["K"], "delay": own["DS"]}
    series |= {name: np.log(_spread_deg(phasor)) for name, phasor in fits.phasors.items()}
    correlations: dict[str, dict[str, float]] = {}
    for a, b in combinations(series, 2):
        correlations.setdefault(a, {})[b] = fits.correlation(a, series[a], series[b])
    return {"channel": channel, "correlations": correlations}


def _cluster_laws(fits: _Laws) -> dict[str, Any]:
    has_direct = 2 * fits.count("direct.path_count") > fits.statistics.position_count
    has_direct &= {"direct.loss", "scattered.loss"} <= fits.statistics.path_loss.keys()
    return {
        "composite": {
            "loss": fits.loss("composite.loss", "composite.loss"),
            "delay_spread_ns": fits.optional("composite.delay_spread"),
            "azimuth_spread_deg": fits.optional("composite.azimuth_spread"),
        },
        "direct": _cluster_law(fits, "direct", "direct") if has_direct else None,
        "clusters": _cluster_law(fits, "clusters", "scattered" if has_direct else "cluster"),
    }


def _cluster_law(fits: _Laws, table: str, group: str) -> dict[str, Any]:
    loss = fits.loss(f"{table}.loss", f"{group}.loss")
    if loss is None:
        raise InputError("A model needs positive delays. Calibrate the scans, and estimate again.")
    pairs = ("delay_azimuth", "delay_power", "azimuth_power")
    return {
        "loss": loss,
        "path_count": fits.law(f"{table}.path_count", f"{group}.path_count"),
        "delay_spread_ns": fits.law(f"{table}.delay_spread_ns", f"{group}.delay_spread"),
        "azimuth_spread_deg": fits.law(f"{table}.azimuth_spread_deg", f"{group}.azimuth_spread"),
        "tilt": fits.optional("cluster.tilt"),
        "correlations": {pair: fits.correlation(f"{group}.{pair}") for pair in pairs},
    }
