"""The paths of a session's scans, without the later stages and without the cache."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from chansounder import ChansounderError
from chansounder.processing.analysis._failures import explain
from chansounder.processing.estimation import Estimate, EstimatorSettings, estimate_paths
from chansounder.storage import ScanSummary, read_pattern, read_scan


def estimate_scans(
    scans: Iterable[ScanSummary],
    settings: EstimatorSettings | None = None,
    *,
    antenna: str | Path | None = None,
    side: str | None = None,
    progress: Callable[[int], None] | None = None,
) -> Iterator[tuple[ScanSummary, Estimate | ChansounderError]]:
    """Estimate scan files one by one, as `estimate` does. One that fails costs the others nothing.

    Args:
        scans: Such as a session's `summaries`.
        settings: The estimator's.
        antenna: A pattern file, in place of the scanned antenna's stated pattern.
        side: For lines and planes, the side on which sources lie, in place of the stated one.
        progress: As for `estimate_paths`.

    Yields:
        Each scan with its estimate, or with the reason why it has none.
    """
    for summary in scans:
        outcome: Estimate | ChansounderError
        try:
            scan = read_scan(summary.path)
            given: dict[str, Any] = {"side": side} if side else {}
            if antenna:
                given["antenna"] = read_pattern(antenna, frequency_hz=scan.frequency_band.centre_hz)
            scan = replace(scan, geometry=replace(scan.geometry, **given))
            outcome = estimate_paths(scan, settings, progress=progress)
        except ChansounderError as error:
            outcome = error
        except Exception as error:
            outcome = ChansounderError(f"Cannot estimate {summary.path}. {explain(error)}")
        yield summary, outcome
