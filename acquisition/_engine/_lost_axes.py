"""Positioners whose zero cannot be trusted at the start of a resume."""

import numpy as np

from chansounder import InputError
from chansounder.acquisition._bench._axis import STILL_DEG
from chansounder.acquisition._bench._operator import Request
from chansounder.acquisition._campaign._campaign import Campaign
from chansounder.acquisition._engine._steps import Run
from chansounder.storage import Session
from chansounder.storage._sessions._scan_file import open_scan_file


def recover_lost_axes(run: Run, known_lost: list[str]) -> None:
    """Before any move: from a false zero, even a move within the limits can wrap a cable."""
    lost = list(dict.fromkeys([*known_lost, *_restarted_in_the_gap(run)]))
    axes = {name: run.rig.all_axes[name] for name in lost}
    for axis in axes.values():
        axis.lost = True
    for name, axis in axes.items():
        if axis.planned.options.home_after_reset:
            axis.home()
            continue
        problem = f"Positioner {name!r} may have lost its position."
        if run.operator is None and not run.rig.world.has_hands:
            raise InputError(
                f"{problem} Home or zero it, and resume without --yes to confirm that."
            )
        message = f"{problem} Home or zero it, if you have not."
        run.ask(Request(kind="home", message=message, instrument=name))
        axis.lost = False


def _restarted_in_the_gap(run: Run) -> list[str]:
    """A controller that lost its power reads exactly zero, where the last run left it elsewhere."""
    if (row := last_row(run.campaign, run.session)) is None:
        return []
    return [
        axis.planned.instrument
        for axis, left_at in zip(run.rig.axes, run.campaign._plan.controller_deg[row], strict=True)
        if abs(left_at) > STILL_DEG
        and not getattr(axis.driver, "NEEDS_HANDS", False)
        and abs(axis.read()) < STILL_DEG
    ]


def last_row(campaign: Campaign, session: Session) -> int | None:
    """The row at whose angles the last stored sweep was taken."""
    rows: dict[float, int] = {}
    for position in campaign.positions:
        for band in campaign.bands:
            if not (path := session.scan_path(position.name, band.name)).exists():
                continue
            with open_scan_file(path) as file:
                time_s = np.where(file["done"][()], file["time_s"][()], 0)
                closed = np.isfinite(file["closing/change_db"][0])
            if time_s.any():
                rows[time_s.max()] = int(campaign._plan.order[0] if closed else time_s.argmax())
    return rows[max(rows)] if rows else None
