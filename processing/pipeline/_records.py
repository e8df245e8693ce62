"""Results as groups of plain arrays, which travel between processes and are kept as npz files."""

import json
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import numpy as np
from numpy.typing import NDArray

from chansounder import PathTable
from chansounder._internal import ComplexArray
from chansounder.processing.analysis._scan import ScanResult
from chansounder.processing.estimation import DiffuseTail, Echo, Estimate, PowerBudget
from chansounder.processing.spectra import DelayProfile
from chansounder.processing.statistics._dense import DenseSummary
from chansounder.processing.statistics._extent import Extent
from chansounder.storage import ScanSummary

Group = dict[str, NDArray[Any]]
Record = dict[str, Group]

RESULT_GROUPS = ("facts", "paths", "paths_extra", "profile")


def as_group(values: Mapping[str, Any]) -> Group:
    group = {name: np.asarray(value) for name, value in values.items()}
    for name, array in group.items():
        if array.dtype.hasobject:
            raise TypeError(f"{name} is not an array of numbers or text")
    return group


def pack_json(values: Mapping[str, Any]) -> Group:
    text = json.dumps(values, default=lambda value: value.item())
    return {"json": np.frombuffer(text.encode(), np.uint8)}


def unpack_json(group: Group) -> dict[str, Any]:
    return json.loads(group["json"].tobytes())


def pack_paths(paths: PathTable) -> Record:
    return {"paths": paths.columns(), "paths_extra": dict(paths.extra)}


def unpack_paths(record: Record) -> PathTable:
    if "paths" not in record:
        return PathTable.concatenate([])
    return PathTable(**record["paths"], extra=record.get("paths_extra", {}))


def pack_profile(profile: DelayProfile, phasors: ComplexArray | None) -> Group:
    power_db = profile.power_db.astype(np.float32)
    group = {"step_s": profile.delay_s[1], "db": power_db, "noise_db": profile.noise_db}
    return as_group(
        group if phasors is None else {**group, "phasors": phasors.astype(np.complex64)}
    )


def estimate_facts(estimate: Estimate) -> dict[str, Any]:
    names = ("method", "noise_db", "explained", "radius_m", "notes")
    diffuse = None if estimate.diffuse is None else asdict(estimate.diffuse)
    facts = {name: getattr(estimate, name) for name in names}
    facts["echoes"] = [asdict(echo) for echo in estimate.echoes]
    return {**facts, "diffuse": diffuse, "budget": asdict(estimate.budget)}


def unpack_result(record: Record, summary: ScanSummary) -> ScanResult:
    facts = unpack_json(record["facts"])
    profile = None
    if stored := record.get("profile"):
        delay_s = np.arange(len(stored["db"]), dtype=float) * stored["step_s"]
        power = 10 ** (stored["db"].astype(float) / 10)
        profile = DelayProfile(delay_s, power, float(stored["noise_db"]))
    return ScanResult(
        summary=summary,
        paths=unpack_paths(record),
        gain_db=facts["gain_db"],
        profile=profile,
        diffuse=DiffuseTail(**facts["diffuse"]) if facts.get("diffuse") else None,
        budget=PowerBudget(**facts["budget"]) if facts.get("budget") else None,
        dense=_dense(**facts["dense"]) if facts.get("dense") else None,
        echoes=tuple(Echo(**echo) for echo in facts.get("echoes", ())),
        phasors=record.get("profile", {}).get("phasors"),
        label=facts.get("label", ""),
        notes=tuple(facts.get("notes", ())),
        **{name: facts.get(name) for name in ("method", "noise_db", "explained", "radius_m")},
    )


def _dense(extent: Mapping[str, float] | None = None, **moments: float) -> DenseSummary:
    return DenseSummary(**moments, extent=Extent(**extent) if extent else None)
