"""Path loss against distance, with the close-in and floating-intercept fits."""

from collections.abc import Iterator, Sequence
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from chansounder._internal import free_space_loss_db
from chansounder.processing.analysis._drawing import Dots, Drawing, Layer, Lines, Scale
from chansounder.processing.analysis._session import WHOLE, Loss, SessionAnalysis, fit_across_bands
from chansounder.processing.reports._document import _blocks as doc
from chansounder.processing.statistics import fit_path_loss, read_path_loss
from chansounder.processing.statistics._path_loss import LossLine

_DRAWN = {
    WHOLE: ("Distance", "Path loss"),
    "cluster.loss": ("Cluster path length", "Cluster loss"),
}
_CAPTION = "Loss against distance. Lines are the least-squares fits, where the points fix them."


def path_loss(analysis: SessionAnalysis) -> doc.Blocks:
    losses, bands = analysis.losses(), list(analysis.by_band)
    if not any(loss.fit.count > 1 for loss in losses):
        return
    views = ([x for x in losses if (x.key, x.band) == view] for view in product(_DRAWN, bands))
    scenarios = list(dict.fromkeys(loss.scenario for loss in losses))
    if panels := [_drawing(view, scenarios) for view in views if _worth_drawing(view)]:
        caption = _CAPTION
        if any(len(scan.paths) and scan.position.distance_m is None for scan in analysis.scans):
            caption += (
                " Without the antennas' coordinates, a distance is the first arrival's delay, "
                "and so includes any cable that was not calibrated out."
            )
        yield doc.Figure("path-loss", caption, panels, 3 if bands[2:] else 2, 61)
    main = [loss for loss in losses if loss.key == WHOLE]
    if any(loss.fit.count > 1 for loss in main):
        yield _table("path-loss", "Path loss", main)
    if rows := list(_across_bands(main)):
        caption = (
            "One law for all bands. With d in m and f in GHz, ABG: 10 alpha log10(d) + "
            "beta + 10 gamma log10(f). CIF: free space at 1 m + 10 n (1 + b (f - f0) / f0) "
            "log10(d)."
        )
        headers = ["Scenario", "Model", "Samples", "Parameter", "Value", "95% interval"]
        yield doc.Table("path-loss-across-bands", caption, [*headers, "Shadowing (dB)"], rows)
    if rest := [loss for loss in losses if loss.key != WHOLE]:
        title = "Losses of the paths only, and of clusters"
        yield doc.Folded(title, [_table("cluster-loss", title, rest)])


def loss_table_blocks(path: str | Path, frequency_hz: float, **reading: Any) -> list[doc.Shown]:
    """Fit a table of your own, as `pathloss` does, and show it as the report would.

    Args:
        path: As for `read_path_loss`.
        frequency_hz: The carrier.
        reading: Further arguments of `read_path_loss`.

    Returns:
        The figure, the table of the fits, and a note on each row that was left out.
    """
    rows = read_path_loss(path, **reading)
    fit = fit_path_loss(rows.distance_m, rows.loss_db, frequency_hz=frequency_hz)
    losses = [Loss(WHOLE, Path(path).stem, f"{frequency_hz / 1e9:g} GHz", frequency_hz, fit)]
    notes = [*fit.notes, *(f"Left out line {n}: {why}." for n, why in rows.left_out.items())]
    figure = doc.Figure("path-loss", _CAPTION, [_drawing(losses, [Path(path).stem])], row_mm=61)
    return [figure, _table("path-loss", "Path loss", losses), *map(doc.Note, notes)]


def _worth_drawing(losses: Sequence[Loss]) -> bool:
    """Links at more than one distance, or clusters that fix a slope."""
    if losses and losses[0].key != WHOLE:
        return any(_lines(loss) for loss in losses)
    distance_m = np.concatenate([[], *(loss.fit.distance_m for loss in losses)])
    return len(distance_m) > 1 and distance_m.max() > 1.02 * distance_m.min()


def _lines(loss: Loss) -> dict[str, LossLine]:
    """A cluster starts from the free-space loss only where its slope is not fixed."""
    lines = loss.fit.close_in if loss.key == WHOLE else None, loss.fit.line
    return {line.form.capitalize(): line for line in lines if line}


def _across_bands(losses: Sequence[Loss]) -> Iterator[list[doc.Cell]]:
    for scenario, fit in fit_across_bands(losses).items():
        laws = {"ABG": fit.abg, f"CIF, f0 = {fit.reference_hz / 1e9:.4g} GHz": fit.cif}
        for model, law in ((model, law) for model, law in laws.items() if law):
            for name, value in law.values.items():
                fitted = value, doc.interval(law.intervals[name]), law.sigma_db
                yield [scenario or None, model, fit.count, name.replace("_db", " (dB)"), *fitted]


def _drawing(losses: Sequence[Loss], scenarios: Sequence[str]) -> Drawing:
    distance_m = np.concatenate([loss.fit.distance_m for loss in losses])
    view_m, layers = np.array([distance_m.min() / 1.08, distance_m.max() * 1.08]), list[Layer]()
    if frequency_hz := losses[0].frequency_hz:
        layers.append(
            Lines(
                view_m, free_space_loss_db(view_m, frequency_hz), "muted", "Free space", style=":"
            )
        )
    for loss in losses:
        fit, crowded, shade = loss.fit, loss.fit.count > 100, scenarios.index(loss.scenario)
        looks: dict[str, Any] = {"size": 2, "opacity": 0.5} if crowded else {"hollow": True}
        name = loss.scenario or "Measured" if loss.key == WHOLE or not crowded else ""
        layers.append(Dots(fit.distance_m, fit.loss_db, shade, name, **looks))
        for name, line in _lines(loss).items():
            ends_m = np.array([fit.distance_m.min(), fit.distance_m.max()])
            style: Any = "-" if name == "Close-in" else "--"
            layers.append(Lines(ends_m, line.loss_db(ends_m), shade, style=style, width=1.2))
            layers.append(Lines([], [], "text", name, style=style))
    x, y = _DRAWN[losses[0].key]
    return Drawing(losses[0].band, Scale(x, "m", tuple(view_m), log=True), Scale(y, "dB"), layers)


def _table(name: str, subject: str, losses: Sequence[Loss]) -> doc.Table:
    rows: list[list[doc.Cell]] = []
    for loss in losses:
        fit = loss.fit
        start: list[doc.Cell] = [loss.scenario or None, loss.band, fit.label, fit.count]
        lines = {"Close-in": fit.close_in, "Floating": fit.floating_intercept}
        for model, line in lines.items():
            if line is not None:
                fitted = line.intercept_db, line.exponent, doc.interval(line.exponent_interval)
                rows.append([*start, model, *fitted, line.sigma_db, doc.p_cell(line.p_value)])
        if not all(lines.values()):
            rows.append([*start, fit.note, *[None] * 5])
    headers = ["Scenario", "Band", "Quantity", "Samples", "Model", "Intercept (dB)", "n"]
    headers += ["95% interval of n", "Shadowing (dB)", "KS p"]
    caption = f"{subject}: intercept + 10 n log10(d / 1 m), and the RMS of the shadowing about it."
    return doc.Table(name, caption, headers, rows, {"Shadowing (dB)": ".2f"})
