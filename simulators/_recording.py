"""Answering sweeps from a recorded session."""

from collections import Counter
from contextlib import suppress
from typing import Any

import numpy as np

from chansounder import Pointing, Position
from chansounder._internal import ComplexArray, FloatArray, IntArray, wrap_angle
from chansounder.acquisition import Campaign
from chansounder.simulators._bench import Bench, Sweep, Unanswerable
from chansounder.storage import Scan, Session, read_scan
from chansounder.storage._internal import motion_in_degrees

# Just over half the 0.1 deg that the coarsest controller resolves.
_SAME_ANGLE_RAD = np.radians(0.06)
# Likewise for a belt drive's 0.1 mm.
_SAME_PLACE_M = 6e-5


class ReplayBench(Bench):
    replay = True

    def __init__(self, campaign: Campaign, speed: float, session: Session) -> None:
        self._summaries = session.summaries
        self._repeat: int | None = None
        self._client_knows_motion = False
        self._elapsed_s: float | None = None
        """In a scan over time: when the sweep was taken that has last been served."""
        super().__init__(campaign, speed)

    def enter(self, position: Position) -> None:
        super().enter(position)
        here = [s for s in self._summaries if s.position.name == position.name]
        self._scans = {summary.band: read_scan(summary.path) for summary in here}
        self._served: Counter[tuple[str, int]] = Counter()
        self._rows: dict[tuple[str, int, bytes], IntArray] = {}
        """By band, chain and stop. A scan over time asks for the same rows in every sweep."""

    def serve(self, request: Any) -> dict[str, Any] | None:
        match request:
            case {"action": "hello"}:
                self._repeat, self._client_knows_motion = None, False
                return super().serve(request)
            case {"action": "repeat", "repeat": int(repeat)}:
                self._repeat = repeat
            case {"action": "elapsed"}:
                return {"elapsed_s": self._elapsed_s}
            case {"action": "unrecorded", "band": band}:
                return self._ending(band)
            case {"action": "motion", "band": band, "row": row}:
                return self._motion(band, row)
            case _:
                return super().serve(request)
        return None

    def _ending(self, band: str) -> dict[str, Any]:
        """The rows that a scan lacks. With a depth, also the order in which it took the others."""
        if (scan := self._scans.get(band)) is None:
            return {"rows": list(range(len(self.plan)))}
        lacking = {"rows": np.flatnonzero(~scan.done).tolist()}
        if "depth_db" not in scan.metadata and scan.depth_db is None:
            return lacking
        order = np.argsort(scan.time_s, kind="stable")
        return {**lacking, "order": order[scan.done[order]].tolist(), "depth_db": scan.depth_db}

    def _motion(self, band: str, row: int) -> dict[str, Any]:
        self._client_knows_motion = True
        if (scan := self._scans.get(band)) is None or (motion := scan.motion) is None:
            return {}
        columns = {name: v.tolist() for name, v in motion_in_degrees(motion[[row]]).items()}
        middle = {name: v.tolist() for name, v in scan.pointing[[row]].columns().items()}
        sweep = {"band_hz": motion.band_hz, "averages": motion.averages}
        return columns | sweep | {"pointing": middle}

    def recorded_sweep_s(self, frequency_hz: FloatArray) -> float | None:
        with suppress(Unanswerable):
            scan, _ = self._scan_with(frequency_hz)
            return None if scan.pointing.time_s is None else scan.geometry.sweep_s
        return None

    def _receive(self, sweep: Sweep) -> ComplexArray:
        scan, columns = self._scan_with(sweep.frequency_hz)
        traces = [np.zeros(len(scan.frequency_hz), complex)] * len(self.parameters)
        if not (chains := self.live_chains()):
            raise Unanswerable("the recording has no sweep with the switches at these throws")
        for number, chain in chains.items():
            if not self.through:
                row = self._row(scan, sweep, chain, columns[-1] == len(scan.frequency_hz) - 1)
                traces[number] = scan.s21[row]
                feedback = None if scan.feedback is None else scan.feedback[row]
            elif scan.calibration is None:
                raise Unanswerable("the recording has no calibration sweep")
            else:
                through, feedback = np.atleast_2d(scan.calibration.through), scan.feedback_reference
                traces[number] = through[chain % len(through)]
        linked = self.table.link is not None and feedback is not None
        return np.array([*traces, feedback] if linked else traces, complex)[:, columns]

    def _row(self, scan: Scan, sweep: Sweep, chain: int, ends_band: bool) -> int:
        if any(motor.end_s > sweep.start_s for motor in self.motors.values()):
            raise Unanswerable("the recording has no sweep of a moving antenna")
        room = self.path(np.array([sweep.start_s]))
        if np.abs([*self.displacements_m(room[0]).values()]).max(initial=0) > _SAME_PLACE_M:
            raise Unanswerable("the recording has no sweep with the antenna carried here")
        if (stop := (scan.band, chain, room.tobytes())) not in self._rows:
            self._rows[stop] = _rows_at(scan, self.plan.pointing(room, chain))
        rows = self._rows[stop]
        if scan.motion and scan.motion.moved[rows].any() and not self._client_knows_motion:
            raise Unanswerable("the recording was swept in motion, and has no still sweep here")
        if (repeat := self._repeat) is None:
            # Without word from the scheduler, each whole sweep gets the pointing's next repeat.
            key, rows = (scan.band, int(rows[0])), rows[scan.done[rows]]
            repeat = self._served[key] % len(rows)
            self._served[key] += int(ends_band)
        if repeat >= len(rows) or not scan.done[rows[repeat]]:
            raise Unanswerable("the recording has no such repeat of this pointing")
        time_s = scan.pointing.time_s
        self._elapsed_s = None if time_s is None else float(time_s[rows[repeat]])
        return int(rows[repeat])

    def _scan_with(self, frequency_hz: FloatArray) -> tuple[Scan, IntArray]:
        """A scan that holds all these frequencies, as a split or stepped sweep asks for them."""
        scans = self._scans.values()
        for scan in sorted(scans, key=lambda s: len(s.frequency_hz) != len(frequency_hz)):
            band = scan.frequency_band
            nearest = np.round((frequency_hz - band.start_hz) / band.step_hz)
            columns = np.clip(nearest, 0, band.points - 1).astype(int)
            if np.abs(scan.frequency_hz[columns] - frequency_hz).max() <= 2 + 2e-3 * band.step_hz:
                return scan, columns
        raise Unanswerable("the recording does not hold these frequencies")


def _rows_at(scan: Scan, pointing: Pointing) -> IntArray:
    """Those with both ends in this state, of which at least one is finished."""
    recorded, wanted = scan.planned.columns(), pointing.columns()
    # In units of the tolerance.
    distance = np.zeros(len(scan.done))
    for name in wanted.keys() & recorded.keys():
        places = {"azimuth_rad": "element_m", "departure_azimuth_rad": "far_element_m"}
        if name.endswith("_m"):
            off_m = recorded[name] - recorded[name].mean(axis=0) - wanted[name]
            distance = np.maximum(distance, np.abs(off_m).max(axis=1) / _SAME_PLACE_M)
        # An array's rows go by their places, whichever way its elements face.
        elif places.get(name.replace("elevation", "azimuth")) not in wanted:
            off_rad = wrap_angle(recorded[name] - wanted[name])
            distance = np.fmax(distance, np.abs(off_rad) / _SAME_ANGLE_RAD)
    if not (nearest := distance[scan.done].min(initial=np.inf)) <= 1:
        where = "angle" if pointing.element_m is None else "place"
        raise Unanswerable(f"the recording has no sweep at this {where}")
    return np.flatnonzero(np.abs(distance - nearest) <= 1e-8)
