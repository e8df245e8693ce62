"""Each band's calibration sweep and feedback reference, kept in the session for a resume."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from chansounder import Band, InputError, Pointing, Position
from chansounder._internal import ComplexArray
from chansounder.acquisition._bench._sweeper import same_axis
from chansounder.acquisition._campaign._campaign import Campaign
from chansounder.acquisition._campaign._plan import ScanPlan
from chansounder.acquisition._campaign._schema_parts import for_band
from chansounder.storage import Calibration, Scan, read_scan
from chansounder.storage._internal import inside, named_file, safe_file_name

REFERENCE_FOLDER = "calibration"


def reference_path(session: Path, band: str, chain: int | None = None) -> Path:
    """With a `chain`, that of its own through, from which the band's is put together."""
    name = safe_file_name(band) + ("" if chain is None else f"#{chain}")
    return inside(session, f"{REFERENCE_FOLDER}/{name}.h5")


def new_reference(
    band: Band,
    calibration: Calibration | None,
    feedback: ComplexArray | None,
    chains: Sequence[str] = (),
) -> Scan:
    """A scan with a row for each chain, so that the same tools read it."""
    through = calibration.through if calibration else np.ones(band.points, complex)
    if calibration and chains:
        calibration = replace(calibration, chain=np.arange(len(chains)))
    return Scan(
        frequency_hz=band.frequency_hz,
        s21=(rows := np.atleast_2d(through)),
        pointing=Pointing(np.full(len(rows), np.nan)),
        position=Position("calibration"),
        band=band.name,
        calibration=calibration,
        feedback_reference=feedback,
        metadata={"chains": list(chains)},
    )


def chain_names(plan: ScanPlan) -> list[str]:
    """What tells one wiring from another, whatever its switches are called."""
    names = [f"{c.parameter} rx {c.rx.throw} tx {c.tx.throw}" for c in plan.chains]
    return names if len(names) > 1 else []


def reference_from_file(campaign: Campaign, band: Band) -> Scan:
    """What `[calibration] kind = "file"` names for this band."""
    table = campaign.settings.calibration
    path = named_file(campaign.folder, str(for_band(table.path, band.name)))
    if path.is_dir():
        path = reference_path(path, band.name)
    if not path.is_file():
        raise InputError(f"The calibration {path} does not exist. Check [calibration] path.")
    if path.suffix.lower() == ".h5":
        scan = read_scan(path, slice(0))
        axis, calibration, feedback = scan.frequency_hz, scan.calibration, scan.feedback_reference
        chains = scan.metadata.get("chains", [])
    else:
        from chansounder.storage._internal import read_sweep

        axis, through = read_sweep(path)
        calibration, feedback, chains = Calibration(through), None, []
    if calibration is None or not np.all(
        np.isfinite(calibration.through) & (calibration.through != 0)
    ):
        raise InputError(f"{path} holds no usable calibration sweep. Name another file.")
    if not same_axis(axis, band.frequency_hz):
        raise InputError(
            f"The calibration {path} has {len(axis)} points from {axis[0] / 1e9:g} to "
            f"{axis[-1] / 1e9:g} GHz, unlike band {band.name!r}. Calibrate with the same sweep."
        )
    if chains != chain_names(campaign.plan) or calibration.through.ndim != 1 + bool(chains):
        raise InputError(
            f"The calibration {path} was not taken through the campaign's ports and throws, each "
            "of which has its own cable. Name a session that had the same, or calibrate "
            "back-to-back."
        )
    if table.attenuation_db is not None:
        calibration = replace(calibration, attenuation_db=table.attenuation_db)
    return new_reference(band, calibration, feedback if campaign.settings.link else None, chains)


def read_named_files(campaign: Campaign) -> None:
    """So that a bad pattern or calibration file is refused before anything moves."""
    for band in campaign.bands:
        campaign.geometry(band.name)
        if campaign.settings.calibration.kind == "file":
            reference_from_file(campaign, band)
