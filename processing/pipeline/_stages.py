"""The stages that need every scan: clusters, tracks, statistics, models and the report."""

import json
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import count
from typing import Any

import numpy as np

from chansounder import PathTable
from chansounder.processing.analysis._records import write_records
from chansounder.processing.analysis._scenarios import Headline as Headline
from chansounder.processing.analysis._scenarios import ScenarioSummary as ScenarioSummary
from chansounder.processing.analysis._session import SessionAnalysis
from chansounder.processing.clustering import cluster_paths
from chansounder.processing.clustering._cluster import share_scale_along_route
from chansounder.processing.pipeline._cache import Entry, file_digest
from chansounder.processing.pipeline._results import LastRun
from chansounder.processing.pipeline._rig_file import RIG_NAME, StoredRigs
from chansounder.processing.pipeline._settings_file import SETTINGS_NAME
from chansounder.processing.pipeline._workers import Watcher
from chansounder.processing.tracking import has_route, track_clusters
from chansounder.storage import write_paths


def run_stages(
    run: LastRun, analysis: SessionAnalysis, entries: Sequence[Entry], title: str, watcher: Watcher
) -> None:
    """Write the results, and note in `run` what came of it."""
    # Imported late: the types above are public, and need no matplotlib.
    from chansounder.processing.reports._document._page import ReportWriter, count_plots
    from chansounder.processing.reports._report import keep_sections
    from chansounder.processing.reports._sections import SECTIONS

    steps, paths = len(SECTIONS) + 2, analysis.paths
    for step, (name, label) in enumerate({"clustering": _cluster, "tracking": _track}.items()):
        watcher.tell("analysis", step, steps, name)
        paths = analysis.attempt(name, partial(label, paths, analysis, watcher), paths)
    scans, start = [], 0
    for entry, scan in zip(entries, analysis.scans, strict=True):
        own = paths[start : (start := start + len(scan.paths))].columns()
        run.labels[entry.identity] = {n: own[n].tolist() for n in ("cluster", "track") if n in own}
        scans.append(replace(scan, paths=scan.paths.with_columns(**run.labels[entry.identity])))
    analysis.scans = scans
    sections: dict[str, list[Any]] = {}
    for step, (name, build) in enumerate(SECTIONS.items(), 2):
        watcher.tell("analysis", step, steps, name.lower())
        if blocks := analysis.attempt(name.lower(), partial(list, build(analysis)), list[Any]()):
            sections[name] = blocks
    watcher.tell("analysis", steps, steps)

    folder, drawn = analysis.session.results_path, count()
    total = sum(map(count_plots, sections.values()))
    writer = ReportWriter(folder, lambda name: watcher.tell("report", next(drawn), total, name))
    if any(scan.method for scan in scans):
        writer.write_file("paths.csv", partial(write_paths, paths=paths))
    if analysis.rigs:
        writer.write_file(RIG_NAME, lambda path: write_records(path, StoredRigs(analysis.rigs)))
    analysis.attempt("keeping the sections", partial(keep_sections, analysis, sections), None)
    writer.write_page(title, sections, analysis.problems)
    settings = json.dumps(analysis.settings, indent=2) + "\n"
    writer.write_file(SETTINGS_NAME, lambda path: path.write_text(settings, "utf-8"))
    watcher.tell("report", total, total)
    run.files = {
        name: (path.relative_to(folder).as_posix(), file_digest(path))
        for name, path in writer.written.items()
    }
    run.problems = [*analysis.problems, *writer.problems]
    run.notes = writer.notes


def _cluster(paths: PathTable, analysis: SessionAnalysis, watcher: Watcher) -> PathTable:
    """A position at a time, so that a long campaign can be cancelled."""
    labels, method = np.full(len(paths), -1), analysis.settings["cluster_method"]
    for name in dict.fromkeys(paths.position.tolist()):
        watcher.check()
        rows = paths.position == name
        labels[rows] = cluster_paths(paths[rows], method=method, bands=analysis.bands).cluster
    paths = paths.with_columns(cluster=labels)
    return share_scale_along_route(paths) if method == "auto" else paths


def _track(paths: PathTable, analysis: SessionAnalysis, _: Watcher) -> PathTable:
    if paths.cluster is None or not has_route(paths):
        return paths
    method = analysis.settings["track_method"]
    return track_clusters(paths, method=method, positions=analysis.positions)
