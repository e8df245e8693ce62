"""Moving one axis outside a run."""

import math

from chansounder import InputError
from chansounder._settings import suggest
from chansounder.acquisition._bench._rig import connected_rig
from chansounder.acquisition._bench._signals import termination_as_interrupt, uninterrupted
from chansounder.acquisition._campaign._campaign import Campaign
from chansounder.instruments import PositionerOptions


def jog_axis(
    campaign: Campaign,
    name: str,
    *,
    home: bool = False,
    zero: bool = False,
    to_rad: float | None = None,
) -> float:
    """Home, zero and move a positioner, in that order. Returns its angle, on its own scale."""
    positioners = list(campaign._table.of_kind(PositionerOptions))
    if name not in positioners:
        raise InputError(f"There is no positioner {name!r}. {suggest(name, positioners)}")
    with termination_as_interrupt(), connected_rig(campaign, only=name) as rig:
        axis = rig.all_axes[name]
        try:
            if home:
                axis.home()
            if zero:
                axis.zero()
            if to_rad is not None:
                axis.start(round(math.degrees(to_rad), 9))
                axis.finish()
        except BaseException:
            with uninterrupted():
                axis.halt()
            raise
        return math.radians(axis.read())
