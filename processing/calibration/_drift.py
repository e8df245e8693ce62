"""Following the fibre's drift through a scan."""

import numpy as np

from chansounder._arrays import FloatArray
from chansounder._fibre import fit_round_trip
from chansounder._quality import UNUSABLE
from chansounder.storage import Scan

# Half a turn is then over six standard errors away, so one sweep settles its own whole turns.
_SURE_TURNS_STD = 0.08


def fibre_drift_s(scan: Scan) -> FloatArray:
    """The fibre's one-way delay change since the reference, per sweep; NaN where unknown.

    The feedback gives the round-trip phase only up to whole turns. A wide, clean band settles
    them for each sweep alone. Otherwise the phase is followed from sweep to sweep, and all the
    sweeps of an unbroken run settle one common number of turns.
    """
    drift_s = np.full(len(scan.done), np.nan)
    rows = np.flatnonzero(scan.done & ((scan.flags & int(UNUSABLE)) == 0))
    if scan.feedback is None or scan.feedback_reference is None or not len(rows):
        return drift_s
    rows = rows[np.argsort(scan.time_s[rows], kind="stable")]
    fits = [
        fit_round_trip(scan.feedback[row], scan.feedback_reference, scan.frequency_hz)
        for row in rows
    ]
    phase = np.array([fit.centre_phase_rad for fit in fits])
    missing = np.array([fit.missing_turns for fit in fits])
    if np.median([fit.turns_std for fit in fits]) < _SURE_TURNS_STD:
        phase += 2 * np.pi * np.round(missing)
    else:
        for run in np.split(np.arange(len(rows)), _breaks(scan.time_s[rows])):
            followed = np.unwrap(phase[run])
            still_missing = missing[run] - (followed - phase[run]) / (2 * np.pi)
            phase[run] = followed + 2 * np.pi * np.round(np.mean(still_missing))
    drift_s[rows] = -phase / (4 * np.pi * fits[0].centre_hz)
    return drift_s


def _breaks(time_s: FloatArray) -> list[int]:
    """Where a pause was long enough for the fibre to have slipped a turn unseen."""
    gaps = np.diff(time_s)
    if not len(gaps) or not np.isfinite(gaps).all():
        return []
    return (np.flatnonzero(gaps > max(20 * float(np.median(gaps)), 60.0)) + 1).tolist()
