"""Choosing and naming the scans that the report shows."""

from collections.abc import Sequence

from chansounder.processing.pipeline._results import ScanResult
from chansounder.processing.reports._context import ReportContext

_ALL_UP_TO = 3
_LONG_ROUTE = 10


def detailed_scans(context: ReportContext) -> list[ScanResult]:
    """The positions asked for, or else the first, the worst fitted and, of many, the middle."""
    names = position_names(context.scans)
    chosen = set(context.detail or names)
    if not context.detail and len(names) > _ALL_UP_TO:
        later = [scan for scan in context.scans if scan.position.name != names[0]]
        worst = min(reversed(later), key=lambda scan: scan.explained or 0.0)
        chosen = {names[0], worst.position.name}
        if len(names) >= _LONG_ROUTE:
            chosen.add(names[len(names) // 2])
    return [scan for scan in context.scans if scan.position.name in chosen]


def position_names(scans: Sequence[ScanResult]) -> list[str]:
    return list(dict.fromkeys(scan.position.name for scan in scans))


def scan_title(scan: ScanResult) -> str:
    return f"{scan.position.name}, {scan.band}"


def scan_stem(scan: ScanResult) -> str:
    return f"{scan.position.name}_{scan.band}"


def listed(names: Sequence[str], most: int = 8) -> str:
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return "; ".join(names[:most]) + rest
