"""Asking another process, pass by pass, whether a scan's paths are known yet."""

import itertools
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from chansounder import Diagnostic, Position
from chansounder._internal import Failure, IntArray, Worker, attempt
from chansounder.acquisition._campaign._rounds import FEWEST_STOPS, Rounds, onward
from chansounder.acquisition._engine._events import DepthJudged
from chansounder.acquisition._engine._open_scan import OpenScan
from chansounder.acquisition._engine._position_queue import PositionQueue
from chansounder.acquisition._engine._rechecks import ChannelChangedError
from chansounder.acquisition._engine._steps import Run

# By name, since only the worker loads them: whatever befalls processing cannot reach the bench.
_WARM_UP = "chansounder.processing.estimation._estimate:warm_up"
_JUDGE = "chansounder.processing.depth._judge:judge_file"
# A sped-up bench waits for each verdict. The first may have to compile the estimator.
_LONGEST_WAIT_S, _POLL_S = 600, 0.1


@dataclass(eq=False)
class _Case:
    """A scan before the judge."""

    scan: OpenScan
    number: int
    asked_at: int = 0
    """How many rows it had at the last question."""
    due: bool = False
    wanted: list[int] = field(default_factory=list)
    told: set[str] = field(default_factory=set)


class DepthWatch:
    """The bench never waits for it. Without a verdict, the next pass is simply taken."""

    def __init__(self, run: Run, queue: PositionQueue, rounds: Rounds) -> None:
        self._run, self._queue, self._rounds = run, queue, rounds
        self._thread = ThreadPoolExecutor(1)
        self._start()
        self._numbers = itertools.count()
        self._cases: list[_Case] = []
        self._asked: tuple[_Case, Future[Any]] | None = None
        self._is_amiss: dict[Position, bool] = {}
        """The positions that have been judged, in that order."""

    def _start(self) -> None:
        self._worker = attempt(partial(Worker, low_priority=True))
        self._call(_WARM_UP)

    def close(self) -> None:
        if not isinstance(self._worker, Failure):
            self._worker.stop()
            self._thread.submit(self._worker.close)
        self._thread.shutdown()

    def _call(self, *question: Any) -> Future[Any]:
        worker = self._worker
        if isinstance(worker, Failure):
            return self._thread.submit(lambda: worker)
        return self._thread.submit(attempt, worker.call, *question)

    def passes(self, scans: Sequence[OpenScan]) -> Iterator[IntArray]:
        """The rows of each next pass of one turn, until its scans are finished."""
        if not isinstance(self._worker, Failure) and not self._worker.is_alive():
            # A crash costs the one turn its verdicts, and not the night.
            self._thread.submit(self._worker.close)
            self._start()
        self._cases = [_Case(scan, next(self._numbers)) for scan in scans]
        plan, number, visit = scans[0].plan, self._rounds.number, self._rounds.visit
        rows = plan.order[:0]
        while unfinished := [case for case in self._cases if case.scan.missing.any()]:
            missing = np.any([case.scan.missing for case in unfinished], axis=0)
            wanted = missing & np.isin(visit, visit[[r for c in unfinished for r in c.wanted]])
            chosen = wanted if wanted.any() else number == number[missing].min()
            last, rows = rows[-1:], plan.order[chosen[plan.order]]
            if wanted.any() and plan.scan.motion == "stepped":
                rows = onward(plan, plan.order[np.isin(visit, visit[rows])[plan.order]], last)
            for case in unfinished:
                case.wanted = []
            yield rows
            for case in unfinished:
                scan = case.scan
                is_enough = scan.writer.done.sum() >= case.asked_at + FEWEST_STOPS
                # A scan of one pass is still asked about, for any bad news.
                matters = scan.missing.any() or not case.asked_at
                case.due |= bool(is_enough and matters and not scan.missing[rows].any())
            self.listen()

    def listen(self) -> bool:
        """Act on any verdict, and ask for the next. Returns whether the pass should be left."""
        while True:
            if self._asked is None and (case := next((c for c in self._cases if c.due), None)):
                self._ask(case)
            if self._asked is None or not self._asked[1].done():
                break
            (case, answer), self._asked = self._asked, None
            self._hear(case, answer.result())
        return any(case.wanted for case in self._cases)

    def _ask(self, case: _Case) -> None:
        run, scan = self._run, case.scan
        case.due, case.asked_at = False, int(scan.writer.done.sum())
        question = _JUDGE, scan.path.absolute(), scan.plan.scan.depth_db, case.number
        self._asked = case, self._call(*question)
        # Otherwise a sped-up scan would be over before any estimate, and rehearse nothing.
        for _ in range(round(_LONGEST_WAIT_S / _POLL_S) if run.rig.environment.is_sped_up() else 0):
            if run.control.stopping or wait(self._asked[1:], _POLL_S).done:
                break

    def _hear(self, case: _Case, verdict: dict[str, Any] | Failure) -> None:
        run, scan = self._run, case.scan
        if isinstance(verdict, Failure):
            text = f"The scan goes on, since these sweeps could not be judged. {verdict.reason}"
            self._tell(case, Diagnostic("depth-not-judged", text))
            return
        if case in self._cases and not scan.is_finished and scan.writer.can_end_early:
            case.wanted = list(verdict["wanted"])
            if verdict["enough"]:
                case.due = False
                scan.end_at(verdict["depth_db"])
            facts = {name: verdict[name] for name in ("depth_db", "limit", "enough")}
            facts |= {"position": scan.position, "band": scan.band.name, "sweeps": case.asked_at}
            run.announce(DepthJudged(**facts))
        for news in verdict["news"]:
            self._tell(case, news)
        self._is_amiss.setdefault(scan.position, False)
        for news in (news for news in verdict["news"] if news.severity == "warning"):
            self._is_amiss[scan.position] = True
            self._stop_if_in_vain(scan, news)

    def _tell(self, case: _Case, news: Diagnostic) -> None:
        if news.code not in case.told:
            case.told.add(news.code)
            text = f"{case.scan.label}: {news}"
            self._run.announce.warn(Diagnostic(news.code, text, news.severity, **news.values))

    def _stop_if_in_vain(self, scan: OpenScan, news: Diagnostic) -> None:
        """One odd position among good ones is a slip in its coordinates, or a corner of the room.

        A fault of the rig shows from the first position on, or at two in a row.
        """
        run, queue = self._run, self._queue
        unattended = run.operator is None or queue.first_carry() is None
        lasting = all([*self._is_amiss.values()][-2:])
        if unattended and lasting and queue.waiting and not run.accept_change:
            raise ChannelChangedError(
                f"The route was stopped at {scan.label}. {news} If all is as it should be, resume "
                "with --accept-change."
            )
