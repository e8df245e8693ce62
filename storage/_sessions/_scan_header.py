"""What a scan file says about its position, geometry, antennas and origin."""

import json
from collections.abc import Mapping
from typing import Any

import h5py
import numpy as np

from chansounder import (
    Antenna,
    Diagnostic,
    GaussianPattern,
    Geometry,
    OmniPattern,
    Position,
    TablePattern,
)
from chansounder._internal import Pattern


def write_metadata(file: h5py.File, metadata: Mapping[str, Any]) -> None:
    stored = dict(metadata)
    if "notes" in stored:
        stored["notes"] = [n.as_dict() if isinstance(n, Diagnostic) else n for n in stored["notes"]]
    file.attrs["metadata_json"] = json.dumps(stored)


def read_metadata(file: h5py.File) -> dict[str, Any]:
    metadata = dict(json.loads(file.attrs["metadata_json"]))
    tables = [metadata.get(key, {}) for key in ("instruments", "read", "settings")]
    if not all(isinstance(table, dict) for table in (*tables, tables[-1].get("analyser", {}))):
        raise ValueError("its metadata is damaged")
    if "notes" in metadata:
        metadata["notes"] = [
            Diagnostic("import-note", note) if isinstance(note, str) else Diagnostic(**note)
            for note in metadata["notes"]
        ]
    return metadata


def write_position(file: h5py.File, position: Position) -> None:
    file.attrs.update(position=position.name, scenario=position.scenario)
    for name in ("tx_m", "rx_m", "route_m"):
        if (value := getattr(position, name)) is not None:
            file.attrs[name] = np.asarray(value, dtype=float)


def read_position(file: h5py.File) -> Position:
    attrs = file.attrs
    known = (name for name in ("tx_m", "rx_m") if name in attrs)
    ends: dict[str, Any] = {n: tuple(attrs[n].astype(float).reshape(3).tolist()) for n in known}
    route_m = float(attrs["route_m"]) if "route_m" in attrs else None
    return Position(attrs["position"], attrs["scenario"], route_m=route_m, **ends)


def write_geometry(file: h5py.File, geometry: Geometry) -> None:
    group = file.create_group("geometry")
    group.attrs.update(
        kind=geometry.kind,
        scanned_end=geometry.scanned_end,
        radius_m=geometry.radius_m,
        far_radius_m=geometry.far_radius_m,
    )
    if geometry.side is not None:
        group.attrs["side"] = geometry.side
    _write_antenna(group.create_group("antenna"), geometry.antenna)
    _write_antenna(group.create_group("far_antenna"), geometry.far_antenna)


def read_geometry(file: h5py.File) -> Geometry:
    group = file["geometry"]
    return Geometry(
        kind=group.attrs["kind"],
        scanned_end=group.attrs["scanned_end"],
        radius_m=float(group.attrs["radius_m"]),
        far_radius_m=float(group.attrs["far_radius_m"]),
        side=group.attrs.get("side"),
        antenna=_read_antenna(group["antenna"]),
        far_antenna=_read_antenna(group["far_antenna"]),
    )


def _write_antenna(group: h5py.Group, antenna: Antenna) -> None:
    pattern = antenna.pattern
    group.attrs["gain_dbi"] = antenna.gain_dbi
    if isinstance(pattern, GaussianPattern):
        group.attrs.update(pattern="gaussian", hpbw_deg=np.degrees(pattern.hpbw_rad))
        if pattern.elevation_hpbw_rad is not None:
            group.attrs["elevation_hpbw_deg"] = np.degrees(pattern.elevation_hpbw_rad)
    elif isinstance(pattern, TablePattern):
        group.attrs["pattern"] = "table"
        group["azimuth_deg"] = np.degrees(pattern.azimuth_rad)
        group["elevation_deg"] = np.degrees(pattern.elevation_rad)
        group["field"] = np.asarray(pattern.field, dtype=complex)
    else:
        group.attrs["pattern"] = "omni"


def _read_antenna(group: h5py.Group) -> Antenna:
    attrs = group.attrs
    pattern: Pattern = OmniPattern()
    if attrs["pattern"] == "gaussian":
        widths = [attrs[name] for name in ("hpbw_deg", "elevation_hpbw_deg") if name in attrs]
        pattern = GaussianPattern(*np.radians(widths).tolist())
    elif attrs["pattern"] == "table":
        azimuth, elevation = (np.radians(group[n][()]) for n in ("azimuth_deg", "elevation_deg"))
        pattern = TablePattern(azimuth, elevation, group["field"][()])
    return Antenna(float(attrs["gain_dbi"]), pattern)
