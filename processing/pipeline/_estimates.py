"""A session's paths alone, without the cache or the later stages."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import Any

from chansounder import ChansounderError
from chansounder._internal import attempt, explain
from chansounder.processing.analysis._scan import setup_name
from chansounder.processing.estimation import Estimate, EstimatorSettings
from chansounder.processing.estimation._estimate import estimate_paths
from chansounder.processing.pipeline._rigs import (
    given_rigs,
    learn_rig,
    read_as_stated,
    session_rigs,
)
from chansounder.processing.pipeline._scans import suited
from chansounder.storage import ScanSummary, read_pattern


def estimate_scans(
    scans: Iterable[ScanSummary],
    settings: EstimatorSettings | None = None,
    *,
    rig: str | Path | None = None,
    learn_from: Iterable[ScanSummary] | None = None,
    antenna: str | Path | None = None,
    side: str | None = None,
    progress: Callable[[int], None] | None = None,
) -> Iterator[tuple[ScanSummary, Estimate | ChansounderError]]:
    """Learn the rigs, and estimate each scan, as `estimate` does. One that fails costs only itself.

    Args:
        scans: Such as a session's `summaries`.
        settings: The estimator's.
        rig: As for `load_rigs`. The scans that it suits learn none.
        learn_from: The scans that the rigs are learned from, if not `scans`.
        antenna: A pattern file, in place of the scanned antenna's stated pattern.
        side: For lines and planes, the side on which sources lie, in place of the stated one.
        progress: As for `estimate_paths`.

    Yields:
        Each scan with its estimate, or with the reason why it has none.
    """
    settings, scans = settings or EstimatorSettings(), list(scans)
    restate = partial(_restated, antenna and cache(partial(read_pattern, antenna)), side)
    stated = [restate(summary) for summary in scans]
    setups = {*map(setup_name, stated)}
    sources = stated if learn_from is None else map(restate, learn_from)
    rigs, problems = session_rigs(
        (summary for summary in sources if setup_name(summary) in setups),
        settings,
        given_rigs(rig, stated, settings),
        partial(attempt, learn_rig, settings),
    )
    for summary, own in zip(scans, stated, strict=True):
        outcome: Estimate | ChansounderError
        try:
            scan = read_as_stated(own)
            shared = suited(rigs.get(setup_name(own)), scan)
            outcome = estimate_paths(scan, settings, rig=shared, progress=progress)
            unlearned = (text for text in problems if text.values["band"] == summary.band)
            outcome = replace(outcome, notes=(*unlearned, *outcome.notes))
        except ChansounderError as error:
            outcome = error
        except Exception as error:
            outcome = ChansounderError(f"Cannot estimate {summary.path}. {explain(error)}")
        yield summary, outcome


def _restated(read_antenna: Any, side: str | None, summary: ScanSummary) -> ScanSummary:
    given: dict[str, Any] = {"side": side} if side else {}
    if read_antenna:
        centre_hz = float(summary.frequency_hz.min() + summary.frequency_hz.max()) / 2
        given["antenna"] = read_antenna(frequency_hz=centre_hz)
    return replace(summary, geometry=replace(summary.geometry, **given))
