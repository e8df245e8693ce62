"""What takes several scans' stationarity analyses: the route's regions, chains and models."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from chansounder import GaussianPattern, InputError, PathTable
from chansounder._internal import FloatArray
from chansounder.processing.analysis._scan import ScanResult, group_title
from chansounder.processing.analysis._stationarity import Directions, Regions, ScanStationarity
from chansounder.processing.clustering._moments import rms_spread
from chansounder.processing.models import ChannelModel, generate_paths, nonstationary
from chansounder.processing.stationarity import ClassLevels, MarkovChain, classify_directions
from chansounder.processing.stationarity._classes import direction_states, relative_levels
from chansounder.processing.stationarity._domains import route_regions
from chansounder.processing.statistics._ambiguity import FOLDED, folds_azimuths

Analysed = Mapping[ScanResult, ScanStationarity]
# Enough channels, and turns of the horn, for a smooth distribution and a mean within a few percent.
_DRAWS, _TURNS = 200, 20
# About a second's work, for a figure of the report.
_MOST_DRAWN_PATHS = 200_000
# Fewer delay bins, or positions, show no trend.
_FEWEST_BINS = 5
_FEWEST_POSITIONS = 4


@dataclass
class GroupModels:
    """The models of one scenario and band by kind, with what they give beside the measurement."""

    title: str
    stem: str
    models: dict[str, ChannelModel] = field(default_factory=dict)
    refusals: dict[str, str] = field(default_factory=dict)
    spreads_ns: dict[str, tuple[FloatArray, FloatArray]] = field(default_factory=dict)
    """By state, the directional delay spreads: measured, and drawn from the Markov model."""
    ratios: nonstationary.ConnectionRatios | None = None
    omnidirectional_spreads_ns: tuple[float, float] | None = None
    """Synthesised from the strongest turn, and drawn from the angular model."""
    sub_band_paths: PathTable | None = None
    """Of the first position."""
    fading: nonstationary.NakagamiFit | None = None
    fading_draws: int = 0

    def attempt(self, kind: str, fit: Callable[[], ChannelModel]) -> None:
        try:
            source = f"Fitted to the scans of {self.title}"
            self.models[kind] = fit().model_copy(update={"name": self.title, "source": source})
        except InputError as error:
            self.refusals[kind] = str(error)


def grouped(scans: Analysed) -> dict[tuple[str, str], Analysed]:
    groups: dict[tuple[str, str], dict[ScanResult, ScanStationarity]] = {}
    for scan, found in scans.items():
        groups.setdefault((scan.position.scenario, scan.band), {})[scan] = found
    return dict(groups)


def regions_along(scans: Sequence[ScanResult]) -> list[Regions]:
    """Those of one band's route, if it has one."""
    stops = [(s.position.route_m, s.profile.power) for s in scans if s.profile]
    stops = [stop for stop in stops if stop[0] is not None]
    if len(stops) < _FEWEST_POSITIONS or len({len(power) for _, power in stops}) > 1:
        return []
    route_m, profiles = (np.array(column) for column in zip(*stops, strict=True))
    return [Regions.of(route_regions(profiles, route_m))]


def markov_chains(scan: ScanResult, directions: Directions) -> Iterator[tuple[str, MarkovChain]]:
    """Each with the name of the levels that part its states."""
    geometry = scan.summary.geometry
    gain_db = geometry.antenna.gain_dbi + geometry.far_antenna.gain_dbi
    statistics = replace(directions.statistics, antenna_gain_db=gain_db)
    for name, levels in (
        ("published", ClassLevels()),
        ("relative", relative_levels(scan.position)),
    ):
        with suppress(InputError):
            yield name, classify_directions(statistics, levels=levels).chain


def fit_group(scenario: str, band: str, scans: Analysed) -> GroupModels:
    group = GroupModels(group_title(scenario, band), group_title(scenario, band, "_"))
    if horns := {scan: found.directions for scan, found in scans.items() if found.directions}:
        _fit_directional(group, horns)
    if tables := [found.sub_band_paths for found in scans.values() if found.sub_band_paths]:
        shares = [found.explained for found in scans.values() if found.explained is not None]
        _fit_wideband(group, tables, float(np.mean(shares)))
    folded = any(folds_azimuths(scan.aperture) for scan in scans)
    if folded and (model := group.models.get("wideband")) and FOLDED not in model.notes:
        group.models["wideband"] = model.model_copy(update={"notes": (FOLDED, *model.notes)})
    return group


def _fit_directional(group: GroupModels, scans: Mapping[ScanResult, Directions]) -> None:
    observed = [directions.observed for directions in scans.values()]
    pattern = next(iter(scans)).summary.geometry.antenna.pattern
    hpbw_rad = pattern.hpbw_rad if isinstance(pattern, GaussianPattern) else None
    beam: dict = {"misalignment_rad": hpbw_rad / 2} if hpbw_rad else {}
    group.attempt("angular", partial(nonstationary.fit_angular_model, observed))
    group.attempt("markov", partial(nonstationary.fit_markov_model, observed))
    group.attempt("beams", partial(nonstationary.fit_beam_model, observed, **beam))
    if isinstance(markov := group.models.get("markov"), nonstationary.MarkovModel):
        group.spreads_ns = dict(_spreads_ns(markov, scans))
    if isinstance(beams := group.models.get("beams"), nonstationary.BeamModel):
        group.ratios = nonstationary.connection_ratios(beams)
    if angular := group.models.get("angular"):
        spreads_s = [directions.omnidirectional_spread_s for directions in scans.values()]
        paths = nonstationary.omnidirectional_paths(generate_paths(angular, count=_TURNS))
        drawn_s = [rms_spread(paths.delay_s[r], paths.power[r]) for *_, r in paths.scan_rows()]
        measured_s, model_s = float(np.nanmean(spreads_s)), float(np.mean(drawn_s))
        group.omnidirectional_spreads_ns = 1e9 * measured_s, 1e9 * model_s


def _spreads_ns(
    model: nonstationary.MarkovModel, scans: Mapping[ScanResult, Directions]
) -> Iterator[tuple[str, tuple[FloatArray, FloatArray]]]:
    statistics = [(directions.statistics, scan.position) for scan, directions in scans.items()]
    states = np.concatenate([direction_states(s, relative_levels(p)) for s, p in statistics])
    measured_s = np.concatenate([item.delay_spread_s for item, _ in statistics])
    rng = np.random.default_rng(0)
    for state in ("los", "nlos"):
        if profile := getattr(model, state):
            channels = (profile.draw(rng) for _ in range(_DRAWS))
            drawn_s = np.array([rms_spread(paths.delay_s, paths.power) for paths in channels])
            yield state, (measured_s[states == state] * 1e9, drawn_s * 1e9)


def _fit_wideband(group: GroupModels, tables: Sequence[PathTable], explained: float) -> None:
    group.sub_band_paths = tables[0]
    every = PathTable.concatenate(tables)
    group.attempt("wideband", partial(nonstationary.fit_wideband_model, every, explained=explained))
    if isinstance(model := group.models.get("wideband"), nonstationary.WidebandModel):
        rays = model.sub_bands * model.clusters * model.rays
        group.fading_draws = int(np.clip(_MOST_DRAWN_PATHS // rays, 8, _DRAWS))
        band = model.band(int(np.clip(2e9 * every.delay_s.max() * model.bandwidth_ghz, 64, 4000)))
        drawn = generate_paths(model, count=group.fading_draws)
        fading = nonstationary.fit_nakagami(drawn, band=band)
        group.fading = fading if len(fading.m) >= _FEWEST_BINS else None
