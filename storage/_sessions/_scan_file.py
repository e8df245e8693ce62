"""Whole scan files: creating, reading and summarising them. docs/formats.md lists the layout."""

import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cached_property
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from chansounder import (
    Antenna,
    Aperture,
    ChansounderError,
    Diagnostic,
    FieldPattern,
    GaussianPattern,
    Geometry,
    InputError,
    OmniPattern,
    Pointing,
    Position,
    Quality,
    TablePattern,
    __version__,
)
from chansounder._internal import BoolArray, FloatArray
from chansounder.storage._disk import _durable
from chansounder.storage._disk._inside import read_hdf5
from chansounder.storage._sessions import _stored
from chansounder.storage._sessions._layout import require_layout
from chansounder.storage._sessions._motion import Motion
from chansounder.storage._sessions._scan import ROW_DEFAULTS, Calibration, Scan
from chansounder.storage._sessions._stored import from_degrees, in_degrees

FORMAT_VERSION = 3
_PATTERNS = {
    "omni": OmniPattern,
    "gaussian": GaussianPattern,
    "table": TablePattern,
    "field": FieldPattern,
}
_ANTENNAS = ("antenna", "far_antenna")
_BLOCK_VALUES = 1 << 17


class UnavailableScanError(InputError):
    """It cannot be read here and now, and may yet be sound."""


class _HeldScanError(_durable.FileInUseError, UnavailableScanError):
    """A run waits for it; to any other reader it is one more file that cannot be read."""


@dataclass(frozen=True, eq=False)
class ScanSummary:
    """A scan file without its sweeps; quick to read."""

    path: Path
    position: Position
    band: str
    geometry: Geometry
    frequency_hz: FloatArray
    sweeps: int
    sweeps_done: int
    median_snr_db: float | None
    flag_counts: Mapping[str, int]
    """How many finished sweeps carry each quality flag."""
    scan_flags: Quality
    closing_change_db: float | None
    """The closing sweep's difference from the row that it repeats, relative to its power."""
    metadata: Mapping[str, Any]
    order: int
    """The scan's place in its session."""
    continuous: bool = False
    """Whether it is swept while the antenna turns."""
    planned: Pointing | None = None
    """Of every sweep, finished or not: as commanded, or else as stored."""
    done: BoolArray | None = None
    """Which of them are finished."""
    depth_db: float | None = None
    """As in `Scan`."""

    @cached_property
    def aperture(self) -> Aperture:
        """What the whole scan resolves."""
        return Aperture.of(self.geometry, self.planned, self.position)

    @property
    def complete(self) -> bool:
        """Whether every planned sweep is finished, or the scan had no need of the rest."""
        return self.sweeps_done == self.sweeps or self.depth_db is not None


def write_scan(path: Path, scan: Scan, *, order: int = 0) -> None:
    """Write a new file with all its space allocated."""
    with _durable.new_file(path) as temporary:
        traces = 1 if scan.feedback is None else 2
        _durable.try_for_space(temporary, stored_bytes(len(scan.s21), scan.s21.shape[1], traces))
        with h5py.File(temporary, "x", locking=False) as file:
            _fill(file, scan, order)


def stored_bytes(sweeps: int, points: int, traces: int) -> int:
    """A little more than a scan file takes."""
    return (sweeps * traces + 4) * points * 16 + sweeps * 340 + 30_000


def _fill(file: h5py.File, scan: Scan, order: int) -> None:
    metadata, position = dict(scan.metadata), in_degrees(scan.position)
    if notes := metadata.get("notes"):
        metadata["notes"] = [n.as_dict() if isinstance(n, Diagnostic) else n for n in notes]
    file.attrs.update(
        format_version=FORMAT_VERSION,
        software_version=__version__,
        created_utc=datetime.now(UTC).isoformat(timespec="seconds"),
        band=scan.band,
        order=order,
        magnitude_only=int(scan.magnitude_only),
        metadata_json=json.dumps(metadata),
        position=position.pop("name"),
        **{name: np.asarray(v, float) if name != "scenario" else v for name, v in position.items()},
    )
    _write_geometry(file.create_group("geometry"), scan.geometry, scan.frequency_hz)
    whole = {n: getattr(scan, n) for n in ("frequency_hz", "feedback_reference", *ROW_DEFAULTS)}
    file.update({name: values for name, values in whole.items() if values is not None})
    for name, rows in (("s21", scan.s21), ("feedback", scan.feedback)):
        if rows is not None:
            dataset = file.create_dataset(name, rows.shape, complex)
            # An empty scan is a broadcast zero; writing it whole would copy it into memory.
            step = 1 + _BLOCK_VALUES // max(rows.shape[1], 1)
            for start in range(0, len(rows), step):
                dataset[start : start + step] = rows[start : start + step]
    file.update(_stored.pointing_in_degrees(scan.pointing))
    if scan.commanded is not None:
        file.update(_stored.pointing_in_degrees(scan.commanded, "commanded_"))
    file["scan_flags"] = np.array([scan.scan_flags], np.uint16)
    file["depth_db"] = np.array([scan.depth_db], float)
    file["closing/s21"] = np.zeros((1, len(scan.frequency_hz)), complex)
    file["closing/change_db"] = np.array([np.nan])
    file["closing/row"] = np.array([-1], np.int32)
    if scan.calibration is not None:
        _write_values(file, "calibration", in_degrees(scan.calibration))
    if scan.motion is not None:
        file.update(_stored.motion_datasets(scan.motion))
        file["motion"].attrs.update(band_hz=scan.motion.band_hz, averages=scan.motion.averages)


def _write_geometry(group: h5py.Group, geometry: Geometry, frequency_hz: FloatArray) -> None:
    group.attrs.update({k: v for k, v in in_degrees(geometry).items() if k not in _ANTENNAS})
    for end in _ANTENNAS:
        antenna = getattr(geometry, end)
        pattern = antenna.pattern
        if antenna.is_polarised:
            edges_and_middle = [frequency_hz.min(), antenna.frequency_hz, frequency_hz.max()]
            pattern = FieldPattern.sample(pattern, np.unique(edges_and_middle))
        kind = next(name for name, kind in _PATTERNS.items() if isinstance(pattern, kind))
        values = {n: v + 0j if n == "field" else v for n, v in in_degrees(pattern).items()}
        _write_values(group, end, dict(values, gain_dbi=antenna.gain_dbi, pattern=kind))


def _write_values(parent: h5py.Group, title: str, values: Mapping[str, Any]) -> None:
    group = parent.create_group(title)
    for name, value in values.items():
        (group if np.ndim(value) else group.attrs)[name] = value


def read_scan(path: str | Path, rows: slice = slice(None)) -> Scan:
    """Read a scan file. This is safe while the scan is being measured.

    Args:
        path: The HDF5 file.
        rows: The sweeps to read; all by default.

    Returns:
        The scan as stored, uncalibrated, and with its unfinished rows.
    """
    with open_scan_file(Path(path)) as file:
        return _read(file, rows)


def _read(file: h5py.File, rows: slice) -> Scan:
    # `done` is read first: a row that it vouches for was complete before we read it.
    per_row = {n: file[n][rows] for n in (*ROW_DEFAULTS, "s21", "feedback") if n in file}
    calibration = None
    if (group := file.get("calibration")) is not None:
        stored = {**_values(group), "attenuation_db": float(group.attrs["attenuation_db"])}
        calibration = from_degrees(Calibration, stored)[rows]
    commanded = "commanded_azimuth_deg" in file
    # A scan that ended early may have been completed since. An import holds only what was taken.
    is_whole = commanded and file["done"][()].all()
    depth_db = np.nan if is_whole else float(file.get("depth_db", [np.nan])[0])
    return Scan(
        frequency_hz=file["frequency_hz"][()],
        pointing=from_degrees(Pointing, file)[rows],
        commanded=from_degrees(Pointing, file, "commanded_")[rows] if commanded else None,
        geometry=_read_geometry(file["geometry"]),
        position=_read_position(file.attrs),
        band=file.attrs["band"],
        scan_flags=Quality(int(file["scan_flags"][0])),
        feedback_reference=file["feedback_reference"][()] if "feedback_reference" in file else None,
        calibration=calibration,
        magnitude_only=bool(file.attrs["magnitude_only"]),
        metadata=_read_metadata(file.attrs["metadata_json"]),
        motion=read_motion(file["motion"])[rows] if "motion" in file else None,
        depth_db=None if np.isnan(depth_db) else depth_db,
        **per_row,
    )


def summarise_scan(path: Path) -> ScanSummary:
    with open_scan_file(path) as file:
        # Reading it as a scan of no rows shows now whatever would fail later.
        scan, done = _read(file, slice(0)), file["done"][()]
        flags, snr_db = file["flags"][()][done], file["snr_db"][()][done]
        snr_db = snr_db[np.isfinite(snr_db)]
        counts = {flag.labels[0]: int(np.count_nonzero(flags & int(flag))) for flag in Quality}
        change_db = float(file["closing/change_db"][0])
        shared = ("position", "band", "geometry", "frequency_hz", "scan_flags", "metadata")
        return ScanSummary(
            path=path,
            **{name: getattr(scan, name) for name in shared},
            sweeps=len(done),
            sweeps_done=int(done.sum()),
            median_snr_db=float(np.median(snr_db)) if len(snr_db) else None,
            flag_counts={label: count for label, count in counts.items() if count},
            closing_change_db=None if np.isnan(change_db) else change_db,
            order=int(file.attrs["order"]),
            continuous=scan.motion is not None,
            planned=from_degrees(Pointing, file, "" if scan.commanded is None else "commanded_"),
            done=done,
            depth_db=scan.depth_db,
        )


@contextmanager
def open_scan_file(path: Path) -> Iterator[h5py.File]:
    """Whatever is wrong with the file, here or in the block, becomes an error that names it."""
    try:
        with _durable.patiently(lambda: read_hdf5(path), path) as file:
            version = int(file.attrs["format_version"])
            if version > FORMAT_VERSION:
                raise UnavailableScanError(
                    f"{path} has format version {version}, and this chansounder reads up to "
                    f"{FORMAT_VERSION}. Upgrade chansounder."
                )
            require_layout(file)
            yield file
    except ChansounderError as error:
        if str(path) in str(error):
            raise
        raise type(error)(f"{path}: {error}") from error
    except Exception as error:  # Damage shows up as nearly any error of h5py or NumPy.
        if isinstance(error, OSError) and _durable.is_in_use(path, error):
            raise _HeldScanError(f"Another program holds {path}. Close it there.") from error
        reason = " ".join(str(error).split())[:200]
        kind = UnavailableScanError if getattr(error, "errno", None) else InputError
        raise kind(
            f"{path} is not a readable scan file ({reason}). Restore it from a copy."
        ) from error


def _values(group: h5py.Group) -> dict[str, Any]:
    return {**group.attrs, **{name: group[name][()] for name in group}}


def read_motion(group: h5py.Group) -> Motion:
    values = _values(group)
    return _stored.motion_from_degrees(values, values["band_hz"], values["averages"])


def _read_metadata(text: str) -> dict[str, Any]:
    metadata = dict(json.loads(text))
    tables = [metadata.get(key, {}) for key in ("instruments", "read", "settings")]
    if not all(isinstance(table, dict) for table in (*tables, tables[-1].get("analyser", {}))):
        raise ValueError("its metadata is damaged")
    if "notes" in metadata:
        metadata["notes"] = [
            Diagnostic("import-note", note) if isinstance(note, str) else Diagnostic(**note)
            for note in metadata["notes"]
        ]
    return metadata


def _read_position(attrs: Mapping[str, Any]) -> Position:
    known = (name for name in ("tx_m", "rx_m") if name in attrs)
    ends: dict[str, Any] = {n: tuple(attrs[n].astype(float).reshape(3).tolist()) for n in known}
    route_m = float(attrs["route_m"]) if "route_m" in attrs else None
    return Position(attrs["position"], attrs["scenario"], route_m=route_m, **ends)


def _read_geometry(group: h5py.Group) -> Geometry:
    values = {name: float(v) if name[-2:] in ("_m", "_s") else v for name, v in group.attrs.items()}
    for end in _ANTENNAS:
        own = _values(group[end])
        values[end] = Antenna(float(own["gain_dbi"]), from_degrees(_PATTERNS[own["pattern"]], own))
    return from_degrees(Geometry, values)
