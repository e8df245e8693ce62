"""One turn of the positioners: the scans of one position, in one band or several."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain, pairwise

import numpy as np

from chansounder import InstrumentError, Quality
from chansounder._internal import IntArray, wrap_angle
from chansounder.acquisition._bench._sweeper import Traces
from chansounder.acquisition._engine._depth import DepthWatch
from chansounder.acquisition._engine._events import ScanFinished, SweepStored
from chansounder.acquisition._engine._open_scan import Measured, OpenScan
from chansounder.acquisition._engine._rechecks import Rechecks
from chansounder.acquisition._engine._steps import Run
from chansounder.storage._internal import summarise_scan

# The check costs two long moves, so about 2% of these rows' time.
_QUIET_ROWS_BETWEEN_CHECKS = 100


class MistimedError(InstrumentError):
    """A finished row could not be swept again over the same stretch."""


class Turn:
    def __init__(self, run: Run, scans: Sequence[OpenScan], watch: DepthWatch | None) -> None:
        self._run, self._queue, self._scans, self._watch = run, run.queue, scans, watch
        self._plan, self._settings = scans[0].plan, run.campaign.settings
        self._rechecks = Rechecks(run, scans, self._take_again)
        self._has_repeats = bool(self._plan.repeat.any())

    def measure(self, abandon: Callable[[], bool]) -> bool:
        """Measure every missing row. Returns False if `abandon` asked to leave early."""
        for scan in () if self._settings.scan.over_time else self._scans:
            self._rechecks.check_coherence(scan)
        self._queue.restart_clock()
        if not all(self._measure_missing(rows, abandon) for rows in self._passes()):
            return False
        for scan in self._scans:
            if scan.is_finished:
                self._close(scan)
        return True

    def _passes(self) -> Iterator[IntArray]:
        if "order" in self._scans[0].recording:
            # A replay ends where its recording did, and its fibre drifts in the same order.
            for scan in self._scans:
                yield np.array(scan.recording.get("order", []), int)
                if depth_db := scan.recording.get("depth_db"):
                    scan.end_at(depth_db)
        elif self._watch is not None:
            yield from self._watch.passes(self._scans)
        else:
            yield self._plan.order

    def _is_redirected(self) -> bool:
        """Whether a verdict has come that asks for other rows first."""
        return self._watch is not None and self._watch.listen()

    def _measure_missing(self, rows: IntArray, abandon: Callable[[], bool]) -> bool:
        for step, following in pairwise(chain(self._missing(rows), [None])):
            assert step is not None
            self._run.checkpoint()
            if abandon():
                return False
            scan, row = step
            if self._is_redirected():
                break
            if not scan.missing[row]:
                continue
            self._before(row)
            trigger = self._take(scan, row, following and following[1])
            self._rechecks.settle_doubts()
            self._store(scan, trigger)
            self._watch_quiet(scan)
        return True

    def _before(self, row: int) -> None:
        """Called before each new trigger."""

    def _watch_quiet(self, scan: OpenScan) -> None:
        if scan.quiet_rows and scan.quiet_rows % _QUIET_ROWS_BETWEEN_CHECKS == 0:
            self._rechecks.check_signal(scan)

    def _targets(self, row: int) -> list[float]:
        return [float(target) for target in self._plan.targets[row]]

    def _missing(self, rows: IntArray) -> Iterator[tuple[OpenScan, int]]:
        """Each trigger's first row. Bands alternate in order, which saves a set-up at each stop."""
        order = rows[self._plan.leads[rows]]
        moves = np.diff(self._plan.targets[order], axis=0).any(axis=1)
        for number, stop in enumerate(np.split(order, np.flatnonzero(moves) + 1)):
            for scan in self._scans[:: -1 if number % 2 else 1]:
                yield from ((scan, row) for row in stop.tolist() if scan.missing[row])

    def _take(
        self, scan: OpenScan, row: int, next_row: int | None = None, may_fade: bool = False
    ) -> list[Measured]:
        """The whole trigger that this row is part of."""
        step = f"{scan.label}, row {row}"
        return self._run.attempt(step, partial(self._sweep, scan, row, next_row, may_fade))

    def _take_again(self, scan: OpenScan, row: int, may_fade: bool = False) -> Measured:
        return next(m for m in self._take(scan, row, None, may_fade) if m.row == row)

    def _sweep(
        self, scan: OpenScan, row: int, next_row: int | None, may_fade: bool, retries: int
    ) -> list[Measured]:
        rig, plan = self._run.rig, self._plan
        rig.sweeper.select(scan.band, plan.chain[row])
        room = rig.move(self._targets(row))
        if self._has_repeats:
            # A retry would otherwise make a replay serve the recording's next repeat.
            rig.environment.recorded("repeat", repeat=int(plan.repeat[row]))
        with rig.standing(rig.axes):
            time_s = self._trigger()
        # Reading out, judging and storing all happen while the antenna moves on.
        if next_row is not None and not self._run.control.stopping:
            rig.start_move(self._targets(next_row))
        return [
            self._judged(scan, own, traces, room, may_fade, retries, time_s)
            for own, traces in zip(plan.trigger_rows(row), rig.sweeper.fetch(), strict=True)
        ]

    def _trigger(self) -> float | None:
        """Sweep, and return the scan's time at the middle of it, if that counts."""
        self._run.rig.sweeper.sweep()
        return None

    def _judged(
        self,
        scan: OpenScan,
        row: int,
        traces: Traces,
        room: list[float],
        may_fade: bool,
        retries: int,
        time_s: float | None = None,
    ) -> Measured:
        rig, plan = self._run.rig, self._plan
        verdict = scan.assessor.judge(traces)
        if scan.is_crossed[row]:
            verdict = replace(verdict, flags=verdict.flags & ~Quality.LOW_SNR)
        recovery = self._settings.recovery
        unexpected = rig.environment.replaying or (may_fade and retries)
        expected_db = np.nan if unexpected else scan.expected_snr_db(row)
        problem = verdict.problem(expected_db)
        if problem and not (recovery.keep_bad_sweeps and retries == recovery.retries):
            raise InstrumentError(problem)
        flags = verdict.flags | (Quality.RETRIED if retries else Quality(0))
        for axis, error in zip(plan.axes, plan.room[row] - room, strict=True):
            error = error if axis.is_linear else wrap_angle(error, 360)
            if abs(error) > self._settings.quality.largest_error(axis.is_linear):
                flags |= Quality.POINTING_ERROR
        pointing = plan.pointing(np.array([room]), traces.chain)
        if time_s is not None:
            pointing = replace(pointing, time_s=np.array([time_s]))
        return Measured(row, traces, verdict, room, pointing, flags, retries)

    def _store(self, scan: OpenScan, trigger: Sequence[Measured]) -> None:
        verdicts = (measured.verdict for measured in trigger)
        # The through that was connected last may belong to any chain.
        is_first_stop = np.count_nonzero(scan.writer.done) < len(self._plan.chains)
        if is_first_stop and any(map(scan.assessor.is_the_through, verdicts)):
            self._run.announce.warn(f"{scan.label} looks like the through. Connect the antennas.")
        scan.store(trigger)
        for measured in trigger:
            self._tell(scan, measured)

    def _tell(self, scan: OpenScan, measured: Measured) -> None:
        remaining_s = self._queue.note_sweep(scan.position, scan.band.name)
        link, row = measured.verdict.link, measured.row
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

    def _close(self, scan: OpenScan) -> None:
        if self._plan.has_closing_sweep and not self._run.control.stopping:
            try:
                self._rechecks.take_closing_sweeps(scan)
            except MistimedError as error:
                self._run.announce.warn(f"{scan.label} has no closing sweep. {error}")
        summary = self._run.wait_for_file(partial(summarise_scan, scan.path))
        self._queue.note_stored(scan.position, scan.band.name, summary)
        self._run.announce(
            ScanFinished(
                path=scan.path,
                position=scan.position,
                band=scan.band.name,
                scan_flags=summary.scan_flags,
                closing_change_db=summary.closing_change_db,
                depth_db=summary.depth_db,
                sweeps_total=self._queue.sweeps_total,
            )
        )
