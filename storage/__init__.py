"""Sessions and scan files, and the formats that they are imported from and exported to."""

from typing import TYPE_CHECKING

from chansounder._internal import lazy_exports
from chansounder.storage._paths._path_file import read_paths, write_paths
from chansounder.storage._readers._import_options import ImportOptions
from chansounder.storage._sessions._motion import Motion
from chansounder.storage._sessions._scan import Calibration, Scan
from chansounder.storage._sessions._scan_file import ScanSummary, read_scan
from chansounder.storage._sessions._session import Session, open_session, write_session

if TYPE_CHECKING:
    from chansounder.storage._importing._files import import_files
    from chansounder.storage._importing._import import import_scans, import_session
    from chansounder.storage._importing._sliding_correlator import SlidingCorrelator
    from chansounder.storage._importing._understood import ImportReport
    from chansounder.storage._patterns._pattern_file import read_pattern
    from chansounder.storage._writers._archive import archive_session
    from chansounder.storage._writers._channels import export_paths
    from chansounder.storage._writers._scans import export_scans

__getattr__, __dir__ = lazy_exports(
    __name__,
    {
        "ImportReport": "._importing._understood",
        "SlidingCorrelator": "._importing._sliding_correlator",
        "archive_session": "._writers._archive",
        "export_paths": "._writers._channels",
        "export_scans": "._writers._scans",
        "import_files": "._importing._files",
        "import_scans": "._importing._import",
        "import_session": "._importing._import",
        "read_pattern": "._patterns._pattern_file",
    },
)

__all__ = [
    "Calibration",
    "ImportOptions",
    "ImportReport",
    "Motion",
    "Scan",
    "ScanSummary",
    "Session",
    "SlidingCorrelator",
    "archive_session",
    "export_paths",
    "export_scans",
    "import_files",
    "import_scans",
    "import_session",
    "open_session",
    "read_paths",
    "read_pattern",
    "read_scan",
    "write_paths",
    "write_session",
]
