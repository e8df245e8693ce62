"""Choosing and naming the scans that the report shows."""

from chansounder.processing.analysis._names import position_names
from chansounder.processing.analysis._scan import ScanResult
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
