"""One turn of the positioners: the scans of one position, in one band or several."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain, pairwise

import numpy as np

from chansounder import ChansounderError, InstrumentError, Quality
from chansounder._arrays import ComplexArray
from chansounder._quality import UNUSABLE
from chansounder._units import wrap_angle
from chansounder.acquisition._engine._assess import COLLAPSE_DB
from chansounder.acquisition._engine._comparison import (
    Comparison,
    closing_rows,
    compare,
    strong_rows,
    telling_rows,
)
from chansounder.acquisition._engine._events import Notice, ScanFinished, SweepStored
from chansounder.acquisition._engine._open_scan import Measured, OpenScan
from chansounder.acquisition._engine._position_queue import PositionQueue
from chansounder.acquisition._engine._steps import Run
from chansounder.instruments import PositionLostError
from chansounder.storage._sessions._scan_file import summarise_scan

_QUIET_ROWS_BETWEEN_CHECKS = 100
# Over a narrower span, a turned array looks like a jump of phase.
_TELLING_SPAN_DEG = 30


class Turn:
    def __init__(self, run: Run, queue: PositionQueue, scans: Sequence[OpenScan]) -> None:
        self._run, self._queue, self._scans = run, queue, scans
        self._plan, self._table = run.campaign._plan, run.campaign._table
        self._has_repeats = bool(self._plan.repeat.any())

    def measure(self, abandon: Callable[[], bool]) -> bool:
        """Measure every missing row. Returns False if `abandon` asked to leave early."""
        for scan in self._scans:
            self._check_coherence(scan)
        self._queue.restart_clock()
        for step, following in pairwise(chain(self._missing(), [None])):
            assert step is not None
            if self._run.checkpoint():
                self._queue.restart_clock()
            if abandon():
                return False
            scan, row = step
            measured = self._take(scan, row, following and following[1])
            self._settle_doubts()
            self._store(scan, row, measured)
            if scan.quiet_rows and scan.quiet_rows % _QUIET_ROWS_BETWEEN_CHECKS == 0:
                self._check_signal(scan)
        for scan in self._scans:
            if scan.writer.done.all():
                self._close(scan)
        return True

    def _missing(self) -> Iterator[tuple[OpenScan, int]]:
        """Bands alternate in order from stop to stop, which saves one set-up at each."""
        order, world = self._plan.order, self._run.rig.world
        unrecorded = {scan: world.unrecorded_rows(scan.band.name) for scan in self._scans}
        stops = np.split(order, np.flatnonzero(self._plan.repeat[order] == 0)[1:])
        for number, rows in enumerate(stops):
            for scan in self._scans[:: -1 if number % 2 else 1]:
                wanted = (r for r in rows.tolist() if r not in unrecorded[scan])
                yield from [(scan, row) for row in wanted if not scan.writer.done[row]]

    def _take(
        self, scan: OpenScan, row: int, next_row: int | None = None, may_fade: bool = False
    ) -> Measured:
        step = f"{scan.label}, row {row}"
        return self._run.attempt(step, partial(self._sweep, scan, row, next_row, may_fade))

    def _sweep(
        self, scan: OpenScan, row: int, next_row: int | None, may_fade: bool, retries: int
    ) -> Measured:
        rig, plan = self._run.rig, self._plan
        rig.sweeper.select(scan.band)
        room_deg = np.array(rig.move(plan.controller_deg[row].tolist()))
        if self._has_repeats:
            rig.world.expect_repeat(int(plan.repeat[row]))
        rig.sweeper.sweep()
        for axis in rig.axes:
            axis.verify()
        # Reading out, judging and storing all happen while the antenna moves on.
        if next_row is not None and not self._run.control.stopping:
            rig.start_move(plan.controller_deg[next_row].tolist())
        traces = rig.sweeper.fetch()
        verdict = scan.assessor.judge(traces)
        recovery = self._table.recovery
        unexpected = rig.world.replaying or (may_fade and retries)
        expected_db = np.nan if unexpected else scan.expected_snr_db(row)
        problem = verdict.problem(expected_db)
        if problem and not (recovery.keep_bad_sweeps and retries == recovery.retries):
            raise InstrumentError(problem)
        error_deg = np.abs(wrap_angle(room_deg - plan.room_deg[row], 360)).max(initial=0)
        flags = verdict.flags | (Quality.RETRIED if retries else Quality(0))
        if error_deg > self._table.quality.max_pointing_error_deg:
            flags |= Quality.POINTING_ERROR
        return Measured(traces, verdict, plan.pointing(room_deg[None, :]), flags, retries)

    def _store(self, scan: OpenScan, row: int, measured: Measured) -> None:
        if not scan.writer.done.any() and scan.assessor.is_the_through(measured.verdict):
            self._run.announce.warn(f"{scan.label} looks like the through. Connect the antennas.")
        scan.store(row, measured)
        remaining_s = self._queue.note_sweep(scan.position)
        link = measured.verdict.link
        self._run.announce(
            SweepStored(
                position=scan.position,
                band=scan.band.name,
                row=row,
                pointing=measured.pointing,
                s21=measured.traces.s21,
                response=measured.verdict.response,
                snr_db=measured.verdict.snr_db,
                flags=measured.flags,
                drift_s=link.drift_s if link else None,
                feedback_db=link.level_db if link else None,
                sweeps_done=self._queue.sweeps_done,
                sweeps_total=self._queue.sweeps_total,
                remaining_s=remaining_s,
            )
        )
        if news := measured.flags & ~scan.warned & ~Quality.RETRIED:
            scan.warned |= news
            self._run.announce.warn(f"{scan.label}: {', '.join(news.labels)}, first at row {row}.")

    def _check_signal(self, scan: OpenScan) -> None:
        """A horn may face nothing for long; a strong row tells that from a dead transmitter."""
        for row in strong_rows(self._plan, scan.snr_db)[-1:]:
            if scan.snr_db[row] > self._table.quality.min_snr_db + COLLAPSE_DB:
                self._take(scan, int(row))

    def _compare(self, *pairs: tuple[ComplexArray, Measured]) -> Comparison:
        """Each pair is a stored row's response, and its pointing measured again."""
        before = np.array([stored for stored, _ in pairs])
        after = np.array([measured.verdict.response for _, measured in pairs])
        limit_db, fibre = self._table.quality.max_change_db, self._table.link is not None
        return compare(before, after, limit_db, fibre)

    def _revisit(self, scan: OpenScan) -> Comparison | None:
        """Measure some finished rows again. None if they cannot show whether anything changed."""
        pairs: dict[int, tuple[ComplexArray, Measured]] = {}
        changed = []
        for row in telling_rows(self._plan, scan.snr_db):
            self._run.control._raise_if_stopping()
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
        span_deg = np.ptp(self._plan.controller_deg[rows], axis=0)
        if len(span_deg) and span_deg.max() < _TELLING_SPAN_DEG:
            return replace(found, only_in_phase=False)
        return found

    def _check_coherence(self, scan: OpenScan) -> None:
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
            raise ChansounderError(
                f"{scan.label} no longer shows the channel that it began with: rows measured again "
                f"are {found.words}. Check the positioners' zero, the antennas' places and the "
                "transmitter, or resume with --repeat or --accept-change."
            )

    def _settle_doubts(self) -> None:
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
        for axis in doubted:
            axis.doubted = False
        if found is None:
            self._run.announce.warn(
                f"Positioner {names} read zero after a lost reply, and is believed. Had it "
                "restarted just then, the angles from here on would be off."
            )

    def _take_closing_sweeps(self, scan: OpenScan) -> None:
        results = []
        for row in closing_rows(self._plan, scan.snr_db, self._table.quality.min_snr_db):
            stored, measured = scan.stored_response(row), self._take(scan, row)
            self._settle_doubts()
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

    def _close(self, scan: OpenScan) -> None:
        wanted = self._table.scan.closing_sweep and len(self._plan) > 1
        if wanted and not self._run.control.stopping:
            self._take_closing_sweeps(scan)
        summary = self._run.wait_for_file(partial(summarise_scan, scan.path))
        self._run.announce(
            ScanFinished(
                path=scan.path,
                position=scan.position,
                band=scan.band.name,
                scan_flags=summary.scan_flags,
                closing_change_db=summary.closing_change_db,
            )
        )
