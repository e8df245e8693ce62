"""Naming scans and groups of scans, in sentences and in files."""

from collections.abc import Sequence

from chansounder.processing.analysis._scan import ScanResult


def position_names(scans: Sequence[ScanResult]) -> list[str]:
    return list(dict.fromkeys(scan.position.name for scan in scans))


def scan_title(scan: ScanResult) -> str:
    return f"{scan.position.name}, {scan.band}"


def scan_stem(scan: ScanResult) -> str:
    return f"{scan.position.name}_{scan.band}"


def group_title(scenario: str, band: str) -> str:
    return ", ".join(filter(None, [scenario, band]))


def group_stem(scenario: str, band: str) -> str:
    return "_".join(filter(None, [scenario, band]))


def listed(names: Sequence[str], most: int = 8) -> str:
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return "; ".join(names[:most]) + rest
