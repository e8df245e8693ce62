"""Print the comparisons on the two pages about Tan's thesis, and draw their figures.

Name parts to run only those: office, basement, wideband, directional, beams.
"""

import io
import sys
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image

from chansounder import (
    Antenna,
    Aperture,
    Band,
    GaussianPattern,
    Geometry,
    PathTable,
    Pointing,
    Position,
    synthesize,
)
from chansounder.processing import stationarity
from chansounder.processing.analysis import Dots, Drawing, Lines, Scale, path_plane
from chansounder.processing.analysis._stationarity import Regions
from chansounder.processing.clustering._moments import rms_spread
from chansounder.processing.models import generate_paths, load_model
from chansounder.processing.models.nonstationary import connection_ratios, fit_nakagami
from chansounder.processing.raytracing import Room, trace_paths
from chansounder.processing.reports import Figure
from chansounder.processing.reports._document._figures import render
from chansounder.processing.reports._sections import _stationarity_panels as plots
from chansounder.processing.spectra import impulse_responses
from chansounder.processing.stationarity._classes import relative_levels
from chansounder.storage import Scan

IMAGES = Path(__file__).resolve().parents[1] / "images"
OFFICE_BAND = Band("60 GHz", 59e9, 61e9, 401)
HORN = Geometry("horn", antenna=Antenna(pattern=GaussianPattern(np.radians(10))))
TURN = np.radians(np.arange(0, 360, 5))


def save(name: str, panels: Iterable[Drawing], row_mm: float = 59) -> None:
    picture = Image.open(io.BytesIO(render(Figure(name, "", list(panels), 2, row_mm)).png))
    picture.convert("RGB").quantize(64).save(IMAGES / f"{name}.png", optimize=True)


def say(what: str, values: Any, digits: int = 3) -> None:
    print(f"{what}: {np.round(values, digits)}")


def changed(name: str, **keys: Any) -> Any:
    return load_model(name).model_copy(update=keys)


def positions_of(paths: PathTable) -> list[PathTable]:
    return [paths[rows] for *_, rows in paths.scan_rows()]


def sounded(paths: PathTable, band: Band, geometry: Geometry, pointing: Pointing) -> Scan:
    s21 = synthesize(paths, band.frequency_hz, geometry, pointing)
    noise = np.random.default_rng(0).normal(size=(*s21.shape, 2)) @ [1, 1j]
    s21 += noise * np.abs(s21).max() * 1e-3
    return Scan(frequency_hz=band.frequency_hz, s21=s21, pointing=pointing, geometry=geometry)


def office() -> None:
    """The thesis's horn scan, of an empty traced room of the `horn-sphere` preset's size."""
    position = Position("office", rx_m=(2.1, 3.1, 1.6), tx_m=(6.1, 3.1, 1.6))
    paths = trace_paths(Room.box((7.2, 7.2, 3.0)), [position], frequency_hz=60e9)
    grid = np.meshgrid(TURN, np.radians(np.arange(-60, 61, 5)))
    scan = sounded(paths, OFFICE_BAND, HORN, Pointing(grid[0].ravel(), grid[1].ravel()))
    statistics = stationarity.direction_statistics(scan)
    classes = stationarity.classify_directions(statistics, levels=relative_levels(position))
    say("office: limiting distribution", classes.chain.limiting_distribution)
    say("published: limiting distribution", [0.1810, 0.3746, 0.4444], 4)
    say("published: regions in deg and in sr, least and most", [5, 75, 0.023, 3.62])
    turn, sphere = {}, {}
    for name, normalise in (("Region", False), ("Shape region", True)):
        turn[name] = Regions.of(stationarity.azimuth_regions(scan, normalise=normalise))
        sphere = Regions.of(stationarity.solid_angle_regions(scan, normalise=normalise))
        for unit, sizes in (("deg", np.degrees(turn[name].size)), ("sr", sphere.size)):
            say(f"office: {name} in {unit}, least and most", np.nanpercentile(sizes, [0, 100]))
    level = np.flatnonzero(statistics.pointing.elevation_rad == 0)
    save("stationarity-turn", plots.turn(statistics, level, classes.state, turn), 46)
    save("stationarity-sphere", plots.sphere(statistics, sphere), 46)


def basement() -> None:
    """The thesis's first 16 array elements, in 20 channels of each wideband model."""
    regions: dict[str, dict[str, list[Any]]] = {"frequency": {}, "array": {}}
    say("published: regions in MHz at 0.5 and 0.8, both bands", [18.69, 2.67, 638.13, 285.29])
    say("published: largest difference between sub-bands, both bands", [0.2, 0.067])
    curves = {}
    for name, model in (
        ("2-4 GHz", changed("tan-wideband-3ghz")),
        ("28-30 GHz", changed("tan-wideband-29ghz")),
    ):
        arc, array = Pointing(np.radians(np.arange(128) / 2)), Geometry("uca", 0.5)
        sizes, differences = [], []
        for paths in positions_of(generate_paths(model, count=20)):
            scan = sounded(paths, model.band(750), array, arc)
            found = stationarity.frequency_regions(scan)
            sizes.append([found.size(level)[0] / 1e6 for level in (0.5, 0.8)])
            regions["frequency"].setdefault(name, []).append(Regions.of(found))
            regions["array"].setdefault(name, []).append(
                Regions.of(stationarity.space_regions(scan))
            )
            curves[name] = stationarity.frequency_correlation(
                scan.select(slice(16)), sub_bands=model.sub_bands
            )
            differences.append(curves[name].largest_difference)
        say(f"{name}: median region in MHz at 0.5 and 0.8", np.median(sizes, axis=0), 1)
        say(f"{name}: median largest difference between sub-bands", np.median(differences))
    save("stationarity-regions", plots.levels(regions))
    save("stationarity-correlation", map(plots.correlation, curves, curves.values()))


def sub_band_responses(paths: PathTable, model: Any) -> dict[str, NDArray[Any]]:
    """Three readings of a sub-band's impulse response, each sub-bands by delay bins."""
    band, count = model.band(750), model.sub_bands
    whole = sounded(paths, band, Geometry(), Pointing(np.zeros(1)))
    parts = (
        replace(whole, frequency_hz=frequency_hz, s21=s21)
        for frequency_hz, s21 in zip(
            np.split(whole.frequency_hz, count), np.hsplit(whole.s21, count), strict=True
        )
    )
    responses = np.vstack(
        [impulse_responses(part, window="none", oversample=1).response for part in parts]
    )
    edges_s = np.arange(responses.shape[1] + 1) * count / band.bandwidth_hz
    binned = [
        np.histogram(paths.delay_s, edges_s, weights=paths.power * (paths.from_hz == low))[0]
        for low in np.unique(paths.from_hz)
    ]
    return {"binned power": np.array(binned), "magnitude": np.abs(responses), "complex": responses}


def wideband() -> None:
    """The thesis correlates one channel's sub-bands, and does not say what of them.

    It cannot be the complex responses, whose phases are independent. Its range lies within our
    spread for binned powers, which is how it builds its other impulse responses.
    """
    say("published sub-band correlation, least and most", [0.785, 0.8545], 4)
    model = changed("tan-wideband-29ghz")
    readings = [
        sub_band_responses(p, model) for p in positions_of(generate_paths(model, count=300))
    ]
    for name in readings[0]:
        pairs = [np.abs(np.corrcoef(reading[name])[np.triu_indices(3, 1)]) for reading in readings]
        say(f"sub-band correlation of {name}, 5, 50 and 95%", np.percentile(pairs, [5, 50, 95]))
    for clusters in (20, 60):
        drawn = generate_paths(model.model_copy(update={"clusters": clusters}), count=1000)
        fading = fit_nakagami(drawn, band=model.band(750))
        early = fading.delay_s < 60e-9
        say(
            f"Nakagami m within 60 ns, {clusters} clusters",
            np.percentile(fading.m[early], [5, 50, 95]),
        )

    layers = []
    for row, power in enumerate(readings[0]["binned power"]):
        level_db = 10 * np.log10(np.where(power > 0, power / power.sum(), np.nan))
        layers.append(Lines(1.5 * np.arange(len(power)), level_db, row, f"Sub-band {row + 1}"))
    profiles = Drawing("", Scale("Delay", "ns", (0, 150)), Scale("Power", "dB", (-45, 0)), layers)
    save("model-wideband", [profiles, plots.nakagami(fading)])


def spreads_ns(model: Any, count: int, state: str | None = None) -> NDArray[Any]:
    tables = positions_of(generate_paths(model, count=count))
    kept = (p for p in tables if state in (None, p.extra["state"][0]))
    return np.array([rms_spread(paths.delay_s, paths.power) * 1e9 for paths in kept])


def directional() -> None:
    say("published omni spread in ns, measured and simulated", [6.89, 6.75])
    say("published NLoS delay spread in ns, about", [5, 10])
    omni = changed("tan-angular-omni")
    for gain_db in (-16, 0, -32):
        for rule in ("exact", "printed"):
            los = omni.los.model_copy(update={"ratio_rule": rule})
            nlos = omni.nlos.model_copy(update={"ratio_rule": rule, "gain_db": gain_db})
            found = spreads_ns(omni.model_copy(update={"los": los, "nlos": nlos}), 500)
            say(
                f"omni spread, NLoS at {gain_db} dB, {rule}: mean, std",
                [found.mean(), found.std()],
                2,
            )
    paths = generate_paths(load_model("tan-angular"), count=1)
    markov = {state: spreads_ns(changed("tan-markov"), 2000, state) for state in ("los", "nlos")}
    for state, values in markov.items():
        say(f"Markov {state} delay spread, quartiles", np.percentile(values, [25, 50, 75]), 1)

    turn = path_plane(paths, Aperture.of(Geometry()), " of tan-angular")
    cdf = plots.spreads({state: (np.empty(0), values) for state, values in markov.items()})
    save("model-directional", [turn, replace(cdf, title="tan-markov")])


def beams() -> None:
    """Our connection ratios beside the published ones, which do not come out.

    The blocker's placement agrees: it leaves the direct line clear 68.4% of the time, and 64.5%
    when dislocated. Dividing the published LoS ratios by those shares leaves one curve for both,
    the thesis's chance that two beams are aligned: 28, 37 and 49% at 1, 5 and 20 deg. That is
    Phi(t / 7.07 deg) / 2 for a tolerance t, where both beams within t of the line give 0.6, 14.7
    and 91.6%. A test on the size of a miss runs from 0 to 1. Only tests on signed angles run from a
    quarter to a half, such as one on the sign of the beams' difference and one on their mean, whose
    deviation is 7.07 deg.

    Section 6.4 leaves three things undefined: that inequality; the line that a miss counts from,
    which must be each end's own centre of swing, since the curve ignores the shift; and the part of
    the blocker that a beam must hit. The NLoS ratios grow as for a point target, but that gives us
    0.22 and 3.10% at 1 and 5 deg. The published trends hold at 5 deg: a shift lowers both ratios, a
    longer blocker trades LoS for NLoS, and synchronisation makes no difference.
    """
    published = {
        "tan-beams": ([18.92, 25.48, 33.79], [0.025, 1.66, 18.83]),
        "tan-beams-dislocated": ([17.93, 23.65, 31.74], [0.025, 0.84, 11.7]),
    }
    for name in published:
        say(f"{name}, published: LoS, NLoS in %", np.hstack(published[name]))
        for keys in ({}, {"timing_offset": 0.5}, {"blocker_m": 0}):
            ratios = connection_ratios(changed(name, **keys), np.radians([1, 5, 20]))
            say(f"{name} {keys}: LoS, NLoS in %", 100 * np.hstack([ratios.los, ratios.nlos]), 2)

    panels = []
    for name, (los, nlos) in published.items():
        ours = plots.ratios(connection_ratios(changed(name)))
        theirs = Dots([1, 5, 20] * 2, los + nlos, [0] * 3 + [1] * 3, "Published", symbol="s")
        y = ours.y.over(-2, 70)
        panels.append(Drawing(name, ours.x, y, [*ours.layers, theirs]))
    save("model-beams", panels)


if __name__ == "__main__":
    for part in (office, basement, wideband, directional, beams):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()
