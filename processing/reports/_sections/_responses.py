"""Impulse responses and spectra: a few scans in full, and all of them in small."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from chansounder._internal import counted, power_to_db
from chansounder.processing.analysis import Dots, Drawing, Lines, Scale, Words
from chansounder.processing.analysis._drawing import DELAY, POWER, Layer, Span
from chansounder.processing.analysis._pictures import _shapes as shapes
from chansounder.processing.analysis._pictures._paths import with_paths
from chansounder.processing.analysis._pictures._rows import Rows
from chansounder.processing.analysis._pictures._scan import UNEVEN_NOISE, FitPictures
from chansounder.processing.analysis._scan import (
    ScanResult,
    path_keys,
    position_names,
    scan_title,
    stored,
)
from chansounder.processing.analysis._session import SessionAnalysis
from chansounder.processing.reports._document import _blocks as doc
from chansounder.processing.reports._sections._route import by_name

_PROFILE_LOOKS: dict[str, dict[str, Any]] = {
    "Measured": {"width": 2.2, "opacity": 0.45},
    "Reconstructed": {"colour": "fit", "width": 0.8},
    "Residual": {"colour": "text", "width": 0.5},
    "Leakage": {"colour": 3, "width": 0.8},
}
_HANN_CELLS = 1.5  # The width over which the window gathers diffuse power.
_MOST_POINTS = 300  # Many more would fill the panel with speckle, and hide the other curves.
# Twelve rows of five fill a printed page.
_TILES_PER_FIGURE = 60
_TILE_SHAPE, _TILE_GAP = (120, 200), 4
# An array's side lobes hide what is weaker.
_SHOWN_DB = 35


def responses(analysis: SessionAnalysis) -> doc.Blocks:
    chosen, scans = analysis.detailed, analysis.scans
    if len(chosen) < len(scans) and analysis.chosen is None:
        text = f"Shown in full: {', '.join(position_names(chosen))}."
        if chosen[0].method and not analysis.settings.get("detail"):
            text += " They include the first position, and the worst fitted of the rest."
        yield f"{text} Choose others with --detail POSITION."
    for index, scan in enumerate(chosen):
        figures = scan_figures(scan, stored(scan, FitPictures) or FitPictures())
        yield from doc.folded(f"The same for {scan_title(scan)}", figures, index)
    routes = {band: [s for s in own if s.profile] for band, own in analysis.by_band.items()}
    if panels := [_route(own) for own in routes.values() if len(own) > 2]:
        caption = "Every delay profile. The positions are in the campaign's order."
        yield doc.Figure("delay-profiles", caption, panels, 3, 61, doc.PAGE_MM)
    for band, own in routes.items() if len(chosen) < len(scans) else ():
        title = f"Every angle-delay spectrum in {band}"
        yield from doc.folded(title, _contact_sheets(band, own), len(scans) > doc.OPEN_ROWS)


def scan_figures(scan: ScanResult, found: FitPictures) -> doc.Blocks:
    stem, title, leaks = scan_title(scan, "_"), scan_title(scan), "Leakage" in found.profiles
    if found.sweeps:
        panels, caption = [_profiles(scan, found, found.sweeps.x)], "the"
        if scan.summary.sweeps_done > 1:
            panels.insert(0, found.sweeps)
            beams = any(end.resolves_by == "beam" for end in scan.aperture.ends)
            mean = "omnidirectional" if beams else "mean"
            caption = f"the impulse responses, concatenated, and their {mean}"
        caption += (
            " delay profile (Hann window), with its reconstruction from "
            f"{counted(len(scan.paths), 'path')} and what that leaves."
        )
        caption += "" if scan.paths.time_s is None else " Each window in time has its own paths."
        caption += " Leakage is taken out, and drawn apart." if leaks else ""
        caption += "" if scan.weights is None else f" {UNEVEN_NOISE}"
        caption = f"Responses of {title}: {caption}"
        yield doc.Figure(f"responses_{stem}", caption, panels, 2, 66, doc.PAGE_MM)
    if found.spectra:
        by_phase = scan.aperture.resolves_by_phase
        kind = "Bartlett spectrum" if by_phase else "strongest power at each azimuth"
        caption = (
            f"Spectra of {title}: the {kind} against delay, for the measurement, the paths alone, "
            f"and their difference. The paths hold {scan.explained:.1%} of the power"
            f"{', leakage included' if leaks else ''}. {found.caption}"
        )
        measured, _, left = (own.picture.peak for own in found.spectra.values() if own.picture)
        panels = [replace(own, title=name) for name, own in found.spectra.items()]
        panels[-1] = replace(panels[-1], title=f"Residual (peak {measured - left:.0f} dB down)")
        yield doc.Figure(f"angle-delay_{stem}", caption, panels, row_mm=63)
    if found.departures:
        caption = f"The far end of {title}: the measured power against delay and its angle."
        yield doc.Figure(f"departures_{stem}", caption, [_ringed(found.departures, scan)])
    if panels := [replace(own, title="") for own in found.received]:
        name, caption = "frequency", "the mean power against frequency."
        if panels[0].polar:
            name, caption = "directions", "the band's mean against direction, without leakage."
            (curve,) = panels[0].layers
            panels[0] = replace(panels[0], layers=[curve, Dots(curve.x, curve.y, size=2.5)])
        elif panels[0].x.unit == "mm":
            name, caption = "array", "that of each element, at its place from their centroid."
            if panels[1:]:
                panels[1] = _ringed(panels[1], scan)
                caption += " Right: each direction at its strongest delay, with the paths."
        yield doc.Figure(f"{name}_{stem}", f"Power at {title}: {caption}", panels, row_mm=66)


def _ringed(drawing: Drawing, scan: ScanResult) -> Drawing:
    power_db = scan.paths.power_db
    rows = np.flatnonzero(power_db > power_db.max(initial=-np.inf) - _SHOWN_DB)
    return with_paths(drawing, scan.paths[rows], path_keys(scan, rows))


def _profiles(scan: ScanResult, found: FitPictures, x: Scale) -> Drawing:
    assert scan.profile
    noise_db, paths, layers = scan.profile.noise_db, scan.paths, list[Layer]()
    for name, curve in found.profiles.items():
        layers.append(replace(curve, label=name, **_PROFILE_LOOKS[name]))
        width = np.count_nonzero((x.view[0] <= curve.x) & (curve.x <= x.view[1])) // _MOST_POINTS
        if name == "Residual" and width > 2:
            power = np.convolve(10 ** (curve.y / 10), np.ones(width) / width, "same")
            layers[-1] = replace(layers[-1], y=power_to_db(power), label="Residual, smoothed")
    layers.append(Lines(x.view, [noise_db] * 2, "text", "Noise floor", style=":"))
    if (tail := scan.diffuse) is not None:
        late_ns = np.linspace(tail.onset_s * 1e9, x.view[1])
        share = _HANN_CELLS / (np.ptp(scan.summary.frequency_hz) * tail.decay_s)
        fall = np.exp(-np.maximum(late_ns * 1e-9 - tail.onset_s, 0) / tail.decay_s)
        level = 10 ** (tail.power_db / 10) * share * fall + 10 ** (noise_db / 10)
        layers.append(Lines(late_ns, power_to_db(level), "good", "Diffuse tail", style="--"))
    keys = path_keys(scan)
    layers.append(Dots(x.place(paths), paths.power_db, "text", "Paths", size=2.5, keys=keys))
    top_db = max([*(curve.y.max() for curve in found.profiles.values()), *paths.power_db])
    bottom_db = max(min([noise_db, *paths.power_db]) - 6, top_db - 80)
    return Drawing("", x, POWER.over(bottom_db, top_db + 3), layers)


def _common_span(spans: Sequence[Span]) -> Span:
    """One stray late path should not squeeze every other position."""
    return min(low for low, _ in spans), float(np.percentile([high for _, high in spans], 90))


def _route(scans: Sequence[ScanResult]) -> Drawing:
    profiles, cells = [scan.profile for scan in scans if scan.profile], []
    view_ns = _common_span([shapes.profile_shape(profile).span_ns for profile in profiles])
    for profile in profiles:
        held_ns = 1e9 * profile.delay_s[1] * np.array([-0.5, len(profile.power) - 0.5])
        cells.append(shapes.rebinned(profile.power[None], tuple(held_ns), view_ns, _MOST_POINTS)[0])
    rows, power = Rows.in_order(len(profiles)), np.array(cells)
    drawing = rows.drawing(rows.cells(power), view_ns, view_ns, shapes.colour_levels(power))
    return replace(drawing, title=scans[0].band, y=by_name(position_names(scans)))


def _contact_sheets(band: str, scans: Sequence[ScanResult]) -> doc.Blocks:
    held = ((scan.position.name, stored(scan, FitPictures)) for scan in scans)
    spectra = [replace(f.spectra["Measured"], title=name) for name, f in held if f and f.spectra]
    spectra = [own for own in spectra if own.y.column == spectra[0].y.column]
    if len(spectra) < 2:
        return
    x = DELAY.over(*_common_span([own.x.view for own in spectra]))
    y = spectra[0].y.over(*np.percentile([own.y.view for own in spectra], [0, 100]))
    for start in range(0, len(spectra), _TILES_PER_FIGURE):
        page = spectra[start : start + _TILES_PER_FIGURE]
        columns = 2 if len(page) in (2, 4) else 3 if len(page) <= 9 else 5
        caption = f"Every spectrum in {band}: each position's, relative to its own peak."
        row_mm = 5 + 94 / columns * -(-len(page) // columns)
        panels = [_tiled(page, x, y, columns)]
        yield doc.Figure(f"angle-delay-all_{band}", caption, panels, 1, row_mm, doc.PAGE_MM)


def _tiled(spectra: Sequence[Drawing], x: Scale, y: Scale, columns: int) -> Drawing:
    """All tiles go into one picture, since a set of axes for each would take seconds."""
    rows, names = -(-len(spectra) // columns), []
    (height, width), (up, across) = _TILE_SHAPE, np.add(_TILE_SHAPE, _TILE_GAP)
    sheet = np.full((rows * up - _TILE_GAP, columns * across - _TILE_GAP), np.nan, np.float32)
    for index, own in enumerate(spectra):
        assert own.picture is not None
        bottom, left = (rows - 1 - index // columns) * up, index % columns * across
        tile = shapes.resampled(own.picture, x.view, y.view, _TILE_SHAPE)
        level_db = np.where(tile.shades == 1, -_SHOWN_DB, tile.values - tile.peak)
        # Beyond a scan's own delays there is nothing strong enough to show.
        level_db[:, ~tile.shades.any(axis=0)] = -_SHOWN_DB
        sheet[bottom : bottom + height, left : left + width] = level_db
        names.append(Words(left + width, bottom + height, "#ffffff", text=own.title, side=(-1, -1)))
    x, y = _repeated(x, width, columns), _repeated(y, height, rows)
    picture = shapes.shaded(sheet, (-_SHOWN_DB, 0), x.view, y.view, Scale("Relative power", "dB"))
    return Drawing("", x, y, names, picture=picture)


def _repeated(scale: Scale, size: int, count: int) -> Scale:
    """In pixels, with its labels on each tile, and clear of the next tile's first."""
    low, high = scale.view
    ticks = scale.ticks((low, high - 0.1 * (high - low)), 1)
    labels = tuple(
        (tile * (size + _TILE_GAP) + size * (place - low) / (high - low), text)
        for tile in range(count)
        for place, text in ticks[:: 2 if len(ticks) > 3 else 1]
    )
    return Scale(scale.name, scale.unit, (0, count * (size + _TILE_GAP) - _TILE_GAP), labels=labels)
