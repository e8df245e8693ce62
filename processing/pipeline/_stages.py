"""The stages that need every scan: clusters, tracks, statistics, models and the report."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from importlib import import_module
from itertools import count

import numpy as np

from chansounder import Band, PathTable, Position
from chansounder.processing.clustering import cluster_paths
from chansounder.processing.pipeline._cache import CachedGroups, Entry
from chansounder.processing.pipeline._digests import file_digest
from chansounder.processing.pipeline._failures import Failure, Value, attempt
from chansounder.processing.pipeline._manifest import Manifest, label_manifest
from chansounder.processing.pipeline._process import Inputs
from chansounder.processing.pipeline._scans import Watcher
from chansounder.processing.reports._context import ReportContext
from chansounder.processing.reports._overview_section import build_settings
from chansounder.processing.reports._page import ReportWriter, count_plots
from chansounder.processing.reports._section import Section
from chansounder.processing.statistics import channel_statistics
from chansounder.processing.tracking import has_route, track_clusters
from chansounder.storage import write_paths

# In the page's order: a name, the module and function in `reports`, and the cached group it reads.
_SECTIONS = (
    ("summary", "_headlines.build_section", ""),
    ("overview", "_overview_section.build_overview", ""),
    ("data quality", "_quality_section.build_section", "quality"),
    ("impulse responses", "_responses_section.build_section", "pictures"),
    ("clusters", "_clusters_section.build_section", ""),
    ("tracks", "_tracks_section.build_section", ""),
    ("path loss", "_path_loss_section.build_section", ""),
    ("distributions", "_statistics_section.build_distributions", ""),
    ("channel model", "_statistics_section.build_models", ""),
    ("stationarity", "_stationarity_section.build_section", "stationarity"),
    ("ray tracing", "_raytracing_section.build_section", ""),
)
_STEPS = len(_SECTIONS) + 3


@dataclass
class _Steps:
    """Runs the steps of the analysis one by one, and notes those that fail."""

    watcher: Watcher
    done: int = 0
    problems: list[str] = field(default_factory=list)

    def run(self, name: str, step: Callable[[], Value], otherwise: Value) -> Value:
        self.watcher.tell("analysis", self.done, _STEPS, name)
        outcome = attempt(step)
        self.done += 1
        if isinstance(outcome, Failure):
            self.problems.append(f"The stage “{name}” failed. {outcome.reason}")
            return otherwise
        return outcome


def run_stages(inputs: Inputs, entries: Sequence[Entry], key: str, watcher: Watcher) -> Manifest:
    folder, steps = inputs.session.results_path, _Steps(watcher)
    context, manifest = _analyse(inputs, entries, steps)
    built = [steps.run(name, partial(_build, context, *how), None) for name, *how in _SECTIONS]
    sections = [*filter(None, built), build_settings(context, inputs.settings)]
    watcher.tell("analysis", _STEPS, _STEPS)

    total, drawn = count_plots(sections), count()
    writer = ReportWriter(folder, lambda name: watcher.tell("report", next(drawn), total, name))
    if any(scan.method for scan in context.scans):
        writer.write_file("paths.csv", lambda path: write_paths(path, context.paths))
    parts = [writer.write_section(section) for section in sections]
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
    describe = partial(channel_statistics, paths, positions=positions, bands=bands, dense=dense)
    manifest = label_manifest(entries, paths)
    context = ReportContext(
        session=inputs.session,
        scans=[manifest.labelled(entry) for entry in entries],
        paths=paths,
        room_path=inputs.room_path,
        fit_materials=settings.fit_materials,
        summaries=inputs.summaries,
        campaign=inputs.campaign,
        statistics=steps.run("statistics", describe, []),
        detail=settings.detail,
        threshold_db=settings.threshold_db,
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
    return paths.with_columns(cluster=labels)


def _track(paths: PathTable, method: str, positions: Sequence[Position]) -> PathTable:
    if paths.cluster is None or not has_route(paths):
        return paths
    return track_clusters(paths, method=method, positions=positions)


def _build(context: ReportContext, builder: str, group: str) -> Section | None:
    module, function = builder.split(".")
    build = getattr(import_module(f"chansounder.processing.reports.{module}"), function)
    scan_paths = [scan.summary.path for scan in context.scans]
    return build(replace(context, analyses=CachedGroups(scan_paths, group) if group else {}))
