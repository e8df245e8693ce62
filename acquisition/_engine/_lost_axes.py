"""Positioners whose zero cannot be trusted at the start of a run."""

import json
import math
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np

from chansounder import InputError, Position, StorageError
from chansounder.acquisition._bench._axis import Axis
from chansounder.acquisition._bench._course import STILL
from chansounder.acquisition._bench._environment import Request
from chansounder.acquisition._bench._rig import Rig
from chansounder.acquisition._campaign._campaign import Campaign
from chansounder.acquisition._engine._comparison import closing_rows
from chansounder.acquisition._engine._inputs import write_text
from chansounder.acquisition._engine._session_folder import held
from chansounder.acquisition._engine._steps import Run
from chansounder.storage import Session
from chansounder.storage._internal import inside, open_scan_file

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


def find_doubts(run: Run) -> list[Doubt]:
    """Before any move: from a false zero, even a move within the limits can wrap a cable."""
    rig, doubts = run.rig, []
    left, parked = last_readings(run.campaign, run.session), _parked(run.session) or {}
    for axis in (axis for axis in rig.axes if not axis.planned.capabilities.needs_hands):
        name, options, show = axis.planned.instrument, axis.planned.options, axis.planned.show
        reading, reason = axis.read(), axis.position_doubt()
        at_zero, before = abs(reading) < STILL, left.get(name, 0.0)
        if reason and (remembered := axis.store.read("reading")):
            before = remembered[0]
        as_left = abs(reading - before) <= axis.planned.tolerance
        moved = f"it reads {show(reading)}, where the last run left it at {show(before)}"
        can_mend = run.is_attended or options.home_after_reset
        knows = axis.planned.capabilities.knows_reference
        # After a kill, a stage that vouches for its counter may well have gone on to zero.
        explained = as_left if name in parked else knows
        if reason and knows:
            doubts.append(Doubt(axis, reason, True))
        elif name in run.state.lost_axes or axis.lost:
            doubts.append(Doubt(axis, reason or "it did so in the last run", bool(reason)))
        # A board that restarts at each connection could otherwise never run unattended.
        elif reason and (not as_left or (at_zero and can_mend)):
            where = (
                f"an unknown {axis.planned.unit.quantity}" if math.isnan(before) else show(before)
            )
            since = f", and was last left at {where}" if before else ""
            doubts.append(Doubt(axis, reason + since, True))
        # A controller that lost its power reads exactly zero.
        elif at_zero and abs(before) > STILL and not explained:
            doubts.append(Doubt(axis, moved, False))
        elif not as_left and name in parked:
            problem = (
                f"has moved: {moved}. If it was zeroed anew, and not just moved, the "
                f"{axis.planned.unit.quantity}s from here on differ from the earlier ones"
            )
            rig.wiring.note(axis.warning("axis-moved-since", problem))
    for axis in rig.axes:
        # Homing and zeroing come first, and change the reading.
        if all(doubt.axis is not axis for doubt in doubts) and (refusal := axis.refusal()):
            raise InputError(refusal)
    for doubt in doubts:
        if not (run.is_attended or doubt.axis.planned.options.home_after_reset):
            then = "run again" if doubt.needs_zero else "resume without --yes to confirm that"
            raise InputError(f"{doubt} {doubt.axis.planned.remedy}, and {then}.")
    return doubts


def mend_doubts(run: Run, doubts: list[Doubt]) -> None:
    for doubt in doubts:
        axis, remedy = doubt.axis, f"{doubt.axis.planned.remedy}, if you have not."
        if axis.planned.options.home_after_reset:
            axis.home()
            continue
        homes = doubt.needs_zero and axis.planned.capabilities.knows_reference
        if homes:
            remedy = "It will now be homed. See that this wraps no cable."
        elif doubt.needs_zero:
            verb = axis.planned.unit.verb.capitalize()
            remedy = f"{verb} it by hand to its zero, which it is then told; or stop, and home it."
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
    readings = {a.planned.instrument: a.reading for a in axes if a.reading is not None}
    with suppress(StorageError, InputError):
        write_text(inside(session.path, _PARKED), json.dumps(readings if rig else None))


def run_status(session: Session | str | Path) -> Literal["ended", "measuring", "cut-off"]:
    """Find out what became of a session's last run.

    Args:
        session: The session, or its folder.

    Returns:
        `cut-off` if it died without making the bench safe, so that RF may still be on.
    """
    session = session if isinstance(session, Session) else Session(Path(session))
    if _parked(session) is not None:
        return "ended"
    with suppress(StorageError), held(session):
        return "cut-off"
    return "measuring"


def last_readings(campaign: Campaign, session: Session) -> dict[str, float]:
    """Where the last run left each axis; after a kill, where it took its last sweep."""
    plan, rows = campaign.plan, dict[float, tuple[Position, int]]()
    for position in campaign.positions:
        for band in campaign.bands:
            if not (path := session.scan_path(position.name, band.name)).exists():
                continue
            with open_scan_file(path) as file:
                time_s = np.where(file["done"][()], file["time_s"][()], 0)
                last = [int(time_s.argmax())]
                if np.isfinite(file["closing/change_db"][0]):
                    least_db = campaign.settings.quality.min_snr_db
                    chosen = closing_rows(plan, file["snr_db"][()], least_db)
                    last = chosen if "closing/row" in file else plan.order[:1].tolist()
            if time_s.any() and last:
                rows[time_s.max()] = position, last[-1]
    names = [axis.instrument for axis in plan.axes]
    parked = {name: value for name, value in (_parked(session) or {}).items() if name in names}
    if not rows:
        return parked
    position, row = rows[max(rows)]
    return dict(zip(names, plan.at(position).targets[row].tolist(), strict=True)) | parked


def _parked(session: Session) -> dict[str, float] | None:
    try:
        stored = json.loads(inside(session.path, _PARKED).read_text(encoding="utf-8"))
        return stored and {name: float(v) for name, v in stored.items() if math.isfinite(v)}
    except (OSError, ValueError, TypeError, AttributeError, OverflowError):
        return {}
