"""From a run's sweeps to what the plots  This runs on a worker thread, a batch at a time."""

import math
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from chansounder import Aperture, InputError
from chansounder._internal import UNUSABLE, BoolArray, ComplexArray, IntArray
from chansounder.acquisition import ScanStarted, SweepStored
from chansounder.processing._internal import (
    RANGE_DB,
    DelayTransform,
    ElementMap,
    Rows,
    States,
    colour_levels,
    draw_profile,
    draw_sweep,
    merged_rows,
    padded,
    polar_power,
    pooled,
    profile_shape,
    rounded_span,
    thinned,
    turns,
    usable_rows,
    with_ports,
)
from chansounder.processing.analysis import Drawing, Lines, Scale
from chansounder.processing.calibration import calibrate
from chansounder.processing.spectra import DelayProfile
from chansounder.storage import Scan, read_scan

# Enough to cut a part out of, and about the plot's width in pixels.
_STORED_COLUMNS, _SHOWN_COLUMNS = 4096, 800
# Enough to average the side lobes for the eye, and cheap enough to beamform every frame.
_POLAR_FREQUENCIES = 48
# Transforming sweeps in batches is quicker; this bounds the memory of one.
_SAMPLES_AT_ONCE = 1 << 18


Frame = dict[str, Drawing | None]
"""By the plots' names."""


class _LiveScan:
    """On the scale of `calibrate`, so that it matches the paths."""

    def __init__(self, started: ScanStarted) -> None:
        self.started = started
        geometry, frequency_hz = started.geometry, started.frequency_hz
        self._gain = 10 ** ((geometry.antenna.gain_dbi + geometry.far_antenna.gain_dbi) / 20)
        self._transform = DelayTransform(frequency_hz, oversample=2)
        self._aperture = aperture = Aperture.of(geometry, started.commanded)
        self._rows = Rows.of_sweeps(aperture, started.commanded)
        has_elements = aperture.layout is not None and aperture.layout.dimensions
        self._elements = ElementMap(aperture) if has_elements else None
        empty, self._group = pooled(np.zeros((0, len(self._transform.delay_s))), _STORED_COLUMNS)
        self._cells = self._rows.blank(empty.shape[1])
        self._total, self._count = np.zeros(len(self._transform.delay_s)), 0
        self._few = slice(None, None, -(-len(frequency_hz) // _POLAR_FREQUENCIES))
        self._samples = np.zeros((len(started.done), len(frequency_hz[self._few])), np.complex64)
        self._power = np.full(len(started.done), np.nan)
        # Polarisations and the far end's beams count as they will in Explore.
        self._weights = (
            len(started.done) * States(self._scan(slice(None))).weights(aperture.ends[1:])
            if has_elements
            else 1
        )
        self._waiting: list[SweepStored] = []
        self.latest: SweepStored | None = None
        if started.done.any():
            with suppress(InputError):  # The picture then lacks the earlier run's rows.
                self._enter_stored(read_scan(started.path))

    def add(self, sweep: SweepStored) -> None:
        if not sweep.flags & UNUSABLE:
            self._waiting.append(sweep)
            self.latest = sweep
        if len(self._waiting) * len(sweep.response) >= _SAMPLES_AT_ONCE:
            self._enter_waiting()

    def frame(self) -> Frame:
        assert self.latest is not None
        self._enter_waiting()
        response, started = self.latest.response / self._gain, self.started
        own = self._transform.profile(response[None])
        mean = profile_shape(DelayProfile(own.delay_s, self._total / self._count, own.noise_db))
        shape, peak_db = profile_shape(own), colour_levels(self._cells, 0)[1] - 3
        motion = ", in motion" if started.continuous else ""
        picture, pointing = self._picture(*mean.span_ns), self.latest.pointing
        title = f"{picture.title}: {started.position.name}, {started.band}{motion}"
        caption = merged_rows(self._aperture)
        ports = with_ports("Magnitude", started.geometry, pointing)
        magnitude, phase = draw_sweep(started.frequency_hz, response, shape.peak_ns, ports)
        return {
            "Angle and delay": replace(picture, title=title, caption=caption),
            # The mean sets the axes, which would otherwise jump with every sweep.
            "Delay profile": draw_profile(replace(shape, peak_db=peak_db, span_ns=mean.span_ns)),
            "Magnitude": magnitude,
            "Phase": phase,
            "Power": self._inset(math.degrees(pointing.azimuth_rad[0])),
        }

    def _enter_stored(self, stored: Scan) -> None:
        rows = np.flatnonzero(self.started.done & usable_rows(stored))
        # Like the sweeps to come, those taken in motion are shown as they were measured.
        self._enter(rows, calibrate(replace(stored.select(rows), motion=None)).s21)

    def _enter_waiting(self) -> None:
        if waiting := self._waiting:
            self._waiting = []
            responses = np.array([sweep.response for sweep in waiting], np.complex64)
            self._enter(np.array([sweep.row for sweep in waiting]), responses / self._gain)

    def _enter(self, rows: IntArray, responses: ComplexArray) -> None:
        impulses, mean_power = self._transform.with_profile(responses)
        power = pooled(impulses.real**2 + impulses.imag**2, _STORED_COLUMNS)[0]
        # Stages visit a plane's rows out of their order, which would stripe the picture.
        in_turn = np.minimum(self._count + np.arange(len(rows)), len(self._power) - 1)
        self._rows.enter(self._cells, in_turn if self._rows.scale.whole else rows, power)
        self._total += mean_power * len(rows)
        self._count += len(rows)
        self._samples[rows] = responses[:, self._few]
        self._power[rows] = np.mean(responses.real**2 + responses.imag**2, axis=1)

    def _picture(self, start_ns: float, stop_ns: float) -> Drawing:
        sample_ns = self._transform.delay_s[1] * 1e9
        step_ns = sample_ns * self._group
        first, last = int(start_ns / step_ns), math.ceil(stop_ns / step_ns) + 1
        cells, group = pooled(self._cells[:, first:last], _SHOWN_COLUMNS)
        left_ns = first * step_ns - sample_ns / 2
        span_ns = (left_ns, left_ns + cells.shape[1] * group * step_ns)
        return self._rows.drawing(cells, span_ns, span_ns, colour_levels(cells, RANGE_DB))

    def _inset(self, pointing_deg: float) -> Drawing | None:
        if self._elements is not None:
            return self._elements.drawing(self._weights * self._power)
        if turns(self.started.commanded.azimuth_rad):
            polar = polar_power(self._scan(np.isfinite(self._power)))
            needle = Lines([pointing_deg] * 2, polar.y.view, "good")
            return replace(polar, layers=[needle, *polar.layers])
        return None

    def _scan(self, rows: BoolArray | slice) -> Scan:
        return Scan(
            frequency_hz=self.started.frequency_hz[self._few],
            s21=self._samples[rows] * self._gain,
            pointing=self.started.commanded[rows],
            geometry=self.started.geometry,
        )


class FrameMaker:
    """Holds each band's present scan."""

    def __init__(self) -> None:
        self._scans: dict[str, _LiveScan] = {}
        self._drifts: dict[str, list[tuple[int, float]]] = {}
        self._sweeps = 0

    def absorb(self, events: Iterable[ScanStarted | SweepStored]) -> None:
        for event in events:
            if isinstance(event, ScanStarted):
                self._scans[event.band] = _LiveScan(event)
                continue
            self._scans[event.band].add(event)
            self._sweeps += 1
            if event.drift_s is not None and not event.flags & UNUSABLE:
                self._drifts.setdefault(event.band, []).append((self._sweeps, event.drift_s * 1e12))

    def frame(self, band: str) -> Frame:
        scan = self._scans.get(band)
        if scan is None or scan.latest is None:
            return {}
        sweep, drift_ps = np.array(self._drifts.get(band, [])).reshape(-1, 2).T
        drift = _drift(thinned(sweep, drift_ps, 1000)) if len(sweep) else None
        return {**scan.frame(), "Fibre drift": drift}


def _drift(curve: Lines) -> Drawing:
    low, high = padded(curve.y, 0.2)
    x = rounded_span(curve.x, 10 ** max(2, np.floor(np.log10(curve.x[-1]))))
    y = rounded_span((low, high), 2 ** np.ceil(np.log2((high - low) / 4)))
    return Drawing(
        "Fibre drift", Scale("Sweep", "", x, whole=True), Scale("Drift", "ps", y), [curve]
    )
