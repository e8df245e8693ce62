"""One scan file while it is being measured."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from chansounder import InputError, OmniPattern, Pointing, Position, Quality
from chansounder._internal import UNUSABLE, BoolArray, ComplexArray, FloatArray
from chansounder.acquisition._bench._sweeper import Traces, same_axis
from chansounder.acquisition._campaign._plan import ScanPlan
from chansounder.acquisition._campaign._schema_parts import BandTable
from chansounder.acquisition._engine._assess import Assessor, Verdict
from chansounder.acquisition._engine._calibration import reference_for
from chansounder.acquisition._engine._events import ScanFlagged, ScanStarted
from chansounder.acquisition._engine._steps import Run
from chansounder.instruments import SweepSetup
from chansounder.storage import Motion, Scan, read_scan
from chansounder.storage._internal import (
    ScanWriter,
    motion_datasets,
    open_scan_file,
    pointing_in_degrees,
    read_motion,
    write_failure,
    write_scan,
)


@dataclass(frozen=True, eq=False)
class Measured:
    """One row of a trigger."""

    row: int
    traces: Traces
    verdict: Verdict
    room: list[float]
    """The axes' readings, as the room has them."""
    pointing: Pointing
    flags: Quality
    retries: int
    motion: Motion | None = None


def motion_between(
    plan: ScanPlan,
    band: BandTable,
    start: FloatArray,
    end: FloatArray,
    std: float,
    times_s: tuple[float, float],
) -> Motion:
    """Of sweeps that begin and end at these values of `plan.room`. The first axis alone moves."""
    axis, first, each = plan.axes[0], plan.pointing(start), np.ones(len(start))
    travel, error = end[:, 0] - start[:, 0], axis.unit.to_si(std) * each
    return Motion(
        start_azimuth_rad=first.azimuth_rad,
        end_azimuth_rad=first.azimuth_rad + (0 if axis.is_linear else np.radians(travel)),
        azimuth_error_rad=0 * each if axis.is_linear else error,
        travel_m=np.outer(travel, axis.metres_per_unit) if axis.is_linear else None,
        element_error_m=error if axis.is_linear else None,
        start_time_s=times_s[0] * each,
        end_time_s=times_s[1] * each,
        band_hz=(band.band.start_hz, band.band.stop_hz),
        averages=band.averages,
    )


def _as_begun(plan: ScanPlan, motion: Motion, done: BoolArray) -> ScanPlan:
    """A pass goes on the way that it began, which its correction needs, whatever `approach` is."""
    axis, travel_m = plan.axes[0], motion.travel_m
    travel = axis.sign * motion.turn_rad if travel_m is None else travel_m @ axis.metres_per_unit
    travel = np.where(done, np.nan_to_num(travel), 0)
    turns = np.diff(plan.targets[plan.order, 1:], axis=0).any(axis=1)
    passes = [
        rows[::-1] if travel[rows].sum() * np.diff(plan.targets[rows, 0]).sum() < 0 else rows
        for rows in np.split(plan.order, np.flatnonzero(turns) + 1)
    ]
    return replace(plan, order=np.concatenate(passes))


def _crossed(pointing: Pointing) -> BoolArray:
    """The rows in which a line of sight would be 6 dB down or more, unless all are."""
    slants = [values for name, values in pointing.axes().items() if "slant" in name]
    crossed: BoolArray = np.abs(np.cos(sum(slants, np.zeros(len(pointing))))) < 0.5
    return crossed & ~crossed.all()


class OpenScan:
    def __init__(self, run: Run, position: Position, band: BandTable, order: int) -> None:
        self._run, self.position, self.band = run, position, band
        self.plan = plan = run.campaign.plan.at(position)
        self.path = run.session.scan_path(position.name, band.name)
        self._geometry = run.campaign.geometry(band.name, position)
        setup = run.attempt(f"setting up {band.name}", lambda _: run.rig.sweeper.select(band))
        if plan.scan.over_time:
            self._geometry = replace(self._geometry, sweep_s=setup.duration_s)
        if not self.path.exists():
            first_stop = plan.targets[plan.order[0]].tolist()
            self._create(setup, reference_for(run, band, first_stop), order)
        reference = run.wait_for_file(partial(read_scan, self.path, slice(0)))
        if not same_axis(reference.frequency_hz, setup.frequency_hz):
            raise InputError(f"{self.path} has other frequencies than its band. Move it away.")
        quality = run.campaign.settings.quality
        self.assessor = Assessor(quality, band.power_dbm, reference, run.rig.new_link())
        self.writer = run.wait_for_file(partial(ScanWriter, self.path))
        self._complete_marks()
        self.recording = run.rig.environment.recorded("unrecorded", band=band.name)
        """In a replay: what the recorded scan lacks, and how it ended."""
        self.missing = ~self.writer.done
        self.missing[self.recording.get("rows", [])] = False
        self.has_ended_early = False
        self.warned = Quality(0)
        self.quiet_rows = 0
        """How many of the latest triggers held only noise."""
        commanded = plan.commanded
        self.is_crossed = _crossed(commanded)
        """Rows that are weak by design."""
        # Of an antenna without a beam, rows that agree in all this are about equally strong.
        kin = [v for n, v in commanded.axes().items() if n.startswith("departure") or "slant" in n]
        self._kin = np.reshape(kin, (-1, len(plan))).T
        with open_scan_file(self.path) as file:
            self.snr_db = np.where(self.writer.done, file["snr_db"][()], np.nan)
            self.earlier_motion = read_motion(file["motion"]) if "motion" in file else None
        if self.earlier_motion is not None:
            self.plan = _as_begun(plan, self.earlier_motion, self.writer.done)
        self._last_snr_db: dict[bytes, float] = {}
        run.announce(
            ScanStarted(
                path=self.path,
                position=position,
                band=band.name,
                frequency_hz=reference.frequency_hz,
                geometry=self._geometry,
                commanded=commanded,
                done=self.writer.done.copy(),
                continuous=run.campaign.settings.scan.motion == "continuous",
            )
        )

    @property
    def label(self) -> str:
        return f"{self.position.name}, {self.band.name}"

    def _complete_marks(self) -> None:
        """A power cut can fall among a trigger's marks, but only once all its rows are stored."""
        done, trigger = self.writer.done, self.plan.trigger
        for row in np.flatnonzero(~done & np.isin(trigger, trigger[done])).tolist():
            self._write(partial(self.writer.mark_done, row, 1))

    def store(self, trigger: Sequence[Measured]) -> None:
        """All its rows, or none."""
        first, snr_db = trigger[0], [measured.verdict.snr_db for measured in trigger]
        pointings = [pointing_in_degrees(measured.pointing) for measured in trigger]
        values = {
            "s21": [measured.traces.s21 for measured in trigger],
            "time_s": time.time(),
            "snr_db": snr_db,
            "flags": [int(measured.flags) for measured in trigger],
            "retries": first.retries,
            **{name: [p[name][0] for p in pointings] for name in pointings[0]},
        }
        if first.traces.feedback is not None:
            values["feedback"] = first.traces.feedback
        if first.motion is not None:
            values |= motion_datasets(first.motion)
        self._write(partial(self.writer.write_row, first.row, values, len(trigger)))
        self.missing[first.row : first.row + len(trigger)] = False
        for row, level_db in enumerate(snr_db, first.row):
            self.snr_db[row] = self._last_snr_db[self._kin[row].tobytes()] = level_db
        quiet = max(snr_db) < self._run.campaign.settings.quality.min_snr_db
        self.quiet_rows = self.quiet_rows + 1 if quiet else 0

    @property
    def is_finished(self) -> bool:
        return self.has_ended_early or bool(self.writer.done.all())

    def end_at(self, depth_db: float) -> None:
        """Do without the missing rows, since the paths are known to this depth."""
        self._write(partial(self.writer.write_depth, depth_db))
        self.missing[:], self.has_ended_early = False, True

    def store_closing(self, row: int, measured: Measured, change_db: float) -> None:
        self._write(partial(self.writer.write_closing, row, measured.traces.s21, change_db))

    def flag(self, flags: Quality) -> None:
        self._write(partial(self.writer.add_scan_flags, flags))
        self._run.announce(ScanFlagged(position=self.position, band=self.band.name, flags=flags))

    def expected_snr_db(self, row: int) -> float:
        """What the row had before, or its neighbour if the antenna has no beam; else NaN."""
        if self.writer.done[row]:
            return float(self.snr_db[row])
        if self._geometry.antenna.pattern != OmniPattern() or self.plan.scan.over_time:
            return np.nan
        return self._last_snr_db.get(self._kin[row].tobytes(), np.nan)

    def stored_row(self, row: int) -> Scan:
        return self._run.wait_for_file(partial(read_scan, self.path, slice(row, row + 1)))

    def stored_response(self, row: int) -> ComplexArray | None:
        scan = self.stored_row(row)
        if scan.flags[0] & int(UNUSABLE):
            return None
        feedback = None if scan.feedback is None else scan.feedback[0]
        return self.assessor.correct(Traces(scan.s21[0], feedback, chain=self.plan.chain[row]))[0]

    def _write(self, action: Callable[[], None]) -> None:
        def write() -> None:
            try:
                self._run.rig.environment.check_disk()
            except OSError as error:
                raise write_failure(self.path, error) from error
            action()

        self._run.wait_for_file(write)

    def _create(self, setup: SweepSetup, reference: Scan, order: int) -> None:
        campaign = self._run.campaign
        plan, table = self.plan, campaign.settings
        empty = np.broadcast_to(np.zeros(1, complex), (len(plan), len(setup.frequency_hz)))
        unknown = np.full_like(plan.room, np.nan)
        motion, calibration = None, reference.calibration
        if calibration is not None and len(plan.chains) > 1:
            calibration = replace(calibration, chain=plan.chain)
        if table.scan.motion == "continuous":
            motion = motion_between(plan, self.band, unknown, unknown, np.nan, (np.nan, np.nan))
        scan = Scan(
            frequency_hz=setup.frequency_hz,
            s21=empty,
            pointing=plan.whole(unknown, np.full(len(plan), np.nan)),
            commanded=plan.commanded,
            repeat=plan.repeat * (not table.scan.over_time),
            done=np.zeros(len(plan), bool),
            geometry=self._geometry,
            position=self.position,
            band=self.band.name,
            feedback=empty if table.link else None,
            feedback_reference=reference.feedback_reference,
            calibration=calibration,
            motion=motion,
            metadata={
                "campaign": campaign.name,
                "notes": [*filter(None, [table.notes]), *self._run.rig.wiring.notes],
                "simulated": table.bench is not None,
                "instruments": self._run.rig.identities,
                "settings": setup.settings,
                **table.scan.model_dump(include={"depth_db"}, exclude_none=True),
            },
        )
        self._write(partial(write_scan, self.path, scan, order=order))
