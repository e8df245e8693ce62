"""The stages that need every scan: clusters, tracks, statistics, models and the report."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import count

import numpy as np

from chansounder import Band, PathTable, Position
from chansounder.processing.analysis._losses import fit_across_bands, gather_losses
from chansounder.processing.analysis._models import fit_models
from chansounder.processing.analysis._nonstationary import Nonstationarity, analyse_nonstationarity
from chansounder.processing.analysis._room import trace_room
from chansounder.processing.analysis._scan import ScanResult
from chansounder.processing.analysis._scenarios import ScenarioSummary
from chansounder.processing.clustering import cluster_paths
from chansounder.processing.clustering._cluster import share_scale_along_route
from chansounder.processing.pipeline._cache import CachedGroups, Entry
from chansounder.processing.pipeline._digests import file_digest
from chansounder.processing.pipeline._failures import Failure, Value, attempt, explain
from chansounder.processing.pipeline._inputs import Inputs
from chansounder.processing.pipeline._manifest import Manifest, collect, label_manifest
from chansounder.processing.pipeline._scans import Watcher
from chansounder.processing.pipeline._settings_file import (
    SETTINGS_NAME,
    settings_record,
    write_settings,
)
from chansounder.processing.raytracing import load_room
from chansounder.processing.reports._contents import SECTIONS
from chansounder.processing.reports._context import ReportContext
from chansounder.processing.reports._page import ReportWriter, count_plots
from chansounder.processing.statistics import ChannelStatistics, channel_statistics
from chansounder.processing.statistics._ambiguity import folds_azimuths
from chansounder.processing.tracking import has_route, track_clusters
from chansounder.storage import write_paths

_STEPS = 10  # The calls of `_Steps.run` in `_analyse`.


@dataclass
class _Steps:
    """Runs the steps of the analysis one by one, and notes those that fail."""

    watcher: Watcher
    done: int = 0
    problems: list[str] = field(default_factory=list)

    def run(self, name: str, step: Callable[[], Value], otherwise: Value) -> Value:
        self.watcher.tell("analysis", self.done, _STEPS, name)
        self.done += 1
        return self.attempt(name, step, otherwise)

    def attempt(self, name: str, step: Callable[[], Value], otherwise: Value) -> Value:
        outcome = attempt(step)
        if isinstance(outcome, Failure):
            self.problems.append(f"The stage “{name}” failed. {outcome.reason}")
            return otherwise
        return outcome


def run_stages(inputs: Inputs, entries: Sequence[Entry], key: str, watcher: Watcher) -> Manifest:
    folder, steps = inputs.session.results_path, _Steps(watcher)
    context, manifest = _analyse(inputs, entries, steps)
    built = (steps.attempt(name, partial(build, context), None) for name, build in SECTIONS.items())
    sections = list(filter(None, built))
    watcher.tell("analysis", _STEPS, _STEPS)

    total, drawn = count_plots(sections), count()
    writer = ReportWriter(
        folder, lambda name: watcher.tell("report", next(drawn), total, name), explain
    )
    if any(scan.method for scan in context.scans):
        writer.write_file("paths.csv", lambda path: write_paths(path, context.paths))
    parts = [writer.write_section(section) for section in sections]
    writer.write_file(SETTINGS_NAME, partial(write_settings, context.settings))
    writer.write_page(inputs.title, parts, [*inputs.problems, *steps.problems])
    watcher.tell("report", total, total)
    failed = [*steps.problems, *writer.problems]
    return replace(
        manifest,
        key="" if failed or writer.notes else key,
        files={p.relative_to(folder).as_posix(): file_digest(p) for p in writer.written},
        problems=[*inputs.problems, *failed],
        notes=writer.notes,
    )


def _analyse(
    inputs: Inputs, entries: Sequence[Entry], steps: _Steps
) -> tuple[ReportContext, Manifest]:
    settings, scans = inputs.settings, [entry.result for entry in entries]
    positions = list({s.position.name: s.position for s in inputs.summaries}.values())
    axes = {scan.band: scan.summary.frequency_hz for scan in scans if scan.method}
    bands = [Band(name, float(np.min(f)), float(np.max(f)), len(f)) for name, f in axes.items()]
    paths = PathTable.concatenate(scan.paths for scan in scans)
    cluster = partial(_cluster, paths, settings.cluster_method, bands, steps.watcher)
    paths = steps.run("clustering", cluster, paths)
    paths = steps.run("tracking", partial(_track, paths, settings.track_method, positions), paths)
    dense = {(scan.position.name, scan.band): scan.dense for scan in scans if scan.dense}
    folded = any(folds_azimuths(scan.aperture) for scan in scans)
    describe = partial(
        channel_statistics, paths, positions=positions, bands=bands, dense=dense, folded=folded
    )
    manifest = label_manifest(entries, paths)
    results = collect(inputs.session, entries, manifest, settings)
    scans, files = list(results.scans), [scan.summary.path for scan in scans]
    statistics: list[ChannelStatistics] = steps.run("statistics", describe, [])
    scenarios: Sequence[ScenarioSummary] = steps.run("main figures", lambda: results.scenarios, ())
    losses = gather_losses(statistics, scenarios)
    room_path, fit_materials = inputs.room_path, settings.fit_materials
    room = steps.run("room", lambda: load_room(room_path) if room_path else None, None)
    context = ReportContext(
        session=inputs.session,
        scans=scans,
        paths=paths,
        quality=CachedGroups(files, "quality"),
        pictures=CachedGroups(files, "pictures"),
        summaries=inputs.summaries,
        campaign=inputs.campaign,
        statistics=statistics,
        scenarios=scenarios,
        doubts=steps.run("checks", lambda: results.doubts, ()),
        losses=losses,
        across_bands=steps.run("path loss", partial(fit_across_bands, losses), {}),
        models=steps.run("channel model", lambda: list(fit_models(statistics)), []),
        nonstationarity=steps.run("stationarity", partial(_nonstationarity, scans), None),
        room=room,
        traced=steps.run(
            "ray tracing",
            lambda: trace_room(room, scans, fit_materials=fit_materials) if room else None,
            None,
        ),
        settings=settings_record(inputs.session, settings, room_path),
        detail=settings.detail,
    )
    return context, manifest


def _cluster(paths: PathTable, method: str, bands: Sequence[Band], watcher: Watcher) -> PathTable:
    """A position at a time, so that a long campaign can be cancelled."""
    labels = np.full(len(paths), -1)
    for name in dict.fromkeys(paths.position.tolist()):
        if watcher.cancelled:
            break
        rows = paths.position == name
        labels[rows] = cluster_paths(paths[rows], method=method, bands=bands).cluster
    paths = paths.with_columns(cluster=labels)
    return share_scale_along_route(paths) if method == "auto" and not watcher.cancelled else paths


def _track(paths: PathTable, method: str, positions: Sequence[Position]) -> PathTable:
    if paths.cluster is None or not has_route(paths):
        return paths
    return track_clusters(paths, method=method, positions=positions)


def _nonstationarity(scans: Sequence[ScanResult]) -> Nonstationarity:
    held = CachedGroups([scan.summary.path for scan in scans], "stationarity")
    analysed = [(scan, arrays) for scan in scans if (arrays := held[scan.summary.path])]
    return analyse_nonstationarity(analysed)
