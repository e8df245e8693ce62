"""The drawings of a scan that is still being measured."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from chansounder import Geometry, Pointing
from chansounder._internal import BoolArray, ComplexArray, FloatArray, IntArray, power_to_db
from chansounder.processing.analysis._drawing import Drawing, Lines, Scale, padded, thinned
from chansounder.processing.analysis._pictures import _shapes as shapes
from chansounder.processing.analysis._pictures._rows import ElementMap, Rows, turns
from chansounder.processing.analysis._pictures._scan import merged_rows
from chansounder.processing.analysis._pictures._sweep import (
    draw_polar,
    draw_profile,
    draw_sweep,
    with_ports,
)
from chansounder.processing.calibration import calibrate, usable_rows
from chansounder.processing.spectra import angle_profile
from chansounder.processing.spectra._delay import DelayTransform
from chansounder.processing.spectra._states import States
from chansounder.storage import Scan

# Enough to cut a part out of, and about the plot's width in pixels.
_STORED_COLUMNS, _SHOWN_COLUMNS = 4096, 800
# Enough to average the side lobes for the eye, and cheap enough to beamform every frame.
_POLAR_FREQUENCIES = 48
# Transforming sweeps in batches is quicker; this bounds the memory of one.
_SAMPLES_AT_ONCE = 1 << 18
# All that a polarimetric scan has. A roll in small steps would hide one trace under the next.
_MOST_POLARISATIONS = 4


class _Sweep(NamedTuple):
    row: int
    pointing: Pointing
    response: ComplexArray


class LivePictures:
    """Takes a scan's sweeps as they come, and draws them on the scale of `calibrate`.

    Args:
        frequency_hz: Of each sweep.
        geometry: What moves, and its antennas.
        commanded: Every row of the plan.
        title: Names the scan.
    """

    def __init__(
        self, frequency_hz: FloatArray, geometry: Geometry, commanded: Pointing, title: str
    ) -> None:
        self._frequency_hz, self._geometry = frequency_hz, geometry
        self._commanded, self._title = commanded, title
        self._gain = 10 ** (geometry.gains_db / 20)
        self._transform = DelayTransform(frequency_hz, oversample=2)
        self._few = slice(None, None, -(-len(frequency_hz) // _POLAR_FREQUENCIES))
        self._samples = np.zeros((len(commanded), len(frequency_hz[self._few])), np.complex64)
        self._power, self._time_s = np.full((2, len(commanded)), np.nan)
        self._states = States(self._scan(slice(None)))
        self._aperture = aperture = self._states.aperture
        self._rows = Rows.of_sweeps(aperture, commanded)
        swapped = replace(aperture, near=aperture.far, far=aperture.near)
        # Polarisations and the other end's beams count as they will in Explore.
        self._elements = {
            axis: (ElementMap(seen), seen.sweeps * self._states.weights(seen.ends[1:]))
            for axis, seen in (("azimuth", aperture), ("departure_azimuth", swapped))
            if seen.layout is not None and seen.layout.dimensions
        }
        self._total, self._count = np.zeros(len(self._transform.delay_s)), 0
        one_row, self._group = shapes.pooled(self._total[None], _STORED_COLUMNS)
        self._cells = self._rows.blank(one_row.shape[1])
        self._waiting: list[_Sweep] = []
        self._latest: dict[int, _Sweep] = {}
        """By polarisation, the newest last."""

    def restore(self, stored: Scan, done: BoolArray) -> None:
        """Enter an earlier run's rows. Like new ones, those taken in motion stay as measured.

        Args:
            stored: The scan, from its file.
            done: The rows that were finished before this run.
        """
        rows = np.flatnonzero(done & usable_rows(stored))
        self._enter(rows, calibrate(replace(stored.select(rows), motion=None)).s21)

    def add(self, row: int, pointing: Pointing, response: ComplexArray) -> None:
        """Enter one sweep.

        Args:
            row: Its place in the plan.
            pointing: Its one row, as read back.
            response: Calibrated, but with the antennas' gains still in it.
        """
        sweep = _Sweep(row, pointing, response)
        self._latest.pop(polarisation := self._states.polarisation[row], None)
        self._latest[polarisation] = sweep
        if pointing.time_s is not None:
            self._time_s[row] = pointing.time_s[0]
        self._waiting.append(sweep)
        if len(self._waiting) * len(response) >= _SAMPLES_AT_ONCE:
            self._enter_waiting()

    def drawings(self) -> dict[str, Drawing | None]:
        """The present state, by the plots' names. There is none before the first `add`."""
        if not self._latest:
            return {}
        self._enter_waiting()
        latest = dict([*self._latest.items()][-_MOST_POLARISATIONS:])
        responses = {key: latest[key].response / self._gain for key in sorted(latest)}
        profiles = {key: self._transform.profile(own[None]) for key, own in responses.items()}
        strongest = max(profiles, key=lambda key: profiles[key].power.max())
        # The mean sets the axes, which would otherwise jump with every sweep.
        mean = replace(profiles[strongest], power=self._total / self._count)
        span_ns = shapes.profile_shape(mean).span_ns
        peak_db = shapes.colour_levels(self._cells, 0)[1] - 3
        now = [*latest.values()][-1].pointing
        shared = replace(now, slant_rad=None, far_slant_rad=None) if len(latest) > 1 else now
        title = with_ports("Magnitude", self._geometry, shared)
        magnitudes, phases, delays = {}, {}, {}
        for key, response in responses.items():
            shape = shapes.profile_shape(profiles[key])
            delays[key] = draw_profile(replace(shape, peak_db=peak_db, span_ns=span_ns))
            peak_ns = shape.peak_ns if key == strongest else None
            magnitudes[key], phases[key] = draw_sweep(self._frequency_hz, response, peak_ns, title)
        far = self._power_at("departure_azimuth", now)
        return {
            "Angle and delay": self._picture(*span_ns),
            "Delay profile": self._overlaid(delays, strongest),
            "Magnitude": self._overlaid(magnitudes, strongest),
            "Phase": phases[strongest],
            "Power": self._over_time(responses) or self._power_at("azimuth", now),
            "Far end": far and replace(far, title="Power at the far end"),
        }

    def _enter_waiting(self) -> None:
        if waiting := self._waiting:
            self._waiting = []
            responses = np.array([sweep.response for sweep in waiting], np.complex64)
            self._enter(np.array([sweep.row for sweep in waiting]), responses / self._gain)

    def _enter(self, rows: IntArray, responses: ComplexArray) -> None:
        impulses, mean_power = self._transform.with_profile(responses)
        power = shapes.pooled(impulses.real**2 + impulses.imag**2, _STORED_COLUMNS)[0]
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
        cells, group = shapes.pooled(self._cells[:, first:last], _SHOWN_COLUMNS)
        left_ns = first * step_ns - sample_ns / 2
        span_ns = (left_ns, left_ns + cells.shape[1] * group * step_ns)
        levels_db = shapes.colour_levels(cells, shapes.RANGE_DB)
        drawing = self._rows.drawing(cells, span_ns, span_ns, levels_db)
        title = f"{drawing.title}: {self._title}"
        return replace(drawing, title=title, caption=merged_rows(self._aperture))

    def _overlaid(self, drawings: Mapping[int, Drawing], main: int) -> Drawing:
        """Each polarisation's curve, on the `main` one's drawing."""
        whole, curves = drawings[main], []
        if len(drawings) == 1:
            return whole
        for key, drawing in drawings.items():
            slants_deg = np.degrees(self._aperture.slants_rad[self._latest[key].row]).round()
            label = "/".join({0: "V", 90: "H"}.get(deg, f"{deg:z.0f}°") for deg in slants_deg)
            curves.append(replace(drawing.layers[-1], colour=int(key), label=label))
        ends = [end for drawing in drawings.values() for end in drawing.y.view]
        layers, y = [*whole.layers[:-1], *curves], whole.y.over(min(ends), max(ends))
        return replace(whole, y=y, layers=layers, caption="Rx/Tx:")

    def _over_time(self, polarisations: Iterable[int]) -> Drawing | None:
        if self._aperture.time_s is None:
            return None
        drawings = {}
        for key in polarisations:
            rows = np.isfinite(self._time_s) & (self._states.polarisation == key)
            curve = thinned(self._time_s[rows], power_to_db(self._power[rows]))
            y = Scale("Power", "dB", shapes.rounded_span(curve.y, 5))
            drawings[key] = Drawing("Power over time", Scale("Time", "s"), y, [curve])
        return self._overlaid(drawings, key)

    def _power_at(self, axis: Any, now: Pointing) -> Drawing | None:
        """At one end's elements, or round its compass with a needle where it points."""
        if axis in self._elements:
            elements, weights = self._elements[axis]
            return elements.drawing(weights * self._power)
        planned_rad = getattr(self._commanded, f"{axis}_rad")
        if planned_rad is None or not turns(planned_rad):
            return None
        profile = angle_profile(self._scan(np.isfinite(self._power)), axis=axis)
        polar = draw_polar(profile.angle_rad, profile.power)
        needle = Lines(np.degrees(getattr(now, f"{axis}_rad")).repeat(2), polar.y.view, "good")
        return replace(polar, layers=[needle, *polar.layers])

    def _scan(self, rows: BoolArray | slice) -> Scan:
        return Scan(
            frequency_hz=self._frequency_hz[self._few],
            s21=self._samples[rows] * self._gain,
            pointing=self._commanded[rows],
            geometry=self._geometry,
        )


def picture_drift(drift_s: FloatArray) -> Drawing:
    """A fibre's drift, sweep by sweep.

    Args:
        drift_s: One or more values.

    Returns:
        The curve, on axes that seldom change as it grows.
    """
    drift_ps = drift_s * 1e12
    curve = thinned(np.arange(len(drift_ps)) + 1.0, drift_ps, 1000)
    low, high = padded(curve.y, 0.2)
    x = shapes.rounded_span(curve.x, 10 ** max(2, np.floor(np.log10(curve.x[-1]))))
    y = shapes.rounded_span((low, high), 2 ** np.ceil(np.log2((high - low) / 4)))
    axes = Scale("Sweep", "", x, whole=True), Scale("Drift", "ps", y)
    return Drawing("Fibre drift", *axes, [curve])
