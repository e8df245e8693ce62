"""Taking each band's references, once per session."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from chansounder import Diagnostic, InstrumentError
from chansounder.acquisition._bench._environment import Request
from chansounder.acquisition._bench._sweeper import Traces
from chansounder.acquisition._campaign._campaign import Campaign
from chansounder.acquisition._campaign._schema_parts import BandTable
from chansounder.acquisition._engine._assess import echo_share, snr_db
from chansounder.acquisition._engine._references import (
    Reference,
    read_reference,
    reference_from_file,
    reference_path,
    store_reference,
)
from chansounder.acquisition._engine._steps import Run
from chansounder.storage import Calibration, Session

# Noise alone reaches about 12 dB in a long sweep.
_LEAST_SNR_DB = 18
# The calibration's noise multiplies every path, and this keeps it below a room's weak ones.
_GOOD_POINT_SNR_DB = 30
# Of the power. A cable's mismatches return less, and a room's walls more.
_MOST_ECHO = 0.03


def needs_cabling(campaign: Campaign, session: Session) -> bool:
    """Until a scan has begun, the through cable may or may not be in place."""
    back_to_back = campaign.settings.calibration.kind == "back-to-back"
    return back_to_back and (
        bool(_uncalibrated(campaign, session)) or not any((session.path / "scans").glob("[!.]*.h5"))
    )


def calibrate_back_to_back(run: Run) -> None:
    attenuation_db = run.campaign.settings.calibration.attenuation_db or 0.0
    if bands := _uncalibrated(run.campaign, run.session):
        through = f"the {attenuation_db:g} dB attenuator" if attenuation_db else "a through"
        message = f"Disconnect both antennas, and join their cables with {through}."
        run.ask(Request(kind="connect-through", message=message))
        run.begin("calibrating")
    for band in bands:
        run.checkpoint()
        traces = run.attempt(f"the calibration of {band.name}", partial(_through, run, band))
        point_snr_db = snr_db(traces.s21) - 10 * math.log10(band.points)
        if point_snr_db < _GOOD_POINT_SNR_DB and band.points >= 64:
            text = (
                f"The calibration of {band.name} is only {point_snr_db:.0f} dB above the noise, "
                "which limits every scan. Use less attenuation next time."
            )
            run.announce.warn(Diagnostic("noisy-calibration", text, "warning", band=band.name))
        if echo_share(traces.s21, band.band.bandwidth_hz) > _MOST_ECHO:
            text = (
                f"The calibration of {band.name} has echoes like a room's. If the antennas were "
                "still connected, stop now and start a new session."
            )
            run.announce.warn(Diagnostic("echoes-in-calibration", text, "warning", band=band.name))
        calibration = Calibration(traces.s21, attenuation_db)
        reference = Reference(band.band.frequency_hz, calibration, traces.feedback)
        store_reference(run.session.path, band.name, reference)
    run.ask(Request(kind="connect-antennas", message="Connect both antennas."))


def reference_for(run: Run, band: BandTable, first_stop: list[float]) -> Reference:
    """The stored reference. One that is missing comes from the file, or from a sweep now."""
    path = reference_path(run.session.path, band.name)
    if path.exists():
        return read_reference(path)
    table = run.campaign.settings
    reference = Reference(band.band.frequency_hz)
    if table.calibration.kind == "file":
        reference = reference_from_file(run.campaign, band.band)
    if table.link is not None and reference.feedback is None:
        sweep = partial(_feedback, run, band, first_stop)
        traces = run.attempt(f"the fibre reference of {band.name}", sweep)
        reference = replace(reference, feedback=traces.feedback)
    if reference.calibration is not None or reference.feedback is not None:
        store_reference(run.session.path, band.name, reference)
    return reference


def _uncalibrated(campaign: Campaign, session: Session) -> list[BandTable]:
    return [b for b in campaign.settings.bands if not reference_path(session.path, b.name).exists()]


def _through(run: Run, band: BandTable, retries: int) -> Traces:
    traces = _sweep(run, band)
    if not _is_signal(traces.s21):
        raise InstrumentError("The sweep shows only noise. Check the through connection.")
    return traces


def _feedback(run: Run, band: BandTable, stop: list[float], retries: int) -> Traces:
    run.rig.move(stop)
    return _sweep(run, band)


def _sweep(run: Run, band: BandTable) -> Traces:
    traces = run.rig.sweeper.take(band)
    if traces.feedback is not None and not _is_signal(traces.feedback):
        raise InstrumentError(
            "The fibre's feedback trace shows only noise. Check the laser and feedback_parameter."
        )
    return traces


def _is_signal(trace: np.ndarray) -> bool:
    # A handful of points has no noise floor to judge by.
    usable = np.all(np.isfinite(trace) & (trace != 0))
    return bool(usable and (len(trace) < 16 or snr_db(trace) > _LEAST_SNR_DB))
