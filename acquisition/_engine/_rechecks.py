"""Measuring finished rows again, to see that the room and the axes are what they were."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from chansounder import ChansounderError, Quality
from chansounder._internal import UNUSABLE, ComplexArray
from chansounder.acquisition._engine._assess import COLLAPSE_DB
from chansounder.acquisition._engine._comparison import (
    Comparison,
    closing_rows,
    compare,
    comparison_rows,
    strong_rows,
)
from chansounder.acquisition._engine._events import Notice
from chansounder.acquisition._engine._open_scan import Measured, OpenScan
from chansounder.acquisition._engine._steps import Run
from chansounder.instruments import PositionLostError

# Over a narrower span, a turned array looks like a jump of phase. A shifted one always does.
_LEAST_SPAN_DEG = 30


class ChannelChangedError(ChansounderError):
    """The channel is not what it was, or should be. A resume with `accept_change` would go on."""


class Rechecks:
    def __init__(self, run: Run, scans: Sequence[OpenScan], take: Callable[..., Measured]) -> None:
        self._run, self._scans, self._take = run, scans, take
        self._plan, self._settings = scans[0].plan, run.campaign.settings

    def check_signal(self, scan: OpenScan) -> None:
        """A horn may face nothing for long; a strong row tells that from a dead transmitter."""
        for row in strong_rows(self._plan, scan.snr_db)[-1:]:
            if scan.snr_db[row] > self._settings.quality.min_snr_db + COLLAPSE_DB:
                self._take(scan, int(row))

    def _compare(self, *pairs: tuple[ComplexArray, Measured]) -> Comparison:
        """Each pair is a stored row's response, and its pointing measured again."""
        before = np.array([stored for stored, _ in pairs])
        after = np.array([measured.verdict.response for _, measured in pairs])
        limit_db, fibre = self._settings.quality.max_change_db, self._settings.link is not None
        return compare(before, after, limit_db, fibre)

    def _revisit(self, scan: OpenScan) -> Comparison | None:
        """Measure some finished rows again. None if they cannot show whether anything changed."""
        pairs: dict[int, tuple[ComplexArray, Measured]] = {}
        changed = []
        for row in comparison_rows(self._plan, scan.snr_db):
            self._run.control.state.raise_if_stopping()
            stored, measured = scan.stored_response(row), self._take(scan, row, may_fade=True)
            if stored is None or measured.flags & UNUSABLE:
                continue
            pairs[row] = stored, measured
            changed += [row] * self._compare(pairs[row]).changed
            # From a false zero, every further move may wrap a cable.
            if len(changed) > 1 and not self._compare(*pairs.values()).only_in_phase:
                break
        # Someone may have walked through one sweep; a turned axis changes more of them.
        others = [pair for row, pair in pairs.items() if row not in changed]
        if len(changed) == 1 and sum(self._compare(pair).has_signal for pair in others) >= 3:
            words = self._compare(pairs.pop(changed[0])).words
            self._run.announce.warn(f"{scan.label}: row {changed[0]} alone is now {words}.")
        rows, found = list(pairs), self._compare(*pairs.values()) if pairs else None
        if found is None or not found.has_signal:
            return None
        axes, spans = self._plan.axes, np.ptp(self._plan.targets[rows], axis=0)
        if axes and (any(axis.is_linear for axis in axes) or spans.max() < _LEAST_SPAN_DEG):
            return replace(found, only_in_phase=False)
        return found

    def check_coherence(self, scan: OpenScan) -> None:
        """After a gap, see that the finished rows are still what the bench gives."""
        if scan.writer.done.all() or not scan.writer.done.any():
            return
        announce, found = self._run.announce, self._revisit(scan)
        if found is None:
            announce.warn(
                f"{scan.label}: the finished rows hold only noise, so they cannot show whether "
                "anything has moved in the gap."
            )
        elif not found.changed:
            message = f"{scan.label}: phase coherence survived the gap; rows are {found.words}."
            announce(Notice(message=message))
        elif found.only_in_phase or self._run.accept_change:
            scan.flag(Quality.COHERENCE_LOST)
            how = f"{found.phase_deg:.0f} deg off in phase" if found.only_in_phase else found.words
            announce.warn(
                f"{scan.label}: phase coherence was lost in the gap; rows measured again are "
                f"{how}. Repeat the position if you need it coherent."
            )
        else:
            raise ChannelChangedError(
                f"{scan.label} no longer shows the channel that it began with: rows measured again "
                f"are {found.words}. Check the positioners' zero, the antennas' places and the "
                "transmitter, or resume with --repeat or --accept-change."
            )

    def settle_doubts(self) -> None:
        """The channel tells an axis that arrived at zero from one that restarted on its way."""
        doubted = [axis for axis in self._run.rig.axes if axis.doubted]
        if not doubted:
            return
        names = " and ".join(repr(axis.planned.instrument) for axis in doubted)
        found = next(filter(None, map(self._revisit, self._scans)), None)
        if found is not None and found.changed:
            raise PositionLostError(
                f"Positioner {names} has lost its position: after a lost reply, finished rows are "
                f"{found.words}. Home or zero it."
            )
        if found is None and not all(axis.timed_out for axis in doubted):
            raise PositionLostError(
                f"Positioner {names} may have lost its position: it reads zero after a broken "
                "connection, and no finished row can vouch for that. Home or zero it."
            )
        for axis in doubted:
            axis.doubted = False
        if found is None:
            self._run.announce.warn(
                f"Positioner {names} read zero after a lost reply, and is believed. Had it "
                "restarted just then, its readings from here on would be off."
            )

    def take_closing_sweeps(self, scan: OpenScan) -> None:
        results = []
        for row in closing_rows(self._plan, scan.snr_db, self._settings.quality.min_snr_db):
            stored, measured = scan.stored_response(row), self._take(scan, row)
            self.settle_doubts()
            if stored is not None and not measured.flags & UNUSABLE:
                results.append((self._compare((stored, measured)), row, measured))
        if not results:
            return
        # The first that has changed, or else the strongest.
        found, row, measured = max(results, key=lambda result: result[0].changed)
        scan.store_closing(row, measured, found.change_db)
        if found.changed:
            scan.flag(Quality.ROOM_CHANGED)
            self._run.announce.warn(
                f"{scan.label}: the closing sweep is {found.words} from row {row}, which it "
                "repeats, so the room or the bench changed during the scan."
            )
