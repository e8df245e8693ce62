"""The work on one scan: its paths, and all that the report needs of its sweeps."""

import getpass
import os
import tempfile
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import asdict, dataclass, field, replace
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
from filelock import FileLock

from chansounder._internal import power_to_db
from chansounder.processing.analysis._channel import measure_channel
from chansounder.processing.analysis._pictures import scan_pictures
from chansounder.processing.analysis._sweep_quality import sweep_quality
from chansounder.processing.calibration import calibrate
from chansounder.processing.estimation import EstimatorSettings
from chansounder.processing.estimation._estimate import FEWEST_FREQUENCIES, estimate_paths
from chansounder.processing.estimation._omnidirectional import omnidirectional_weights
from chansounder.processing.pipeline._digests import file_digest, fingerprint, software_fingerprint
from chansounder.processing.pipeline._failures import Failure, attempt
from chansounder.processing.pipeline._records import (
    Record,
    as_group,
    estimate_facts,
    pack_json,
    pack_paths,
    pack_profile,
)
from chansounder.storage import Scan, read_scan

# Several times what compiling takes. A holder of low priority must not stall others for longer.
_LONGEST_COMPILATION_S = 60


@dataclass(frozen=True)
class ScanSettings:
    """What one scan's results depend on, apart from the scan."""

    estimator: EstimatorSettings
    sub_bands: int | None = None
    software: str = field(default_factory=software_fingerprint)


@dataclass(frozen=True)
class ScanJob:
    path: Path
    settings: ScanSettings
    digest: str | None = None
    """What a worker on another computer must find at `path`."""
    content: bytes | None = field(default=None, repr=False)
    """The file itself, for a worker that does not."""


def run_scan_job(job: ScanJob) -> Record:
    if job.content is not None:
        with tempfile.TemporaryDirectory() as folder:
            copy = Path(folder) / job.path.name
            copy.write_bytes(job.content)
            return run_scan_job(replace(job, path=copy, content=None))
    # The digest comes first: if a sweep is added meanwhile, the result counts as out of date.
    facts: dict[str, Any] = {"digest": file_digest(job.path), "problems": []}
    raw = read_scan(job.path)
    scan = calibrate(raw, compensate_fibre=job.settings.estimator.compensate_fibre)
    facts["label"] = scan.aperture.label
    channel = scan.s21
    record: Record = {}
    estimate, profile = None, None
    if scan.magnitude_only or len(scan.frequency_hz) < FEWEST_FREQUENCIES:
        lack = "has no phase" if scan.magnitude_only else "has too few frequencies"
        facts["notes"] = [f"The data {lack}, so it gives powers and no paths."]
        power = omnidirectional_weights(scan) @ np.mean(np.abs(channel) ** 2, axis=1)
        facts["gain_db"] = float(power_to_db(power))
    else:
        prepare()
        estimate = estimate_paths(raw, job.settings.estimator)
        channel = channel if estimate.static is None else channel - estimate.static
        measured = measure_channel(scan, estimate)
        profile, dense = measured["profile"], asdict(measured["dense"])
        facts |= {**estimate_facts(estimate), "dense": dense, "gain_db": measured["gain_db"]}
        record |= pack_paths(estimate.paths)
        record["profile"] = pack_profile(profile, measured["phasors"])
    analyses: dict[str, Callable[[], Any]] = {
        "quality": partial(sweep_quality, raw),
        "pictures": partial(scan_pictures, scan, estimate, profile),
        "stationarity": partial(_stationarity, replace(scan, s21=channel), job.settings),
    }
    for name, analyse in analyses.items():
        outcome = attempt(lambda run: as_group(run()), analyse)
        if isinstance(outcome, Failure):
            facts["problems"].append(f"the {name} analysis failed. {outcome.reason}")
        else:
            record[name] = outcome
    return {**record, "facts": pack_json(facts)}


def _stationarity(scan: Scan, settings: ScanSettings) -> Any:
    from chansounder.processing.analysis._stationarity import pack_scan

    return pack_scan(scan, settings.estimator, settings.sub_bands)


@cache
def prepare() -> None:
    """Load the estimator's kernels. One process at a time, so that only the first compiles them."""
    from chansounder.processing.estimation._warm_up import warm_up

    with ExitStack() as held:
        with suppress(OSError, KeyError, NotImplementedError):  # The lock only saves time.
            cache_owner = fingerprint(getpass.getuser(), __file__, os.getenv("NUMBA_CACHE_DIR"))
            name = f"chansounder-{cache_owner[:16]}.lock"
            held.enter_context(FileLock(Path(tempfile.gettempdir(), name), _LONGEST_COMPILATION_S))
        warm_up()
