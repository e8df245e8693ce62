"""From a run's sweeps to what the plots draw. This runs on a worker thread, a batch at a time."""

from collections.abc import Iterable
from contextlib import suppress

import numpy as np

from chansounder import InputError
from chansounder._internal import UNUSABLE
from chansounder.acquisition import ScanStarted, SweepStored
from chansounder.processing.analysis import Drawing, LivePictures, path_plane, picture_drift
from chansounder.processing.pipeline import ScanResult
from chansounder.storage import read_scan

News = ScanStarted | SweepStored | ScanResult
Frame = dict[str, Drawing | None]
"""By the plots' names."""


class FrameMaker:
    """Holds each band's present scan, and its latest paths."""

    def __init__(self) -> None:
        self._scans: dict[str, LivePictures] = {}
        self._paths: dict[str, Drawing | None] = {}
        self._drifts: dict[str, list[float]] = {}

    def absorb(self, events: Iterable[News]) -> None:
        for event in events:
            if isinstance(event, ScanStarted):
                self._scans[event.band] = _begun(event)
            elif isinstance(event, ScanResult):
                where = f" at {event.position.name}"
                self._paths[event.band] = path_plane(event.paths, event.aperture, where)
            elif not event.flags & UNUSABLE:
                self._scans[event.band].add(event.row, event.pointing, event.response)
                if event.drift_s is not None:
                    self._drifts.setdefault(event.band, []).append(event.drift_s)

    def frame(self, band: str) -> Frame:
        scan, drift_s = self._scans.get(band), np.array(self._drifts.get(band, ()))
        return {
            **(scan.drawings() if scan else {}),
            "Paths": self._paths.get(band),
            "Fibre drift": picture_drift(drift_s) if len(drift_s) else None,
        }


def _begun(started: ScanStarted) -> LivePictures:
    title = f"{started.position.name}, {started.band}{', in motion' if started.continuous else ''}"
    pictures = LivePictures(started.frequency_hz, started.geometry, started.commanded, title)
    if started.done.any():
        with suppress(InputError):  # The picture then lacks the earlier run's rows.
            pictures.restore(read_scan(started.path), started.done)
    return pictures
