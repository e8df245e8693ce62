"""What an array will resolve, and what it will confuse."""

import math
from collections.abc import Iterator

import numpy as np

from chansounder import SPEED_OF_LIGHT, Aperture, Band, Diagnostic
from chansounder._internal import FloatArray
from chansounder.acquisition._campaign._campaign import Campaign
from chansounder.acquisition._campaign._plan import ScanPlan
from chansounder.storage._internal import listed

# The half-power width, times the wavenumber and the elements' RMS spread, is 1.61 for a filled
# line (0.886 wavelengths over its length) and 1.59 for a circle.
_BEAM_SPREAD = 1.6
# The sine of 5 deg. Nearer to the array's own line or plane, a wave is close to its mirror image.
_LEAST_BEHIND = 0.087


def angular_resolution_rad(aperture: Aperture, band: Band) -> tuple[float, ...]:
    """The half-power width at broadside, along each of its dimensions; for a circle, in azimuth."""
    if aperture.layout is not None:
        spreads_m = np.std(aperture.ends[0].position_m @ aperture.layout.axes.T, axis=0).tolist()
    else:
        spreads_m = [(aperture.circle_radius_m or 0) / math.sqrt(2)]
    wavenumber = 2 * math.pi * band.centre_hz / SPEED_OF_LIGHT
    return tuple(min(_BEAM_SPREAD / (wavenumber * s), math.pi) for s in spreads_m if s)


def element_spacing_m(plan: ScanPlan) -> float | None:
    """A grid's widest step; for scattered elements, the usual distance to the nearest other."""
    from scipy.spatial import KDTree

    places_m = np.unique(np.asarray(plan.commanded.element_m), axis=0)
    if len(places_m) < 2:
        return None
    nearest_m = float(np.median(KDTree(places_m).query(places_m, 2)[0][:, 1]))
    return max(nearest_m, *(float(np.median(gaps)) for gaps in _gaps_m(plan).values()))


def spacing_warnings(plan: ScanPlan, band: Band) -> Iterator[Diagnostic]:
    def warning(code: str, text: str) -> Diagnostic:
        return Diagnostic(code, f"Band {band.name!r}: {text}", "warning", band=band.name)

    wavelength_m = SPEED_OF_LIGHT / band.stop_hz
    half = f"half a wavelength, {500 * wavelength_m:.3g} mm"
    length_m = float(np.linalg.norm(np.ptp(np.asarray(plan.commanded.element_m), axis=0)))
    if length_m < wavelength_m / 2:
        yield warning(
            "array-too-short",
            f"the array is {1000 * length_m:.3g} mm long, under {half}, so it hardly tells "
            "directions. Its stops are in millimetres.",
        )
    # Along a stage whose stops have a common step, some waves look exactly alike.
    steps_m = {name: gaps.min() for name, gaps in _gaps_m(plan).items()}
    coarse = {name: step_m for name, step_m in steps_m.items() if step_m > wavelength_m / 2}
    for name, step_m in coarse.items():
        clear_deg = math.degrees(math.asin(max(wavelength_m / step_m - 1, 0)))
        which = f"over {clear_deg:.0f} deg from broadside" if clear_deg else "from any direction"
        yield warning(
            "grating-lobes",
            f"{name!r} steps by {1000 * step_m:.3g} mm, above {half}, so waves {which} have "
            "grating lobes. Use smaller steps.",
        )
    if not coarse and (spacing_m := element_spacing_m(plan) or 0) > wavelength_m / 2:
        level_db = -10 * math.log10(np.count_nonzero(plan.repeat == 0))
        yield warning(
            "sparse-array",
            f"the elements lie {1000 * spacing_m:.3g} mm apart, above {half}. Scattered, they have "
            f"side lobes around {level_db:.0f} dB; any regular pattern raises grating lobes.",
        )


def mirror_warnings(campaign: Campaign) -> Iterator[Diagnostic]:
    """For a side that was named, or that a beam faces."""
    band = campaign.bands[0].name
    geometry = campaign.geometry(band)
    layout = Aperture.of(geometry, campaign.plan.commanded).layout
    if layout is None or layout.side is None or not layout.tells_azimuth:
        return
    sights = {p: p.line_of_sight(geometry.scanned_end) for p in campaign.positions}
    behind = [p for p, s in sights.items() if s is not None and s @ layout.side < -_LEAST_BEHIND]
    # A side that follows the coordinates is another one there.
    if behind and campaign.geometry(band, behind[0]).side == geometry.side:
        names = [position.name for position in behind]
        yield Diagnostic(
            "far-end-mirrored",
            f"At {listed(names, 5)} the other antenna stands on the side that the array does not "
            "report, so the direct path will appear as its mirror image. Check scan.side.",
            "warning",
            positions=names,
        )


def ambiguity(aperture: Aperture) -> str:
    if aperture.layout is not None:
        return aperture.layout.ambiguity
    if aperture.confuses_up_and_down:
        return "A level circle cannot tell a wave from above from one from below."
    return ""


def _gaps_m(plan: ScanPlan) -> dict[str, FloatArray]:
    """Between the distinct stops of each stage that has several."""
    stops = zip(plan.axes, plan.targets.T, strict=True)
    gaps = {axis.instrument: np.diff(np.unique(mm)) / 1000 for axis, mm in stops if axis.is_linear}
    return {name: gaps_m for name, gaps_m in gaps.items() if len(gaps_m)}
