"""Each band's calibration sweep and feedback reference, kept in the session for a resume."""

from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from chansounder import Band, InputError, Pointing, Position
from chansounder._internal import ComplexArray, FloatArray
from chansounder.acquisition._bench._sweeper import same_axis
from chansounder.acquisition._campaign._campaign import Campaign
from chansounder.acquisition._campaign._plan import ScanPlan
from chansounder.acquisition._campaign._schema_parts import for_band
from chansounder.storage import Calibration, Scan, read_scan
from chansounder.storage._internal import inside, named_file, safe_file_name, write_scan

REFERENCE_FOLDER = "calibration"


@dataclass(frozen=True, eq=False)
class Reference:
    frequency_hz: FloatArray
    calibration: Calibration | None = None
    feedback: ComplexArray | None = None
    chains: list[str] = field(default_factory=list)
    """Where there are several: the `chain_names` of the through's rows."""


def reference_path(session: Path, band: str, chain: int | None = None) -> Path:
    """With a `chain`, that of its own through, from which the band's is put together."""
    name = safe_file_name(band) + ("" if chain is None else f"#{chain}")
    return inside(session, f"{REFERENCE_FOLDER}/{name}.h5")


def store_reference(path: Path, band: str, reference: Reference) -> None:
    """As a scan file with a row for each chain, so that the same tools read it."""
    calibration = reference.calibration
    through = calibration.through if calibration else np.ones(len(reference.frequency_hz), complex)
    if calibration and through.ndim > 1:
        calibration = replace(calibration, chain=np.arange(len(through)))
    scan = Scan(
        frequency_hz=reference.frequency_hz,
        s21=(rows := np.atleast_2d(through)),
        pointing=Pointing(np.full(len(rows), np.nan)),
        position=Position("calibration"),
        band=band,
        calibration=calibration,
        feedback_reference=reference.feedback,
        metadata={"chains": reference.chains},
    )
    write_scan(path, scan)


def chain_names(plan: ScanPlan) -> list[str]:
    """What tells one wiring from another, whatever its switches are called."""
    names = [f"{c.parameter} rx {c.rx.throw} tx {c.tx.throw}" for c in plan.chains]
    return names if len(names) > 1 else []


def read_reference(path: Path) -> Reference:
    """From any scan file."""
    scan = read_scan(path, slice(0))
    chains = scan.metadata.get("chains", [])
    return Reference(scan.frequency_hz, scan.calibration, scan.feedback_reference, chains)


def reference_from_file(campaign: Campaign, band: Band) -> Reference:
    """What `[calibration] kind = "file"` names for this band."""
    table = campaign.settings.calibration
    path = named_file(campaign.folder, str(for_band(table.path, band.name)))
    if path.is_dir():
        path = reference_path(path, band.name)
    if not path.is_file():
        raise InputError(f"The calibration {path} does not exist. Check [calibration] path.")
    if path.suffix.lower() == ".h5":
        reference = read_reference(path)
    else:
        from chansounder.storage._internal import read_sweep

        frequency_hz, through = read_sweep(path)
        reference = Reference(frequency_hz, Calibration(through))
    calibration = reference.calibration
    if calibration is None or not np.all(
        np.isfinite(calibration.through) & (calibration.through != 0)
    ):
        raise InputError(f"{path} holds no usable calibration sweep. Name another file.")
    if not same_axis(reference.frequency_hz, band.frequency_hz):
        axis = reference.frequency_hz
        raise InputError(
            f"The calibration {path} has {len(axis)} points from {axis[0] / 1e9:g} to "
            f"{axis[-1] / 1e9:g} GHz, unlike band {band.name!r}. Calibrate with the same sweep."
        )
    chains = chain_names(campaign.plan)
    if reference.chains != chains or calibration.through.ndim != 1 + bool(chains):
        raise InputError(
            f"The calibration {path} was not taken through the campaign's ports and throws, each "
            "of which has its own cable. Name a session that had the same, or calibrate "
            "back-to-back."
        )
    if table.attenuation_db is not None:
        calibration = replace(calibration, attenuation_db=table.attenuation_db)
    feedback = reference.feedback if campaign.settings.link else None
    return Reference(band.frequency_hz, calibration, feedback, chains)


def read_named_files(campaign: Campaign) -> None:
    """So that a bad pattern or calibration file is refused before anything moves."""
    for band in campaign.bands:
        campaign.geometry(band.name)
        if campaign.settings.calibration.kind == "file":
            reference_from_file(campaign, band)
