"""What an array will resolve, and what it will confuse."""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from chansounder import SPEED_OF_LIGHT, Aperture, Band, Diagnostic
from chansounder._internal import End, FloatArray
from chansounder.acquisition._campaign._campaign import Campaign
from chansounder.acquisition._campaign._plan import ScanPlan
from chansounder.acquisition._notes import warning

# The half-power width, times the wavenumber and the elements' RMS spread, is 1.61 for a filled
# line (0.886 wavelengths over its length) and 1.59 for a circle.
_BEAM_SPREAD = 1.6
# The sine of 5 deg. Nearer to the array's own line or plane, a wave is close to its mirror image.
_LEAST_BEHIND = 0.087
# A grating lobe's delays are wrong by a period from each element to the next. Over so many delay
# cells in all, it falls about 8 dB below the main lobe, like a circle's first side lobe.
_TELLING_CELLS = 3
# So many elements give a median spacing to a few per cent, and quicker than SciPy loads.
_SAMPLED = 256
Gaps = dict[str, FloatArray]


def angular_resolution_rad(end: End, band: Band) -> tuple[float, ...]:
    """The half-power width at broadside, along each of its dimensions; for a circle, in azimuth."""
    if end.layout is not None:
        spreads_m = np.std(end.position_m @ end.layout.axes.T, axis=0).tolist()
    else:
        spreads_m = [(end.circle_radius_m or 0) / math.sqrt(2)]
    wavenumber = 2 * math.pi * band.centre_hz / SPEED_OF_LIGHT
    return tuple(min(_BEAM_SPREAD / (wavenumber * s), math.pi) for s in spreads_m if s)


def element_spacing_m(end: End, gaps_m: Gaps) -> float | None:
    """A grid's widest step; for scattered elements, the usual distance to the nearest other."""
    if end.circle_radius_m:
        return 2 * math.pi * end.circle_radius_m / len(np.unique(end.azimuth_rad))
    if end.layout is None or len(places_m := np.unique(end.position_m, axis=0)) < 2:
        return None
    sampled_m = places_m[:: 1 + len(places_m) // _SAMPLED]
    distances_m = (np.linalg.norm(places_m - place_m, axis=1) for place_m in sampled_m)
    nearest_m = float(np.median([distance_m[distance_m > 0].min() for distance_m in distances_m]))
    return max([nearest_m, *(float(np.median(gaps)) for gaps in gaps_m.values())])


def spacing_warnings(end: End, gaps_m: Gaps, band: Band, whose: str) -> Iterator[Diagnostic]:
    """`whose` is "the" or "the far"."""

    def width_hz(elements: float) -> float:
        """The bandwidth that tells the grating lobes of so many elements in a row apart."""
        return _TELLING_CELLS * band.centre_hz / elements

    def or_band(elements: float) -> str:
        fits = width_hz(elements) < band.centre_hz / 2
        return f", or a band of {width_hz(elements) / 1e9:.2g} GHz" if fits else ""

    wavelength_m, spacing_m = SPEED_OF_LIGHT / band.stop_hz, element_spacing_m(end, gaps_m) or 0
    about = partial(warning, band=band.name, whose=whose, half_mm=500 * wavelength_m)
    on_circle = 2 * math.pi * (end.circle_radius_m or 0) / (spacing_m or 1)
    if on_circle and spacing_m > wavelength_m / 2 and band.bandwidth_hz < width_hz(on_circle):
        needed = math.ceil(2 * on_circle * spacing_m / wavelength_m)
        spacing, half = (f"{1e3 * m:.{1 + (m < 1e-3)}f} mm" for m in (spacing_m, wavelength_m / 2))
        wider = or_band(on_circle)
        yield about("grating-lobes", spacing=spacing, half=half, elements=needed, or_band=wider)
    if end.layout is None or not spacing_m:
        return
    length_m = float(np.linalg.norm(np.ptp(end.position_m, axis=0)))
    if length_m < wavelength_m / 2:
        yield about("array-too-short", length_mm=1000 * length_m)
    # Along a stage whose stops have a common step, some waves look exactly alike.
    steps_m = {name: gaps.min() for name, gaps in gaps_m.items()}
    coarse = {name: step_m for name, step_m in steps_m.items() if step_m > wavelength_m / 2}
    for name, step_m in coarse.items():
        if band.bandwidth_hz < width_hz(stops := 1 + gaps_m[name].sum() / step_m):
            clear_deg = math.degrees(math.asin(max(wavelength_m / step_m - 1, 0)))
            which = (
                f"over {clear_deg:.0f} deg from broadside" if clear_deg else "from any direction"
            )
            stage = {"instrument": name, "step_mm": 1000 * step_m}
            yield about("grating-lobes/stage", **stage, which=which, or_band=or_band(stops))
    is_narrow = band.bandwidth_hz < width_hz(1 + length_m / spacing_m)
    if not coarse and spacing_m > wavelength_m / 2 and is_narrow:
        level_db = -10 * math.log10(end.layout.elements)
        yield about("sparse-array", spacing_mm=1000 * spacing_m, level_db=level_db)


def size_warnings(aperture: Aperture) -> Iterator[Diagnostic]:
    for end, name in zip(aperture.ends, ("scanned", "far"), strict=False):
        if aperture.ends[1:] and end.layout and end.layout.elements < end.layout.fewest_elements:
            yield warning("array-too-short/elements", end=name, elements=end.layout.fewest_elements)


def mirror_warnings(campaign: Campaign) -> Iterator[Diagnostic]:
    """For a side that was named, or that a beam faces. Any other follows the coordinates."""
    band, commanded = campaign.bands[0].name, campaign.plan.commanded
    usual = Aperture.of(campaign.geometry(band), commanded)
    for part, (name, _, place) in zip(("near", "far"), campaign.settings.ends, strict=True):
        layout = getattr(usual, part).layout
        if layout is None or layout.side is None or not layout.tells_azimuth:
            continue
        sights = {p: p.line_of_sight(name) for p in campaign.positions}
        behind = [
            p for p, s in sights.items() if s is not None and s @ layout.side < -_LEAST_BEHIND
        ]
        there = behind and Aperture.of(campaign.geometry(band, behind[0]), commanded, behind[0])
        if there and getattr(there, part).layout.side @ layout.side > 0:
            names = [position.name for position in behind]
            yield warning("far-end-mirrored", positions=names, table=".".join(map(str, place)))


def ambiguity(aperture: Aperture) -> str:
    level = "A level circle cannot tell a wave from above from one from below."
    near, far = (
        end.layout.ambiguity if end.layout else level if end.confuses_up_and_down else ""
        for end in (aperture.near, aperture.far)
    )
    return f"{near} At the far end: {far}".strip() if far else near


def stage_gaps_m(plan: ScanPlan, far: bool) -> Gaps:
    """Between the distinct stops of each of that end's stages, unless its ports fill them."""
    if plan.ports[plan.scan.far_end if far else plan.scan.end][0].element_m is not None:
        return {}
    role = "far_element_m" if far else "element_m"
    stops = zip(plan.axes, plan.targets.T, strict=True)
    gaps = {a.instrument: np.diff(np.unique(mm)) / 1000 for a, mm in stops if a.role == role}
    return {name: gaps_m for name, gaps_m in gaps.items() if len(gaps_m)}
