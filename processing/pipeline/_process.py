"""The stages of `process`, in order."""

import threading
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from chansounder import ChansounderError, InputError
from chansounder.processing.pipeline._inputs import Inputs, read_inputs, results_key
from chansounder.processing.pipeline._manifest import Manifest, collect
from chansounder.processing.pipeline._results import Progress, SessionResults
from chansounder.processing.pipeline._scans import Watcher, update_scans
from chansounder.processing.pipeline._settings import ProcessSettings
from chansounder.storage import Session, open_session


def process_session(
    session: str | Path | Session,
    settings: ProcessSettings | None = None,
    *,
    progress: Callable[[Progress], object] | None = None,
    cancel: threading.Event | None = None,
) -> SessionResults:
    """Run every stage that applies, and write the results and report under `results/`.

    Work whose inputs and settings are unchanged is skipped.

    Args:
        session: The session, or its folder.
        settings: What to compute, and where.
        progress: Is called after each step, in the caller's thread.
        cancel: Setting it from another thread raises `ProcessingCancelled` here.

    Returns:
        The results. A scan or stage that fails is named in their `problems` and in the report, and
        the rest goes on.
    """
    inputs = read_inputs(open_session(session), settings or ProcessSettings())
    session, settings, watcher = inputs.session, inputs.settings, Watcher(progress, cancel)
    scans = update_scans([s for s in inputs.summaries if s.sweeps_done], settings, watcher)
    inputs = replace(inputs, problems=[*inputs.problems, *scans.problems])
    if not scans.entries:
        raise _nothing_to_report(inputs)
    key = results_key(inputs, [entry.identity for entry in scans.entries])
    manifest = last = Manifest.read(session)
    if settings.force or last is None or last.key != key or last.intact(session) != [*last.files]:
        # Imported late: a run that finds everything up to date needs no matplotlib.
        from chansounder.processing.pipeline._stages import run_stages

        manifest = run_stages(inputs, scans.entries, key, watcher)
        if last is not None:
            last.remove_files_not_in(manifest, session)
        manifest.write(session)
    return replace(collect(session, scans.entries, manifest, settings), reused=scans.reused)


def _nothing_to_report(inputs: Inputs) -> ChansounderError:
    path = inputs.session.path
    if not inputs.problems:
        return InputError(f"{path} holds no measured sweeps yet. Measure or import some first.")
    more = f" ({len(inputs.problems) - 1} more after this one.)" if inputs.problems[1:] else ""
    return InputError(f"No scan of {path} could be processed.\n{inputs.problems[0]}{more}")
