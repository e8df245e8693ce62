"""Finding the distinct directions, and the turns that they make, among a scan's sweeps."""

from dataclasses import dataclass

import numpy as np

from chansounder import InputError, Pointing
from chansounder._internal import (
    FloatArray,
    IntArray,
    gaps_round,
    group_angles,
    group_pointings,
    wrap_azimuth,
)
from chansounder.processing.calibration._calibrate import is_thinned
from chansounder.processing.spectra._states import States, joined
from chansounder.storage import Scan

GAP = -1


@dataclass(frozen=True, eq=False)
class Turn:
    """Directions that differ only in azimuth, anticlockwise in even steps."""

    members: IntArray
    """`GAP` where a step was not measured."""
    step_rad: float
    closed: bool
    """Whether the first member follows the last."""


def distinct_pointings(scan: Scan) -> tuple[Pointing, IntArray]:
    """Each direction or element once, and that of every sweep. Unknown values count as 0.

    The far end counts only where it points. Slants and times do not count.
    """
    columns = scan.planned.columns()
    names = ["azimuth_rad", "elevation_rad", "element_m"]
    if scan.aperture.far.resolves_by != "phase":
        names += ["departure_azimuth_rad", "departure_elevation_rad"]
    return group_pointings(
        Pointing(**{n: np.nan_to_num(columns[n]) for n in names if n in columns})
    )


def require_every_sweep(scan: Scan) -> None:
    """Neighbours are missing from a scan to a depth, and a horn's weak directions too."""
    if is_thinned(scan):
        raise InputError(
            f"{scan.title} took only the sweeps that its "
            "paths need, and stationarity needs all. Run `chansounder resume --complete`."
        )


def strongest_snapshot(scan: Scan) -> Scan:
    """The sweeps of the scanned end in one polarisation, far state and moment: the strongest."""
    require_every_sweep(scan)
    states = States(scan)
    return scan.select(states.strongest_snapshot(states.aperture.near))


def group_by_other_axes(pointing: Pointing, *free: str) -> IntArray:
    """One label for all the directions that differ only in the named axes."""
    fixed = (angles for name, angles in pointing.axes().items() if name not in free)
    return joined(np.zeros(len(pointing), int), *(group_angles(angles)[1] + 1 for angles in fixed))


def find_turns(pointing: Pointing) -> list[Turn]:
    labels = group_by_other_axes(pointing, "azimuth_rad")
    groups = (np.flatnonzero(labels == label) for label in range(labels.max() + 1))
    return [_turn(members, pointing.azimuth_rad[members]) for members in groups]


def _turn(members: IntArray, azimuth_rad: FloatArray) -> Turn:
    azimuth_rad = wrap_azimuth(azimuth_rad + 1e-9)
    order = np.argsort(azimuth_rad)
    gaps = gaps_round(azimuth_rad[order])
    step_rad = max(float(np.sort(gaps)[(len(gaps) - 1) // 2]), 1e-4)
    steps = np.maximum(np.round(gaps / step_rad).astype(int), 1)
    closed = len(members) > 2 and steps.max() == 1
    first = 0 if closed else int(np.argmax(gaps)) + 1
    slots = np.append(0, np.cumsum(np.roll(steps, -first)[:-1]))
    row = np.full(slots[-1] + 1, GAP)
    row[slots] = np.roll(members[order], -first)
    return Turn(row, 2 * np.pi / len(row) if closed else step_rad, bool(closed))
