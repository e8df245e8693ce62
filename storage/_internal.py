"""What the other folders need of storage, and users do not."""

from typing import TYPE_CHECKING

from chansounder._internal import lazy_exports
from chansounder.storage._disk._durable import (
    TEMPORARY_SUFFIX,
    FileInUseError,
    new_file,
    patiently,
    sync_folder,
    write_failure,
)
from chansounder.storage._disk._folders import session_folder, unpacked
from chansounder.storage._disk._inside import inside, is_sole_file, unlinked
from chansounder.storage._disk._names import safe_file_name, scan_file_name
from chansounder.storage._disk._results import new_result, store_result, user_folder, write_result
from chansounder.storage._notes import Account, import_options_elsewhere, listed, warn
from chansounder.storage._paths._path_file import path_file_in, read_path_file, require_replaceable
from chansounder.storage._sessions._motion import (
    motion_from_degrees,
    motion_in_degrees,
)
from chansounder.storage._sessions._scan_file import (
    motion_datasets,
    open_scan_file,
    pointing_in_degrees,
    read_motion,
    stored_bytes,
    summarise_scan,
    write_scan,
)
from chansounder.storage._sessions._scan_writer import ScanWriter
from chansounder.storage._sessions._session import (
    LOCK_NAME,
    is_archive,
    require_unused,
    survey_session,
)
from chansounder.storage._text._decoding import read_text
from chansounder.storage._text._headers import DECIBELS, DISTANCE, LOSS, Column
from chansounder.storage._text._table import TextTable, read_table, table_text, write_table

# These bring in the importers or pydantic, which reading a session does without.
if TYPE_CHECKING:
    from chansounder.storage._importing._kinds import kind_of
    from chansounder.storage._patterns._pattern_file import write_pattern
    from chansounder.storage._readers._sweep import read_sweep
    from chansounder.storage._text._toml import (
        SettingsError,
        dotted,
        parse_toml,
        read_toml,
        validate,
    )
    from chansounder.storage._writers._channels import from_far_end
else:
    __getattr__, __dir__ = lazy_exports(
        __name__,
        {
            "SettingsError": "._text._toml",
            "dotted": "._text._toml",
            "from_far_end": "._writers._channels",
            "kind_of": "._importing._kinds",
            "parse_toml": "._text._toml",
            "read_sweep": "._readers._sweep",
            "read_toml": "._text._toml",
            "validate": "._text._toml",
            "write_pattern": "._patterns._pattern_file",
        },
    )
