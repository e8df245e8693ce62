"""Moving one axis outside a run."""

import math
import warnings

from chansounder import ChansounderWarning, InputError
from chansounder._internal import suggest
from chansounder.acquisition._bench._axis import Axis
from chansounder.acquisition._bench._guard import guarded
from chansounder.acquisition._bench._rig import connected_rig
from chansounder.acquisition._campaign._campaign import Campaign, settings_of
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
    positioners = list(settings_of(campaign).of_kind(PositionerOptions))
    if name not in positioners:
        raise InputError(f"There is no positioner {name!r}. {suggest(name, positioners)}")
    with connected_rig(campaign, only=name) as rig:
        axis = rig.all_axes[name]
        if not (home or zero) and (doubt := axis.position_doubt()):
            rig.wiring.note(f"Positioner {name!r} may have lost its position: {doubt}.")
        try:
            if home or zero or to_rad is not None:
                with guarded(rig):
                    _move(axis, home, zero, to_rad)
        finally:
            for note in rig.wiring.notes:
                warnings.warn(note, ChansounderWarning, stacklevel=2)
        return math.radians(axis.read())


def _move(axis: Axis, home: bool, zero: bool, to_rad: float | None) -> None:
    if home:
        axis.home()
    if zero:
        axis.zero()
    if to_rad is not None:
        axis.start(round(math.degrees(to_rad), 9))
        axis.finish()
