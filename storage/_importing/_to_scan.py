"""Turning a recording into a scan: its pointing, geometry and calibration."""

import re
from dataclasses import replace
from functools import lru_cache
from pathlib import Path

import numpy as np

from chansounder import Antenna, Aperture, GaussianPattern, Geometry, InputError
from chansounder._internal import listed
from chansounder.storage._importing import _scan_variables as stored
from chansounder.storage._importing._pointing import settle_ends, to_pointing
from chansounder.storage._notes import Account, import_options_elsewhere, reworded
from chansounder.storage._patterns._pattern_file import read_pattern_file
from chansounder.storage._readers._import_options import ImportOptions
from chansounder.storage._readers._recording import Recording
from chansounder.storage._readers._sweep import read_through
from chansounder.storage._sessions._scan import Calibration, Scan


def to_scan(recording: Recording, name: str, options: ImportOptions) -> Scan:
    swapped = settle_ends(recording, options)
    given = [_given_antenna(recording, options, end) for end in ("", "far_")]
    geometry = stored.stored_geometry(recording, options, given, swapped)
    pointing, details = to_pointing(recording, geometry, options)
    if (sweep_s := stored.sweep_duration_s(recording)) and pointing.time_s is not None:
        geometry = replace(geometry, sweep_s=sweep_s)
    details |= stored.stored_sweep_details(recording)
    if options.calibration is not None:
        details["calibration"] = _calibration(recording, Path(options.calibration), options)
    elif options.attenuation_db and not recording.time_domain:
        raise InputError("--attenuation-db is that of a back-to-back sweep. Add --calibration.")
    position, band = stored.stored_position(recording, name), stored.stored_text(recording, "band")
    if name == stored.stored_text(recording, "position", None):
        recording.stored("position")
    source = recording.source.name
    _note_limits(recording, Aperture.of(geometry, pointing, position), geometry)
    return Scan(
        frequency_hz=recording.axis,
        s21=np.ascontiguousarray(recording.values),
        pointing=pointing,
        geometry=geometry,
        position=position,
        band=band or f"{recording.axis[0] / 1e9:.4g}-{recording.axis[-1] / 1e9:.4g}GHz",
        magnitude_only=recording.magnitude_only,
        metadata={"source": source, "read": recording.read, "notes": recording.notes},
        **details,
    )


def _add_file(recording: Recording, role: str, other: Account) -> None:
    """What was assumed of a file that an option names. The options do not apply to it."""
    recording.take(role, name := other.source.name)
    recording.assumed += (reworded(n, f"{name}: {n.partition(' If it')[0]}") for n in other.notes)


def _given_antenna(recording: Recording, options: ImportOptions, end: str) -> Antenna | None:
    """A pattern file is read at the middle of the scan's band."""
    if hpbw_rad := getattr(options, f"{end}hpbw_rad"):
        return Antenna(0.0, GaussianPattern(hpbw_rad))
    if not isinstance(given := getattr(options, f"{end}antenna"), str | Path):
        return given
    path, middle_hz = Path(given).absolute(), float(recording.axis[[0, -1]].mean())
    saved_ns = path.stat().st_mtime_ns if path.exists() else 0
    antenna, account = _read_antenna(path, saved_ns, options.pattern_hz or middle_hz)
    _add_file(recording, f"{end}antenna", account)
    return antenna


@lru_cache(maxsize=4)
def _read_antenna(path: Path, saved_ns: int, frequency_hz: float) -> tuple[Antenna, Account]:
    with import_options_elsewhere():
        return read_pattern_file(path, ImportOptions(pattern_hz=frequency_hz))


def _calibration(recording: Recording, path: Path, options: ImportOptions) -> Calibration:
    try:
        sweep = read_through(path, options, not recording.magnitude_only)
    except InputError:
        # The through may be saved under another variable or trace than the scan.
        plain = ImportOptions(frequency_hz=options.frequency_hz)
        sweep = read_through(path, plain, not recording.magnitude_only)
    sweep.require_axis(recording.axis, recording.source)
    for point in np.flatnonzero(~sweep.values.all(axis=0))[:1]:
        raise InputError(f"{sweep.point_place(point)} is zero. Measure the through again.")
    _add_file(recording, "calibration", sweep)
    through = np.abs(sweep.values) + 0j if recording.magnitude_only else sweep.values
    if len(through) > 1:
        return Calibration(through, options.attenuation_db, recording.places["chain"])
    if np.any(recording.places.get("chain")):
        recording.doubt("trace-chosen", f"The one sweep of {path.name} calibrates every port.")
    return Calibration(through[0], options.attenuation_db)


def _note_limits(recording: Recording, aperture: Aperture, geometry: Geometry) -> None:
    gains = {"gain_dbi": geometry.antenna.gain_dbi, "far_gain_dbi": geometry.far_antenna.gain_dbi}
    left_out = (name for name in recording.held if name not in recording.used)
    if any(gains.values()):
        text = "Processing removes {:g} dBi for the scanned antenna, and {:g} dBi for the other."
        recording.note("gain-removed", text.format(*gains.values()), **gains)
    elif unused := listed(name for name in left_out if re.search("(?i)gain|dbi", name)):
        remedy = "If the sweeps include it, give --gain-dbi and --far-gain-dbi."
        recording.doubt("gain-unknown", f"{unused} is not removed from the loss. {remedy}")
    if recording.magnitude_only:
        recording.note("no-phase", "There is no phase: this gives power and loss, but no paths.")
        return
    for end, flag in zip(aperture.ends, ("--side", "--far-side"), strict=False):
        if (layout := end.layout) is not None and layout.ambiguity:
            whose = "" if end is aperture.near else "Far end: "
            remedy = f" See {flag}." if layout.tells_azimuth else ""
            recording.note("array-ambiguous", whose + layout.ambiguity + remedy)
    if not aperture.resolves_direction and np.ptp(recording.places.get("azimuth", [0])) > 0:
        text = "Without --radius-m, --hpbw-deg or --antenna, only delays will be estimated."
        recording.note("no-geometry", text)
