"""Answering sweeps from a recorded session."""

from typing import Any

import numpy as np

from chansounder import Pointing, Position
from chansounder._internal import ComplexArray, FloatArray, IntArray, wrap_angle
from chansounder.simulators._bench import Bench, Sweep, Unanswerable
from chansounder.storage import Scan, Session, read_scan
from chansounder.storage._internal import motion_in_degrees

# Just over half the 0.1 deg that the coarsest controller resolves.
_SAME_ANGLE_RAD = np.radians(0.06)
# Likewise for a belt drive's 0.1 mm.
_SAME_PLACE_M = 6e-5


class Recording:
    def __init__(self, session: Session) -> None:
        self._summaries = session.summaries
        self._scans: list[Scan] = []
        self._served: dict[tuple[str, int], int] = {}

    def enter(self, position: Position) -> None:
        here = [s for s in self._summaries if s.position.name == position.name]
        self._scans, self._served = [read_scan(summary.path) for summary in here], {}

    def unrecorded(self, band: str, rows: int) -> list[int]:
        done = next((scan.done for scan in self._scans if scan.band == band), np.zeros(rows, bool))
        return np.flatnonzero(~done).tolist()

    def motion(self, band: str, row: int) -> dict[str, Any]:
        scan = next((scan for scan in self._scans if scan.band == band), None)
        if scan is None or (motion := scan.motion) is None:
            return {}
        columns = {name: v.tolist() for name, v in motion_in_degrees(motion[[row]]).items()}
        middle = {n: v.tolist() for n, v in vars(scan.pointing[[row]]).items() if v is not None}
        return columns | {
            "band_hz": motion.band_hz,
            "averages": motion.averages,
            "pointing": middle,
        }

    def anticipate(self, bench: Bench, sweep: Sweep) -> None:
        pass

    def receive(self, bench: Bench, sweep: Sweep) -> tuple[ComplexArray, ComplexArray | None]:
        scan, columns = self._scan_with(sweep.frequency_hz)
        if bench.through:
            if scan.calibration is None:
                raise Unanswerable("the recording has no calibration sweep")
            forward, feedback = scan.calibration.through, scan.feedback_reference
        else:
            if any(motor.end_s > sweep.start_s for motor in bench.motors.values()):
                raise Unanswerable("the recording has no sweep of a moving antenna")
            room = bench.path(np.array([sweep.start_s]))
            if np.abs([*bench.displacements_m(room[0]).values()]).max(initial=0) > _SAME_PLACE_M:
                raise Unanswerable("the recording has no sweep with the antenna carried here")
            rows = _rows_at(scan, bench.plan.pointing(room))
            if scan.motion and scan.motion.moved[rows].any() and not bench.client_knows_motion:
                raise Unanswerable("the recording was swept in motion, and has no still sweep here")
            # Without word from the scheduler, each whole sweep gets the pointing's next repeat.
            key = (scan.band, int(rows[0]))
            served = self._served.get(key, 0)
            self._served[key] = served + int(columns[-1] == len(scan.frequency_hz) - 1)
            repeat = served % len(rows) if bench.repeat is None else bench.repeat
            if repeat >= len(rows):
                raise Unanswerable("the recording has no such repeat of this pointing")
            forward = scan.s21[rows[repeat]]
            feedback = None if scan.feedback is None else scan.feedback[rows[repeat]]
        return forward[columns], None if feedback is None else feedback[columns]

    def _scan_with(self, frequency_hz: FloatArray) -> tuple[Scan, IntArray]:
        """A scan that holds all these frequencies, as a split or stepped sweep asks for them."""
        for scan in sorted(self._scans, key=lambda s: len(s.frequency_hz) != len(frequency_hz)):
            band = scan.frequency_band
            nearest = np.round((frequency_hz - band.start_hz) / band.step_hz)
            columns = np.clip(nearest, 0, band.points - 1).astype(int)
            if np.abs(scan.frequency_hz[columns] - frequency_hz).max() <= 2 + 2e-3 * band.step_hz:
                return scan, columns
        raise Unanswerable("the recording does not hold these frequencies")


def _rows_at(scan: Scan, pointing: Pointing) -> IntArray:
    recorded = scan.commanded or scan.pointing
    # In units of the tolerance.
    distance = np.where(scan.done, 0.0, np.inf)
    if pointing.element_m is not None and recorded.element_m is not None:
        off_m = recorded.element_m - recorded.element_m.mean(axis=0) - pointing.element_m
        distance += np.abs(off_m).max(axis=1) / _SAME_PLACE_M
    else:
        for name, angle in pointing.axes().items():
            if np.isfinite(angle).all():
                off_rad = wrap_angle(recorded.axes()[name] - angle)
                distance = np.maximum(distance, np.abs(off_rad) / _SAME_ANGLE_RAD)
    if not distance.min() <= 1:
        where = "angle" if pointing.element_m is None else "place"
        raise Unanswerable(f"the recording has no sweep at this {where}")
    return np.flatnonzero(distance <= distance.min() + 1e-8)
