"""One turn of the positioners: the scans of one position, in one band or several."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import chain, pairwise

import numpy as np

from chansounder import ChansounderError, InstrumentError, Quality
from chansounder._quality import UNUSABLE
from chansounder._units import wrap_angle
from chansounder.acquisition._engine._assess import COLLAPSE_DB, Comparison, compare
from chansounder.acquisition._engine._events import Notice, ScanFinished, SweepStored
from chansounder.acquisition._engine._open_scan import Measured, OpenScan
from chansounder.acquisition._engine._position_queue import PositionQueue
from chansounder.acquisition._engine._steps import Run
from chansounder.storage._sessions._scan_file import summarise_scan

_QUIET_ROWS_BETWEEN_CHECKS = 100


class Turn:
    def __init__(self, run: Run, queue: PositionQueue, scans: Sequence[OpenScan]) -> None:
        self._run, self._agenda, self._scans = run, queue, scans
        self._plan, self._table = run.campaign._plan, run.campaign._table
        self._has_repeats = bool(self._plan.repeat.any())

    def measure(self, abandon: Callable[[], bool]) -> bool:
        """Measure every missing row. Returns False if `abandon` asked to leave early."""
        for scan in self._scans:
            self._check_coherence(scan)
        self._agenda.restart_clock()
        for step, following in pairwise(chain(self._missing(), [None])):
            assert step is not None
            if self._run.checkpoint():
                self._agenda.restart_clock()
            if abandon():
                return False
            scan, row = step
            self._store(scan, row, self._take(scan, row, following and following[1]))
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

    def _take(self, scan: OpenScan, row: int, next_row: int | None = None) -> Measured:
        step = f"{scan.label}, row {row}"
        return self._run.attempt(step, partial(self._sweep, scan, row, next_row))

    def _sweep(self, scan: OpenScan, row: int, next_row: int | None, retries: int) -> Measured:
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
        expected_db = np.nan if rig.world.replaying else scan.expected_snr_db(row)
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
        remaining_s = self._agenda.note_sweep(scan.position)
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
                sweeps_done=self._agenda.sweeps_done,
                sweeps_total=self._agenda.sweeps_total,
                remaining_s=remaining_s,
            )
        )
        if news := measured.flags & ~scan.warned & ~Quality.RETRIED:
            scan.warned |= news
            self._run.announce.warn(f"{scan.label}: {', '.join(news.labels)}, first at row {row}.")

    def _measure_again(self, scan: OpenScan, row: int) -> tuple[Measured, Comparison | None]:
        before, measured = scan.stored_response(row), self._take(scan, row)
        if measured.flags & UNUSABLE or before is None:
            return measured, None
        limit_db, fibre = self._table.quality.max_change_db, self._table.link is not None
        return measured, compare(before, measured.verdict.response, limit_db, fibre)

    def _check_signal(self, scan: OpenScan) -> None:
        """A horn may face nothing for long; a strong row tells that from a dead transmitter."""
        row = scan.strong_row()
        if row is not None and scan.snr_db[row] > self._table.quality.min_snr_db + COLLAPSE_DB:
            self._take(scan, row)

    def _check_coherence(self, scan: OpenScan) -> None:
        """After a gap, measure a finished row again: the strongest, which tells the most."""
        row = scan.strong_row()
        if row is None or scan.writer.done.all():
            return
        _, found = self._measure_again(scan, row)
        if found is None:
            return
        figures = f"row {row} differs by {found.change_db:.0f} dB and {found.phase_deg:.0f} deg"
        if found.unrelated and not self._run.accept_change:
            raise ChansounderError(
                f"{scan.label} no longer shows the channel that it began with ({figures}). Check "
                "the antennas' places and the positioners' zero, or resume with --repeat or "
                "--accept-change."
            )
        if found.changed:
            scan.writer.add_scan_flags(Quality.COHERENCE_LOST)
            self._run.announce.warn(
                f"{scan.label}: phase coherence was lost in the gap; {figures}. "
                "Repeat the position if you need it coherent."
            )
        else:
            message = f"{scan.label}: phase coherence survived the gap; {figures}."
            self._run.announce(Notice(message=message))

    def _close(self, scan: OpenScan) -> None:
        wanted = self._table.scan.closing_sweep and len(self._plan) > 1
        if wanted and not self._run.control.stopping:
            measured, found = self._measure_again(scan, int(self._plan.order[0]))
            if found is not None:
                scan.writer.write_closing(
                    int(self._plan.order[0]), measured.traces.s21, found.change_db
                )
            if found is not None and found.changed:
                scan.writer.add_scan_flags(Quality.ROOM_CHANGED)
                self._run.announce.warn(
                    f"{scan.label}: the closing sweep differs from the first by "
                    f"{found.change_db:.0f} dB, so the room or the bench changed during the scan."
                )
        summary = summarise_scan(scan.path)
        self._run.announce(
            ScanFinished(
                path=scan.path,
                position=scan.position,
                band=scan.band.name,
                scan_flags=summary.scan_flags,
                closing_change_db=summary.closing_change_db,
            )
        )
