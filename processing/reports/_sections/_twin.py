"""The report's tuned room: its materials and files, its test, and its map."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import tomlkit

from chansounder import Band, InputError, Position
from chansounder.processing.analysis._drawing import Dots, Drawing, Lines, Scale
from chansounder.processing.analysis._pictures._paths import room_layers
from chansounder.processing.analysis._pictures._shapes import shaded
from chansounder.processing.analysis._scan import ScanResult
from chansounder.processing.analysis._scan_figures import QUANTITIES
from chansounder.processing.analysis._twin import STRONG_DB, foretold, rms
from chansounder.processing.raytracing import (
    Comparison,
    FloorMap,
    MaterialFit,
    Room,
    fit_materials,
    floor_map,
    room_files,
    scene_files,
)
from chansounder.processing.reports._document import _blocks as doc
from chansounder.processing.reports._sections._route import by_name
from chansounder.storage._internal import safe_file_name

_CONSTANTS = {
    "permittivity": "Permittivity",
    "conductivity_s_per_m": "Conductivity (S/m)",
    "conductivity_exponent": "Conductivity's exponent",
    "scattering_coefficient": "Scattering coefficient",
}
_FORETOLD = ("loss_db", "delay_spread_s", "azimuth_spread_rad", "departure_spread_rad")
_STRONG = "Strong paths' power (dB)"
_ROOMS = ("Untuned", "Tuned")
# A calibration and two antennas' data sheets are together good to about this.
_NOTABLE_OFFSET_DB = 2.0


def twin(room: Room, pairs: Mapping[ScanResult, Comparison]) -> doc.Blocks:
    positions = tuple({c.position.name: c.position for c in pairs.values()}.values())
    try:
        fit = fit_materials(room, pairs.values(), cross_validate=True)
        frequency_hz = room.frequency_hz or fit.frequency_hz
        tuned = replace(fit.room, positions=room.positions or positions, frequency_hz=frequency_hz)
        files = room_files(tuned, "tuned-room")
    except InputError as error:
        yield doc.Note(f"The room was not tuned. {error}")
        return
    yield from _materials(fit)
    files |= scene_files(tuned, fit.frequency_hz, "tuned-scene")
    files |= {f"materials-{safe_file_name(band)}.toml": _tables(tuned) for band in fit.offsets_db}
    for name, content in files.items():
        yield doc.File(f"raytracing/{name}", partial(Path.write_bytes, data=content))
    yield from _test(fit, [*pairs])
    yield from _map(tuned, positions, next(iter(pairs.values())).band)


def _map(tuned: Room, positions: Sequence[Position], band: Band) -> doc.Blocks:
    try:
        found = floor_map(tuned, positions, band.centre_hz)
    except InputError as error:
        yield doc.Note(f"The floor was not mapped. {error}")
        return
    caption = (
        f"The tuned room's map: what it foretells for isotropic antennas in band {band.name}, with "
        f"one at the triangle and the other {np.median(found.visited_m[:, 2]):.2f} m high. Dots "
        "were measured. The largest 3% of the values lie beyond the colours."
    )
    layers = {"Path loss (dB)": found.loss_db, "Delay spread (ns)": found.delay_spread_s * 1e9}
    panels = [_map_panel(tuned, found, *layer) for layer in layers.items()]
    yield doc.Figure("raytracing-map", caption, panels, 2, 66)
    x_m, y_m = np.meshgrid(found.x_m, found.y_m)
    columns = {name: v.ravel() for name, v in ({"x (m)": x_m, "y (m)": y_m} | layers).items()}
    yield doc.Folded(
        "The map's values", [doc.table("raytracing-map", "The map's values.", columns)]
    )


def _tables(room: Room) -> bytes:
    tables = {
        name: {key: v for key, v in asdict(material).items() if key != "name" and v is not None}
        for name, material in room.materials.items()
    }
    heading = "# Put these in place of the room file's own [materials] tables, and set "
    heading += f"scattering = {str(room.settings.scattering).lower()}.\n\n"
    return (heading + tomlkit.dumps({"materials": tables})).encode()


def _materials(fit: MaterialFit) -> doc.Blocks:
    yield (
        f"The materials were tuned to {fit.paths} matched paths and the dense multipath, which "
        f"takes those paths' RMS power error from {fit.rms_before_db:.1f} to {fit.rms_after_db:.1f}"
        " dB. The tuned room is raytracing/tuned-room.toml, and for Sionna RT tuned-scene.xml."
    )
    for band, offset_db in fit.offsets_db.items():
        if abs(offset_db) > _NOTABLE_OFFSET_DB:
            yield doc.Note(
                f"All paths of band {band} are {offset_db:+.1f} dB off the room's. Check the "
                "calibration and the antennas' gains. The test below allows for this offset; the "
                "tuned room and its map do not have it."
            )
    headers = ["Material", "Constant", "Nominal", "Tuned", "From", "To"]
    rows = [
        (c.material, _CONSTANTS[c.name], c.nominal, c.value, *c.interval)
        for c in fit.constants
        if c.interval
    ]
    caption = (
        f"Tuned materials: the constants that the data fix, at {fit.frequency_hz / 1e9:.3g} GHz, "
        "with 95% intervals. These take the room's shape and its walls' thicknesses to be right."
    )
    table = doc.Table("raytracing-materials", caption, headers, rows, dict.fromkeys(headers, ".3g"))
    yield table if rows else doc.Note("The data fix no constant. Measure more positions.")
    vague = {
        heading: [c.material for c in fit.constants if c.name == name and not c.interval]
        for name, heading in _CONSTANTS.items()
    }
    if lists := [f"{heading}: {', '.join(names)}." for heading, names in vague.items() if names]:
        yield f"These stay nominal, since the data do not fix them. {' '.join(lists)}"


def _test(fit: MaterialFit, scans: Sequence[ScanResult]) -> doc.Blocks:
    if not fit.tests:
        yield doc.Note("The tuned room is untested. That takes a second position with matches.")
        return
    formats = dict.fromkeys(["Measured", *_ROOMS], ".2f")
    rows: list[dict[str, Any]] = []
    errors: dict[str, list[Any]] = {}
    for scan, both in ((scans[at], both) for at, both in fit.tests.items()):
        figures, shares, errors_db = zip(*(foretold(scan, found) for found in both), strict=True)
        columns: dict[str, Any] = {}
        for name in _FORETOLD:
            heading, unit, factor = QUANTITIES[name]
            measured = getattr(scan.figures.whole, name) if scan.figures else np.nan
            values = factor * np.array([measured, *(getattr(own, name) for own in figures)])
            errors.setdefault(f"{heading} ({unit})", []).append(values[1:] - values[0])
            columns |= {f"{heading} ({unit})": values} if np.isfinite(measured) else {}
        errors.setdefault(_STRONG, []).append(errors_db)
        columns["Strong paths matched (%)"] = np.append(np.nan, 100 * np.array(shares))
        columns[_STRONG] = np.append(np.nan, errors_db)
        where = {"Position": scan.position.name, "Band": scan.band}
        for heading, values in columns.items():
            rows.append(where | {"Quantity": heading} | dict(zip(formats, values, strict=True)))
    known = {name: np.array(e).T for name, e in errors.items() if np.isfinite(e).any()}
    totals = [(name, rms(untuned), rms(tuned)) for name, (untuned, tuned) in known.items()]
    caption = (
        f"The test: RMS errors over {len(fit.tests)} scans, each foretold by a room tuned without "
        f"its position. Strong paths are the measured ones within {STRONG_DB} dB of the strongest."
    )
    yield doc.Table("raytracing-test", caption, ["Quantity", *_ROOMS], totals, formats)
    if worse := [name for name, untuned, tuned in totals if tuned > 1.1 * untuned]:
        yield doc.Note(f"The untuned room foretells these better: {', '.join(worse)}.")
    names = [scans[at].position.name for at in fit.tests]
    panels = [_errors(names, *item) for item in known.items()]
    caption = "Errors in the test: foretold minus measured; for the strong paths, the RMS of it."
    yield doc.Figure("raytracing-test", caption, panels, 2, 46)
    caption = "Each scan in the test. For the strong paths' power, the RMS error."
    yield doc.Folded(
        "Every scan's test", [doc.table("raytracing-foretold", caption, rows, formats)]
    )


def _errors(names: Sequence[str], heading: str, errors: np.ndarray) -> Drawing:
    x, places = by_name(names), np.arange(len(names)) + 1
    untuned = Dots(places, errors[0], "muted", _ROOMS[0], hollow=True)
    tuned = Dots(places, errors[1], "fit", _ROOMS[1], size=4, keys=names)
    return Drawing(heading, x, Scale("Error"), [Lines(x.view, [0, 0], "text"), untuned, tuned])


def _map_panel(room: Room, found: FloorMap, heading: str, values: np.ndarray) -> Drawing:
    # A few cells inside furniture would otherwise take up the whole scale.
    low, high = np.nanpercentile(values, [0, 97])
    half_m = np.array([-0.5, 0.5]) * np.diff([*found.x_m, *found.y_m])[0]
    x, y = (
        Scale(n, "m", tuple(m[[0, -1]] + half_m))
        for n, m in zip("xy", (found.x_m, found.y_m), strict=True)
    )
    layers = [
        replace(room_layers(room)[-1], colour="#ffffff"),
        Dots(found.visited_m[:, 0], found.visited_m[:, 1], "fit", size=4),
        Dots(found.still_m[:1], found.still_m[1:2], "#ffffff", symbol="^", size=7),
    ]
    picture = shaded(values, (low, max(high, low + 1)), x.view, y.view, Scale(heading))
    return Drawing("", x, y, layers, picture=picture)
