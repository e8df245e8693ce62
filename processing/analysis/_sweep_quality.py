"""What the report says about a raw scan's sweeps. This runs in the workers."""

from typing import Any

from chansounder.processing.calibration import fibre_drift_s
from chansounder.storage import Scan


def sweep_quality(scan: Scan) -> dict[str, Any]:
    return {
        "time_s": scan.time_s[scan.done],
        "snr_db": scan.snr_db[scan.done],
        "drift_s": fibre_drift_s(scan)[scan.done],
        "retries": int(scan.retries[scan.done].sum()),
    }
