"""Taking each band's references, once per session."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from chansounder import InstrumentError
from chansounder._internal import fit_round_trip
from chansounder.acquisition._bench._environment import Request
from chansounder.acquisition._bench._sweeper import Traces
from chansounder.acquisition._campaign._campaign import Campaign
from chansounder.acquisition._campaign._schema_parts import BandTable
from chansounder.acquisition._engine._assess import echo_share, snr_db
from chansounder.acquisition._engine._references import (
    chain_names,
    new_reference,
    reference_from_file,
    reference_path,
)
from chansounder.acquisition._engine._steps import Run
from chansounder.acquisition._notes import warning
from chansounder.storage import Calibration, Scan, Session, read_scan
from chansounder.storage._internal import write_scan

# Noise alone reaches about 12 dB in a long sweep.
_LEAST_SNR_DB = 18
# The calibration's noise multiplies every path, and this keeps it below a room's weak ones.
_GOOD_POINT_SNR_DB = 30
# Of the power. A cable's mismatches return less, and a room's walls more.
_MOST_ECHO = 0.03
# A wrong turn of the round trip, which flips the sign, then takes four standard errors.
_SURE_TURNS_STD = 0.125


def needs_cabling(campaign: Campaign, session: Session) -> bool:
    """Until a scan has begun, the through cable may or may not be in place."""
    back_to_back = campaign.settings.calibration.kind == "back-to-back"
    return back_to_back and (
        bool(_uncalibrated(campaign, session)) or not any((session.path / "scans").glob("[!.]*.h5"))
    )


def calibrate_back_to_back(run: Run) -> None:
    """A chain is one end's cable times the other's, so N + M - 1 throughs give all N x M."""
    session, chains = run.session.path, run.campaign.plan.chains
    attenuation_db = run.campaign.settings.calibration.attenuation_db or 0.0
    through = f"the {attenuation_db:g} dB attenuator" if attenuation_db else "a through"
    message = f"Disconnect both antennas, and join their cables with {through}"
    bands = _uncalibrated(run.campaign, run.session)
    # Each is stored as it is taken, so that no stop costs the cabling that has been done.
    joined = {n: n if chains[1:] else None for n, chain in enumerate(chains) if 0 in chain.pair}
    for index, own in joined.items():
        if lacking := [b for b in bands if not reference_path(session, b.name, own).exists()]:
            which = "" if own is None else f", for {chains[index].words}"
            pair = chains[index].pair
            run.ask(Request(kind="connect-through", message=f"{message}{which}.", pair=pair))
            run.begin("calibrating")
        for band in lacking:
            run.checkpoint()
            traces = run.attempt(
                f"the calibration of {band.name}", partial(_sweep, run, band, index)
            )
            _judge_through(run, band, traces)
            reference = new_reference(
                band.band, Calibration(traces.s21, attenuation_db), traces.feedback
            )
            write_scan(reference_path(session, band.name, own), reference)
    for band in bands if chains[1:] else ():
        parts = {chains[n].pair: read_scan(reference_path(session, band.name, n)) for n in joined}
        write_scan(reference_path(session, band.name), _combined(run, band, parts))
    run.ask(Request(kind="connect-antennas", message="Connect both antennas."))


def _judge_through(run: Run, band: BandTable, traces: Traces) -> None:
    point_snr_db = snr_db(traces.s21) - 10 * math.log10(band.points)
    if point_snr_db < _GOOD_POINT_SNR_DB and band.points >= 64:
        run.announce.warn(warning("noisy-calibration", band=band.name, snr_db=point_snr_db))
    if echo_share(traces.s21, band.band.bandwidth_hz) > _MOST_ECHO:
        run.announce.warn(warning("echoes-in-calibration", band=band.name))


def _combined(run: Run, band: BandTable, parts: Mapping[tuple[int, int], Scan]) -> Scan:
    """Every chain's through, with the fibre as it was for the first."""
    first, plan = parts[0, 0], run.campaign.plan
    throughs = {pair: part.s21[0] for pair, part in parts.items()}
    for pair, part in parts.items():
        if part.feedback_reference is not None and first.feedback_reference is not None:
            trip = fit_round_trip(
                part.feedback_reference, first.feedback_reference, part.frequency_hz
            )
            throughs[pair] = throughs[pair] * np.exp(2j * np.pi * trip.drift_s * part.frequency_hz)
            if trip.turns_std > _SURE_TURNS_STD:
                run.rig.wiring.note(warning("noisy-calibration/fibre", band=band.name))
    pairs = (chain.pair for chain in plan.chains)
    through = np.array([throughs[rx, 0] * throughs[0, tx] / throughs[0, 0] for rx, tx in pairs])
    calibration = first.calibration and replace(first.calibration, through=through)
    return new_reference(band.band, calibration, first.feedback_reference, chain_names(plan))


def reference_for(run: Run, band: BandTable, first_stop: list[float]) -> Scan:
    """The stored reference. One that is missing comes from the file, or from a sweep now."""
    path = reference_path(run.session.path, band.name)
    if path.exists():
        return read_scan(path)
    table = run.campaign.settings
    reference = new_reference(band.band, None, None)
    if table.calibration.kind == "file":
        reference = reference_from_file(run.campaign, band.band)
    if table.link is not None and reference.feedback_reference is None:
        sweep = partial(_sweep, run, band, 0, stop=first_stop)
        traces = run.attempt(f"the fibre reference of {band.name}", sweep)
        reference = replace(reference, feedback_reference=traces.feedback)
    if table.calibration.kind == "file" or table.link is not None:
        write_scan(path, reference)
    return reference


def _uncalibrated(campaign: Campaign, session: Session) -> list[BandTable]:
    return [b for b in campaign.settings.bands if not reference_path(session.path, b.name).exists()]


def _sweep(
    run: Run, band: BandTable, chain: int, retries: int, stop: list[float] | None = None
) -> Traces:
    """Of a through; or, with the antennas on and the axes at a `stop`, for the feedback alone."""
    if stop is not None:
        run.rig.move(stop)
    traces = run.rig.sweeper.take(band, chain)
    if traces.feedback is not None and not _is_signal(traces.feedback):
        raise InstrumentError(
            "The fibre's feedback trace shows only noise. Check the laser and feedback_parameter."
        )
    if stop is None and not _is_signal(traces.s21):
        raise InstrumentError("The sweep shows only noise. Check the through connection.")
    return traces


def _is_signal(trace: np.ndarray) -> bool:
    # A handful of points has no noise floor to judge by.
    usable = np.all(np.isfinite(trace) & (trace != 0))
    return bool(usable and (len(trace) < 16 or snr_db(trace) > _LEAST_SNR_DB))
