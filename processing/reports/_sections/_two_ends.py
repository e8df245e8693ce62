"""The sections that only some scans have: on polarisation, on the matrix, and on time."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from chansounder._internal import ComplexArray, power_to_db
from chansounder.processing.analysis import Areas, Dots, Drawing, Lines, Scale
from chansounder.processing.analysis._drawing import POWER, Layer, padded, parted, thinned
from chansounder.processing.analysis._pictures._paths import marker_sizes
from chansounder.processing.analysis._pictures._shapes import decibels, shaded
from chansounder.processing.analysis._pictures._sweep import overlaid_profiles
from chansounder.processing.analysis._scan import ScanResult, path_keys, scan_title, stored
from chansounder.processing.analysis._session import SessionAnalysis
from chansounder.processing.analysis._two_ends import MOST_PORTS, ScanMatrix, ScanOverTime
from chansounder.processing.reports._document import _blocks as doc
from chansounder.processing.statistics import Fading, MimoFigures

# About 0.5 bit/s/Hz of a small matrix's capacity.
_MOST_NOISE = 0.05
# This share of a moving path's power is then spread over all shifts.
_MOST_MISSING = 0.03


def polarisation(analysis: SessionAnalysis) -> doc.Blocks:
    for index, scan in enumerate(scan for scan in analysis.detailed if scan.polarised):
        caption = f"Polarisations of {scan_title(scan)}: the receiver's letter comes first."
        panels = [overlaid_profiles({name.upper(): own for name, own in scan.polarised.items()})]
        if scan.paths.xpr_db is not None and np.isfinite(scan.paths.xpr_db).any():
            panels.append(_xpr(scan, panels[0].x))
            caption += (
                " Right: each path's cross-polar ratio (XPR); larger is stronger. Noise and the "
                "antennas' own cross-polar response limit it."
            )
        name = f"polarisation_{scan_title(scan, '_')}"
        plot = doc.Figure(name, caption, panels, 2, 63, doc.PAGE_MM)
        yield from doc.folded(f"The same for {scan_title(scan)}", [plot], index)


def _xpr(scan: ScanResult, x: Scale) -> Drawing:
    paths, whole_db = scan.paths, scan.figures.whole.xpr_db if scan.figures else np.nan
    keys = path_keys(scan)
    x = x.over(x.view[0], max(x.view[1], 1.05e9 * paths.delay_s.max()))
    whole = Lines(x.view, [whole_db] * 2, "muted", "Whole channel", style="--")
    dots = Dots(x.place(paths), paths.xpr_db, "text", size=marker_sizes(paths.power_db), keys=keys)
    return Drawing("", x, Scale("XPR", "dB"), [whole, dots])


def mimo(analysis: SessionAnalysis) -> doc.Blocks:
    rows, plots, snr_db = [], [], analysis.settings.get("snr_db", 10.0)
    for scan in analysis.scans:
        if not (found := (stored(scan, ScanMatrix) or ScanMatrix({})).figures):
            continue
        row: dict[str, doc.Cell] = {"Position": scan.position.name, "Band": scan.band}
        row["Rx ports"], row["Tx ports"] = found["Measured"].shape
        row["SNR (dB)"] = snr_db
        for own, source in zip(found.values(), ("", " from the paths"), strict=False):
            first, second = own.eigenvalues.mean(axis=(0, 1))[:2]
            row[f"Capacity{source} (bit/s/Hz)"] = own.capacity(snr_db)
            row[f"Second eigenvalue{source} (dB)"] = float(power_to_db(second / first))
            for end, values in (("Rx", own.rx_correlation), ("Tx", own.tx_correlation)):
                pairs = np.abs(values[np.triu_indices(len(values), 1)])
                row[f"{end} correlation{source}"] = float(pairs.mean())
        if scan.budget and _noise_share(found["Measured"], scan.budget.noise, snr_db) > _MOST_NOISE:
            row["Remarks"] = "Raised by noise."
            yield doc.Note(
                f"{scan_title(scan)}: the measurement's own noise raises the measured capacity and "
                "lowers the correlation. Take those of the paths, or lower --snr-db."
            )
        rows.append(row)
        if scan in analysis.detailed:
            caption = (
                f"The matrix of {scan_title(scan)}: the mean eigenvalues of H Hᴴ, and the size "
                "of the measured correlation between the ports at each end."
            )
            ends = {"Rx": found["Measured"].rx_correlation, "Tx": found["Measured"].tx_correlation}
            panels = [_eigenvalues(found), *map(_correlation, ends, ends.values())]
            plots.append(doc.Figure(f"mimo_{scan_title(scan, '_')}", caption, panels))
    if rows:
        caption = (
            "Each scan's matrix: H, at unit mean entry power. A port is an element in one "
            "polarisation; a horn is held at its strongest pointing. The capacity is the mean over "
            "frequency and time, with equal power at every port (set the SNR with --snr-db). The "
            "second eigenvalue counts from the first. A correlation is the mean magnitude among an "
            f"end's first {MOST_PORTS} ports. Noise counts as channel in the measured matrix, and "
            "the paths lack the dense multipath."
        )
        formats = {header: ".2f" for header in rows[0] if "(dB)" not in header}
        yield doc.table("mimo", caption, rows, formats)
        yield from plots[:1]
        yield from doc.folded("The same for further scans", plots[1:])


def _noise_share(own: MimoFigures, noise: float, snr_db: float) -> float:
    """Of the capacity. Noise with this share of the power adds as much to each eigenvalue."""
    clean = np.maximum(own.eigenvalues - noise * max(own.shape), 0) / max(1 - noise, 1e-9)
    return 1 - replace(own, eigenvalues=clean).capacity(snr_db) / own.capacity(snr_db)


def _eigenvalues(found: Mapping[str, MimoFigures]) -> Drawing:
    layers: list[Layer] = []
    for index, (name, own) in enumerate(found.items()):
        level_db = power_to_db(own.eigenvalues.mean(axis=(0, 1)))
        # Beyond the number of paths, they are rounding errors.
        level_db[level_db < level_db[0] - 80] = np.nan
        order = np.arange(len(level_db)) + 1
        layers.append(Lines(order, level_db, index, name, style="--" if index else "-"))
        layers.append(Dots(order, level_db, index, size=4 - 1.5 * index))
    y = POWER.over(*padded(np.hstack([layer.y for layer in layers]), 10))
    return Drawing("", Scale("Eigenvalue", whole=True), y, layers)


def _correlation(end: str, values: ComplexArray) -> Drawing:
    ports = Scale(f"{end} port", "", (0.5, len(values) + 0.5), whole=True)
    picture = shaded(np.abs(values), (0, 1), ports.view, ports.view, Scale("Correlation"))
    return Drawing("", ports, ports, picture=picture)


def over_time(analysis: SessionAnalysis) -> doc.Blocks:
    rows, fades, plots = [], [], []
    for scan in (scan for scan in analysis.scans if scan.aperture.time_s is not None):
        found, title = stored(scan, ScanOverTime) or ScanOverTime(), scan_title(scan)
        if found.refusal:
            yield doc.Note(f"{title}: {found.refusal}")
        if (fading := found.fading) is None:
            continue
        names, steps_s = {"Position": scan.position.name, "Band": scan.band}, np.diff(fading.time_s)
        if found.doppler and np.mean(steps_s > 1.5 * np.median(steps_s)) > _MOST_MISSING:
            yield doc.Note(
                f"{title}: many sweeps are missing or late, so the Doppler spread reads high."
            )
        rows.append(
            names
            | {
                "Duration (s)": float(np.ptp(fading.time_s)),
                "Interval (s)": float(np.median(steps_s)),
                "Fades": len(fading.fades),
                "Spoilt sweeps": fading.spoilt or None,
                "Doppler spread (Hz)": found.doppler_spread_hz,
            }
        )
        for fade in fading.fades:
            remarks = {"Sinks into the noise.": fade.in_noise, "Cut short.": fade.cut_short}
            sizes = {
                "Start (s)": fade.start_s,
                "Length (s)": fade.length_s,
                "Depth (dB)": fade.depth_db,
                "Strongest path's depth (dB)": fade.path_depth_db,
                "Remarks": " ".join(filter(remarks.get, remarks)) or None,
            }
            fades.append(names | sizes)
        if scan in analysis.detailed:
            caption = f"{title} over time: the power, less the noise's mean. Fades are shaded."
            panels = [_power(fading)]
            if found.doppler:
                panels.append(found.doppler)
                caption += (
                    " Right: the mean delay-Doppler spectrum. A shift is positive while a path "
                    "shortens, and one beyond the axis wraps round."
                )
            name = f"time_{scan_title(scan, '_')}"
            plots.append(doc.Figure(name, caption, panels, 2, 66, doc.PAGE_MM))
    if rows:
        caption = (
            "Each scan over time. The Doppler spread is RMS, of the mean spectrum. A lone sweep "
            "that is 3 to 16 dB weak counts as spoilt by the rig, and is left out here."
        )
        yield doc.table("time", caption, rows)
        yield from plots[:1]
        yield from doc.folded("The same for further scans", plots[1:])
    if fades:
        caption = (
            "Every fade: each time in which the whole channel, or its strongest path, is 3 dB "
            "below its usual power. Other paths fill the whole channel's fade. One that sinks into "
            "the noise may be deeper, and one that a pause or the end cuts short may be longer."
        )
        table = doc.table("fades", caption, fades, {"Start (s)": ".3f"})
        yield from doc.folded("Every fade", [table], len(fades) > doc.OPEN_ROWS)


def _power(fading: Fading) -> Drawing:
    time_s, top_db = fading.time_s, float(power_to_db(fading.power.max()))
    depths_db = [np.fmax(fade.depth_db, fade.path_depth_db) for fade in fading.fades]
    y = POWER.over(top_db - 15 - max(depths_db, default=0), top_db + 2)
    spans = (fade.start_s + fade.length_s * np.r_[0, 1, 1, 0] for fade in fading.fades)
    layers: list[Layer] = [
        Areas(*parted((x, np.repeat(y.view, 2)) for x in spans), "muted", opacity=0.2)
    ]
    for name, power, colour in (
        ("Strongest path", fading.path_power, "fit"),
        ("Whole channel", fading.power, "trace"),
    ):
        if power is not None:
            curve = thinned(time_s, decibels(power))
            # No line crosses a pause.
            paused = np.diff(curve.x) > max(np.ptp(time_s) / 100, 5 * np.median(np.diff(time_s)))
            x, level_db = np.insert([curve.x, curve.y], 1 + np.flatnonzero(paused), np.nan, axis=1)
            layers.append(Lines(x, level_db, colour, name))
    return Drawing("", Scale("Time", "s", (time_s[0], time_s[-1])), y, layers)
