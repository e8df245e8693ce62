"""The `process` command."""

import json
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from chansounder.cli._console import AsJson, err, out
from chansounder.cli._flags import with_flags
from chansounder.processing import pipeline
from chansounder.processing.estimation import EstimatorSettings
from chansounder.processing.pipeline import ProcessSettings

if TYPE_CHECKING:
    from chansounder.storage import Session

commands = typer.Typer()
_STAGES = {"scans": "Estimating", "analysis": "Analysing", "report": "Drawing"}


@commands.command()
@with_flags
def process(
    session: Annotated[Path, typer.Argument(help="A folder made by `run` or `import`.")],
    as_json: AsJson = False,
    *,
    settings: ProcessSettings,
    estimator: EstimatorSettings,
) -> None:
    """Run every stage that applies, and write SESSION/results/report.html."""
    run = pipeline.process_session if as_json else process_with_progress
    results = run(session, replace(settings, estimator=estimator))
    if as_json:
        found = [own.as_dict() for own in (*results.problems, *results.notes, *results.doubts)]
        print(json.dumps({"report": str(results.report_path), "diagnostics": found}, indent=2))
    if results.problems:
        raise typer.Exit(1)


def progress_bar(console: Any) -> Any:
    """Shown on a terminal only. Each task has a `message`."""
    from rich import progress

    counts = progress.BarColumn(), progress.MofNCompleteColumn(), progress.TimeRemainingColumn()
    message = progress.TextColumn("{task.fields[message]}", markup=False)
    shown = {"console": console, "transient": True, "disable": not console.is_terminal}
    return progress.Progress("{task.description}", *counts, message, **shown)


def process_with_progress(
    session: "Path | Session", settings: ProcessSettings | None = None, *, fresh: bool = False
) -> "pipeline.SessionResults":
    """Show a bar on a terminal, and a line per scan in a log. Then say what came of it.

    `fresh` scans were estimated a moment ago, while they were measured.
    """
    bar, tasks = progress_bar(out), {}

    def show(step: pipeline.Progress) -> None:
        if step.stage not in tasks:
            tasks[step.stage] = bar.add_task(_STAGES[step.stage], message="")
        message = "" if fresh and step.stage == "scans" and step.done else step.message
        bar.update(tasks[step.stage], completed=step.done, total=step.total, message=message)
        if step.stage == "scans" and message and not out.is_terminal:
            out.print(f"[{step.done}/{step.total}] {step.message}")

    with bar:
        results = pipeline.process_session(session, settings, progress=show)
    for problem in results.problems:
        err.print(f"Error: {problem}")
    for note in results.notes:
        err.print(f"Warning: {note}")
    reused = f" ({results.reused} up to date)" if results.reused and not fresh else ""
    out.print(f"Scans: {len(results.scans)}{reused}. Paths: {len(results.paths)}.")
    if unfinished := sum(not scan.summary.complete for scan in results.scans):
        out.print(f"Unfinished scans, processed as far as measured: {unfinished}.")
    out.print(f"Report: {results.report_path}")
    return results
