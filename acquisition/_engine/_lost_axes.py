"""Positioners whose zero cannot be trusted at the start of a run."""

import json
import math
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from chansounder import InputError, StorageError
from chansounder.acquisition._bench._axis import STILL_DEG, Axis
from chansounder.acquisition._bench._ledger import remembered_angle
from chansounder.acquisition._bench._operator import Request
from chansounder.acquisition._bench._rig import Rig
from chansounder.acquisition._campaign._campaign import Campaign, plan_of, settings_of
from chansounder.acquisition._engine._comparison import closing_rows
from chansounder.acquisition._engine._steps import Run
from chansounder.storage import Session
from chansounder.storage._internal import new_file, open_scan_file

_PARKED = "positioners.json"


@dataclass(frozen=True)
class Doubt:
    axis: Axis
    reason: str
    needs_zero: bool
    """Its counter is known to be wrong, so that the operator's word alone does not mend it."""

    def __str__(self) -> str:
        name = self.axis.planned.instrument
        return f"Positioner {name!r} may have lost its position: {self.reason}."


def find_doubts(
    campaign: Campaign, session: Session, rig: Rig, known_lost: list[str], attended: bool
) -> list[Doubt]:
    """Before any move: from a false zero, even a move within the limits can wrap a cable."""
    left_deg, parked, doubts = last_angles(campaign, session), _parked(session), []
    for axis in (axis for axis in rig.axes if not getattr(axis.driver, "NEEDS_HANDS", False)):
        name, options = axis.planned.instrument, axis.planned.options
        angle, reason = axis.read(), axis.position_doubt()
        at_zero, before = abs(angle) < STILL_DEG, left_deg.get(name, 0.0)
        if reason and (remembered := remembered_angle(options)) is not None:
            before = remembered
        as_left = abs(angle - before) <= options.tolerance_deg
        moved = f"it reads {angle:g} deg, where the last run left it at {before:g} deg"
        can_mend = attended or options.home_after_reset
        if reason and getattr(axis.driver, "KNOWS_REFERENCE", False):
            doubts.append(Doubt(axis, reason, True))
        elif name in known_lost:
            doubts.append(Doubt(axis, reason or "it did so in the last run", bool(reason)))
        # A board that restarts at each connection could otherwise never run unattended.
        elif reason and (not as_left or (at_zero and can_mend)):
            where = "an unknown angle" if math.isnan(before) else f"{before:g} deg"
            since = f", and was last left at {where}" if before else ""
            doubts.append(Doubt(axis, reason + since, True))
        # A controller that lost its power reads exactly zero.
        elif at_zero and abs(before) > STILL_DEG and not (as_left and name in parked):
            doubts.append(Doubt(axis, moved, False))
        elif not as_left and name in parked:
            rig.wiring.note(
                f"Positioner {name!r}: {moved}. If it was zeroed anew, and not just moved, the "
                "angles from here on differ from the earlier ones."
            )
    for doubt in doubts:
        if not (attended or doubt.axis.planned.options.home_after_reset):
            then = "run again" if doubt.needs_zero else "resume without --yes to confirm that"
            raise InputError(f"{doubt} Home or zero it, and {then}.")
    return doubts


def mend_doubts(run: Run, doubts: list[Doubt]) -> None:
    for doubt in doubts:
        axis, remedy = doubt.axis, "Home or zero it, if you have not."
        if axis.planned.options.home_after_reset:
            axis.home()
            continue
        homes = doubt.needs_zero and getattr(axis.driver, "KNOWS_REFERENCE", False)
        if homes:
            remedy = "It will now be homed. See that this wraps no cable."
        elif doubt.needs_zero:
            remedy = "Turn it by hand to its zero, which it is then told; or stop, and home it."
        name = axis.planned.instrument
        run.ask(Request(kind="home", message=f"{doubt} {remedy}", instrument=name))
        if homes:
            axis.home()
        elif doubt.needs_zero:
            axis.zero()
        axis.lost = False


def park(session: Session, rig: Rig | None) -> None:
    """Record where the axes have stopped; None says that a run has them, until it ends."""
    axes = rig.axes if rig else []
    angles = {a.planned.instrument: a.reading_deg for a in axes if a.reading_deg is not None}
    with suppress(StorageError), new_file(session.path / _PARKED, overwrite=True) as temporary:
        temporary.write_text(json.dumps(angles if rig else None), encoding="utf-8")


def is_unparked(session: Session) -> bool:
    """Whether a run has the bench still, or died without making it safe."""
    try:
        return json.loads((session.path / _PARKED).read_text(encoding="utf-8")) is None
    except (OSError, ValueError):
        return False


def last_angles(campaign: Campaign, session: Session) -> dict[str, float]:
    """Where the last run left each axis; after a kill, where it took its last sweep."""
    plan, rows = plan_of(campaign), dict[float, int]()
    for position in campaign.positions:
        for band in campaign.bands:
            if not (path := session.scan_path(position.name, band.name)).exists():
                continue
            with open_scan_file(path) as file:
                time_s = np.where(file["done"][()], file["time_s"][()], 0)
                last = [int(time_s.argmax())]
                if np.isfinite(file["closing/change_db"][0]):
                    least_db = settings_of(campaign).quality.min_snr_db
                    chosen = closing_rows(plan, file["snr_db"][()], least_db)
                    last = chosen if "closing/row" in file else plan.order[:1].tolist()
            if time_s.any() and last:
                rows[time_s.max()] = last[-1]
    angles = plan.controller_deg[rows[max(rows)]].tolist() if rows else []
    return dict(zip((axis.instrument for axis in plan.axes), angles, strict=False)) | _parked(
        session
    )


def _parked(session: Session) -> dict[str, float]:
    try:
        stored = json.loads((session.path / _PARKED).read_text(encoding="utf-8"))
        return {name: float(angle) for name, angle in stored.items()}
    except (OSError, ValueError, TypeError, AttributeError):
        return {}
