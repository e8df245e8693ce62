"""Sessions and scan files, and the formats that they are imported from and exported to."""

from chansounder.storage._path_file import read_paths, write_paths
from chansounder.storage._scan import Calibration, Scan
from chansounder.storage._scan_file import ScanSummary, read_scan
from chansounder.storage._session import Session, open_session, write_session

__all__ = [
    "Calibration",
    "Scan",
    "ScanSummary",
    "Session",
    "open_session",
    "read_paths",
    "read_scan",
    "write_paths",
    "write_session",
]
