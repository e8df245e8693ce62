"""The passes of a scan that may end early: an order of its rows that is good wherever it ends."""

import math
from dataclasses import dataclass, replace

import numpy as np

from chansounder import Aperture
from chansounder._internal import FloatArray, IntArray
from chansounder.acquisition._campaign._campaign import Campaign
from chansounder.acquisition._campaign._ordering import grid_order, quickest
from chansounder.acquisition._campaign._plan import ScanPlan

FEWEST_STOPS = 8
"""Twice the unknowns of one wave. A pass of fewer could neither find a path nor test one."""
# An array's passes take one element in so many. Each costs a whole turn's travel, so the first
# takes two, later ones add a quarter of what there is, and every sweep takes a dozen.
_BLOCK, _GROWTH = 22, 0.25


@dataclass(frozen=True, eq=False)
class Rounds:
    """For each row: the pass that it is due in, and the visit that it belongs to."""

    number: IntArray
    visit: IntArray
    """Rows that are taken together: every polarisation at one stop, or a whole line in motion."""
    fewest: int
    """How many rows a scan takes at least."""


def in_rounds(campaign: Campaign) -> tuple[Campaign, Rounds | None]:
    """With `depth_db`, the campaign with its plan in that order."""
    plan = campaign.plan
    if plan.scan.depth_db is None:
        return campaign, None
    in_motion = plan.scan.motion == "continuous"
    # The correction of sweeps in motion needs every one of them along the moving axis.
    stepped = [c for c, axis in enumerate(plan.axes) if "roll" not in axis.role][in_motion:]
    visit = _numbered(np.column_stack([plan.targets[:, stepped], plan.repeat]), plan.order)
    first_rows = np.unique(visit, return_index=True)[1]
    aperture = Aperture.of(campaign.geometry(campaign.bands[-1].name), plan.commanded)
    by_beam = all(end.resolves_by == "beam" for end in aperture.ends)
    fineness = _fineness(plan, aperture, stepped if by_beam else [])[first_rows]
    repeat = plan.repeat[first_rows]
    ranked = np.lexsort([_interleaved(repeat), fineness, repeat])
    stops = int(np.sum(repeat == 0))
    least = max(math.ceil(stops / _BLOCK), 1 if in_motion else FEWEST_STOPS)
    lattices = {int(np.sum((fineness <= most) & (repeat == 0))) for most in (0, 1)}
    ends = sorted(lattices) if by_beam else [2 * least]
    while ends[-1] < len(ranked):
        ends.append(ends[-1] + max(least, int(_GROWTH * ends[-1])))
    number = np.searchsorted(ends, np.argsort(ranked), "right")[visit]
    order = [plan.order[:0]]
    for rows in (plan.order[number[plan.order] == n] for n in range(len(ends))):
        order.append(onward(plan, rows, order[-1][-1:]))
    # A horn's paths are tested by a few pointings at them.
    fewest = np.sum(np.isin(visit, ranked[: ends[0] + (1 if by_beam else least)]))
    ordered = replace(campaign, plan=replace(plan, order=np.concatenate(order)))
    return ordered, Rounds(number, visit, int(fewest))


def onward(plan: ScanPlan, rows: IntArray, last: IntArray) -> IntArray:
    """Whole stops in the quickest order, going on from the `last` row if there is one."""
    stops = rows.reshape(-1, len(plan.chains))
    targets, in_motion = plan.targets[stops[:, 0]], plan.scan.motion == "continuous"
    orders = [grid_order(plan.axes, targets, in_motion)]
    if not in_motion:
        orders += [np.arange(len(stops)), orders[0][::-1]]
    start = len(stops) + np.arange(len(last))
    tours = (np.concatenate([start, order]) for order in orders)
    tour = quickest(plan.axes, np.vstack([targets, plan.targets[last]]), tours)
    return stops[tour[len(last) :]].ravel()


def _numbered(keys: FloatArray, order: IntArray) -> IntArray:
    """Rows with equal keys share a number, and the numbers rise along the order."""
    _, first, member = np.unique(keys[order], axis=0, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first))[member.ravel()][np.argsort(order)]


def _interleaved(repeat: IntArray) -> FloatArray:
    """Ranks that take one of each block of neighbours in turn.

    At random within the block: even steps would give every pass the same grating lobes.
    """
    random = np.random.default_rng(0)
    blocks = math.ceil(len(repeat) / _BLOCK)
    ranks = np.argsort(random.random((blocks, _BLOCK))) + random.random((blocks, _BLOCK))
    return ranks.ravel()[np.argsort(np.argsort(repeat, kind="stable"))]


def _fineness(plan: ScanPlan, aperture: Aperture, columns: list[int]) -> IntArray:
    """Of horns: 0 on a chequerboard of pointings a beam apart, 1 on its other squares, else 2."""
    steps, off_grid = [], np.zeros(len(plan), bool)
    for column in columns:
        angles, index = np.unique(plan.targets[:, column], return_inverse=True)
        if len(angles) > 1 and (beam_deg := plan.axes[column].beam_deg(aperture)):
            stride = max(int(1.001 * beam_deg / np.median(np.diff(angles))), 1)
            # A sector's last angle is taken too, or its edge would be left bare.
            off_grid |= (index % stride > 0) & (index < len(angles) - 1)
            steps.append(-(-index // stride))
    return np.where(off_grid, 2, sum(steps) % 2 if len(steps) > 1 else 0)
