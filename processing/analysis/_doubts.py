"""The reasons to distrust a session's figures, in sentences."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from chansounder import SPEED_OF_LIGHT, GaussianPattern
from chansounder._internal import FloatArray, group_angles, is_evenly_spaced, unit_vectors
from chansounder.processing.analysis._names import listed, scan_title
from chansounder.processing.analysis._scan import ScanResult
from chansounder.processing.analysis._scan_figures import QUANTITIES, ScanFigures, named
from chansounder.processing.clustering._moments import rms_spread
from chansounder.processing.statistics._ambiguity import folds_azimuths
from chansounder.processing.statistics._path_loss import free_space_loss_db
from chansounder.processing.statistics._profiles import ROUNDING_STEPS

# A tenth of the power moves a path loss by half a decibel.
_NOTABLE_SHARE = 0.1
# ITU-R P.1407 asks for 15 dB. An exponential tail cut there has lost a quarter of its spread,
# and a strong direct path puts the tail another 10 dB down.
_LEAST_RANGE_DB = 25
# An exponential tail has fallen by 35 dB after this many spreads.
_SPREADS_PER_RANGE = 8
# A direct path that has merged with a reflection of its own strength.
_MOST_GAIN_DB = 6
# What a tape measure and the antennas' own lengths leave of a distance.
_SURVEY_ERROR_M = 0.5
# How well an axis is lined up with the room by eye.
_ALIGNMENT_RAD = np.radians(5)
# A rig whose phase is off by 2 degrees scatters this much of a path.
_MOST_K_FACTOR_DB = 30
# Early paths 30 dB down move no figure.
_EARLY_SHARE = 1e-3
# No horn is turned in steps this wide.
_SECTOR_GAP_RAD = np.radians(100)


def find_doubts(scans: Sequence[ScanResult]) -> Iterator[str]:
    if any(scan.summary.metadata.get("simulated") for scan in scans):
        yield "These sweeps come from the simulated bench, not from instruments."
    yield from _ambiguities(scans)
    if names := [scan_title(scan) for scan in scans if _turns_without_pattern(scan)]:
        yield (
            f"The antenna turned, and its pattern is not known, in: {listed(names)}. The figures "
            "are means over its pointings, and not those of an omnidirectional antenna. Import "
            "with --hpbw-deg, --antenna or --radius-m."
        )
    channels = [(scan, scan.figures) for scan in scans if scan.figures]
    for text, applies in _CHECKS:
        if names := [scan_title(scan) for scan, figures in channels if applies(scan, figures)]:
            yield text.format("every scan" if len(names) == len(channels) > 1 else listed(names))
    if differing := {scan: found.disagreeing for scan, found in channels if found.disagreeing}:
        kinds = [name for name in QUANTITIES if any(name in some for some in differing.values())]
        causes = ["merges paths that are close in delay", "loses what lies below its threshold"]
        if any(scan.echoes for scan in differing):
            causes.insert(0, "holds the rig's echoes")
        if any(scan.aperture.resolves_by_beam for scan in differing):
            causes.insert(0, "takes the horn's pattern as stated")
        if any(map(_faces_one_way, differing)):
            causes.insert(0, "holds each wave as the antenna's pattern weakens it")
        yield (
            f"The delay profile disagrees on the {named(kinds)} in: "
            f"{listed([*map(scan_title, differing)])}. The profile "
            f"{', '.join(causes[:-1])} and {causes[-1]}. Compare the two under Statistics."
        )


def _ambiguities(scans: Sequence[ScanResult]) -> Iterator[str]:
    """What each line or plane of elements cannot tell, and what follows from that."""
    names: dict[str, list[str]] = {}
    for scan in scans:
        if scan.method and (layout := scan.aperture.layout) and (text := layout.ambiguity):
            if folds_azimuths(scan.aperture):
                text += (
                    " Figures of azimuth are therefore “folded”: they hold for the room only if "
                    "all waves came from there. The whole channel's are not set beside published "
                    "ones, and there are no bounce points."
                )
                if layout.dimensions == 1 and any(abs(layout.fold([0, 1], 0.0)[1]) > 0.01):
                    text += " Its elevations follow from that same angle, and are not measured."
            elif layout.dimensions == 2:
                text += " Spreads in elevation are those of the reported side, and not the room's."
            names.setdefault(text, []).append(scan_title(scan))
    for text, own in names.items():
        yield text if len(own) == len(scans) else f"{listed(own)}: {text}"


def _turns_without_pattern(scan: ScanResult) -> bool:
    if scan.aperture.resolves_direction or (planned := scan.summary.planned) is None:
        return False
    return any(len(group_angles(angles)[0]) > 1 for angles in planned.axes().values())


def _faces_one_way(scan: ScanResult, *_: ScanFigures) -> bool:
    pattern = scan.summary.geometry.antenna.pattern
    return scan.aperture.layout is not None and isinstance(pattern, GaussianPattern)


def _covers_a_sector(scan: ScanResult, _: ScanFigures) -> bool:
    for end in scan.aperture.ends if scan.aperture.resolves_by_beam else ():
        azimuth_rad = group_angles(end.azimuth_rad)[0]
        if (
            np.diff(azimuth_rad, append=azimuth_rad[:1] + 2 * np.pi).max(initial=0)
            > _SECTOR_GAP_RAD
        ):
            return True
    return False


def _fills_the_range(scan: ScanResult, figures: ScanFigures) -> bool:
    assert scan.profile is not None
    return bool(_SPREADS_PER_RANGE * figures.whole.delay_spread_s > scan.profile.delay_s[-1])


def _share_outside(scan: ScanResult) -> float:
    if not (scan.profile and scan.dense and scan.dense.extent):
        return 0.0
    power = scan.profile.power - 10 ** (scan.profile.noise_db / 10)
    return float(power[~scan.dense.extent.holds(scan.profile.delay_s)].sum() / power.sum())


def _begins_before_zero(scan: ScanResult, _: ScanFigures) -> bool:
    extent = scan.dense.extent if scan.dense else None
    return extent is not None and extent.onset_s < -2 * extent.lobe_s


def _rests_on_the_end(scan: ScanResult, figures: ScanFigures) -> bool:
    """Whether the range's last quarter makes much of the spread, after a quieter quarter."""
    if scan.echoes or not (scan.profile and scan.dense and (extent := scan.dense.extent)):
        return False
    power, delay_s = scan.profile.power, extent.unwrap(scan.profile.delay_s)
    cut_off = power.max() * 10 ** (-(figures.profile.threshold_db or 0) / 10)
    power = power * (power > cut_off) * extent.holds(delay_s)
    quarter = 4 * (delay_s - extent.start_s) // extent.period_s
    alone = power[quarter == 3].max() > power[quarter == 2].max()
    return bool(
        alone and rms_spread(delay_s, power) > 1.15 * rms_spread(delay_s, power * (quarter < 3))
    )


def _beats_free_space(scan: ScanResult, _: ScanFigures) -> bool:
    if not scan.position.distance_m or not len(scan.paths):
        return False
    frequency_hz = float(scan.summary.frequency_hz.mean())
    free_db = free_space_loss_db(scan.position.distance_m, frequency_hz)
    return bool(scan.paths.power_db.max() + free_db > _MOST_GAIN_DB)


def _beats_light(scan: ScanResult, _: ScanFigures) -> bool:
    paths, distance_m = scan.paths, scan.position.distance_m
    if distance_m is None:
        return False
    slack_s = _SURVEY_ERROR_M / SPEED_OF_LIGHT + 2 / np.ptp(scan.summary.frequency_hz)
    early = paths.delay_s < distance_m / SPEED_OF_LIGHT - slack_s
    return bool(paths.power[early].sum() > _EARLY_SHARE * paths.power.sum())


def _towards_far_antenna(scan: ScanResult) -> FloatArray:
    """A unit vector from the end that scans; NaN without the antennas' coordinates."""
    at = scan.position
    if not (at.tx_m and at.rx_m and at.distance_m):
        return np.full(3, np.nan)
    sign = 1 if scan.summary.geometry.scanned_end == "rx" else -1
    return np.asarray(sign * np.subtract(at.tx_m, at.rx_m) / at.distance_m)


def _far_antenna_is_behind(scan: ScanResult, _: ScanFigures) -> bool:
    layout = scan.aperture.layout
    if layout is None or layout.side is None or not layout.tells_azimuth:
        return False
    return bool(_towards_far_antenna(scan) @ layout.side < -np.sin(_ALIGNMENT_RAD))


def _direct_path_is_astray(scan: ScanResult, _: ScanFigures) -> bool:
    """Whether the strongest path has the direct one's delay and power, but another direction."""
    distance_m, layout = scan.position.distance_m, scan.aperture.layout
    if not (distance_m and len(scan.paths) and scan.aperture.resolves_direction):
        return False
    path, true = scan.paths.strongest_first()[:1], _towards_far_antenna(scan)
    free_db = free_space_loss_db(distance_m, float(scan.summary.frequency_hz.mean()))
    detour_m = SPEED_OF_LIGHT * path.delay_s[0] - distance_m
    if abs(detour_m) > _SURVEY_ERROR_M or path.power_db[0] + free_db < -_MOST_GAIN_DB:
        return False
    if layout is None:
        # Only azimuths are compared: circles and horns tell little of elevation.
        error = unit_vectors(path.azimuth_rad[0], np.arcsin(true[2])) - true
    else:
        found = unit_vectors(np.nan_to_num(path.azimuth_rad[0]), path.elevation_rad[0])
        error = layout.axes @ (found - true)
    return bool(np.linalg.norm(error) > _ALIGNMENT_RAD + _SURVEY_ERROR_M / distance_m)


_CHECKS: tuple[tuple[str, Callable[[ScanResult, ScanFigures], object]], ...] = (
    (
        f"A path is over {_MOST_GAIN_DB} dB stronger than free space allows in: {{}}. Check the "
        "antennas' gains and the calibration. A horn's paths may also lie outside its scan.",
        _beats_free_space,
    ),
    (
        "Paths arrive sooner than light could cross the link in: {}. Delays beyond the sweep's "
        "range may have wrapped round, or the calibration or the antennas' coordinates are off. "
        "Delay statistics suffer from either.",
        _beats_light,
    ),
    (
        "The direct path does not come from where the other antenna stands in: {}. An axis's "
        "direction, sense or zero may be wrong, which mirrors or turns every angle; or else the "
        "antennas' coordinates are.",
        _direct_path_is_astray,
    ),
    (
        "The other antenna stands on the side that the array does not report in: {}. The direct "
        "path is shown as its mirror image.",
        _far_antenna_is_behind,
    ),
    (
        "Over a tenth of the power is neither paths nor a smooth tail in: {}. It counts as dense "
        "multipath, but the paths and the K-factor there are in doubt.",
        lambda scan, _: scan.budget and scan.budget.unexplained > _NOTABLE_SHARE,
    ),
    (
        "Dense multipath holds most of the power in: {}. Clusters, tracks and the paths-only "
        "figures describe the smaller part of the channel.",
        lambda _, figures: figures.dense_share > 0.5,
    ),
    (
        "Over a tenth of the power was taken for leakage, and left out, in: {}.",
        lambda scan, _: scan.budget and scan.budget.static > _NOTABLE_SHARE,
    ),
    (
        "The channel sinks into the noise before its delay spread has settled in: {}. The spread "
        "reads low there. Measure with a narrower IF bandwidth or, if the floor is the tail "
        "wrapped round, with more frequency points.",
        lambda _, figures: figures.noise_limited,
    ),
    (
        f"The delay profile stands less than {_LEAST_RANGE_DB} dB above its threshold in: {{}}. "
        "Its delay spread is likely to read low, and its loss high.",
        lambda _, figures: (figures.profile.threshold_db or 0) < _LEAST_RANGE_DB,
    ),
    (
        "Over a hundredth of the power arrives before zero delay, or before the first path, in: "
        "{}. It was taken for crosstalk and left out. If the delays' origin is off, calibrate or "
        "shift it.",
        lambda scan, _: _share_outside(scan) > 0.01,
    ),
    (
        "The channel begins before zero delay in: {}. Its spreads hold, but its delays do not, and "
        "strong crosstalk would count as a path. Check the calibration.",
        _begins_before_zero,
    ),
    (
        "The delay spread rests on a late arrival that stands alone in: {}. It may be crosstalk "
        "from before zero delay that has wrapped round. Measure with more frequency points.",
        _rests_on_the_end,
    ),
    (
        "The paths' powers add up to over 1 dB more than the whole channel in: {}. Close paths "
        "cancel each other there, so their powers and the paths-only figures are in doubt.",
        lambda _, figures: figures.paths_only.loss_db < figures.whole.loss_db - 1,
    ),
    (
        "The channel fills the sweep's range of delays in: {}. Late power may have wrapped round "
        "or been taken for noise. Measure with more frequency points.",
        _fills_the_range,
    ),
    (
        "The frequencies are unevenly spaced in: {}. The figures come from sweeps that were "
        "interpolated onto an even axis, which holds only while the channel is short beside the "
        "range of delays. The pictures show the false floor that the gaps cause.",
        lambda scan, _: not is_evenly_spaced(scan.summary.frequency_hz, ROUNDING_STEPS),
    ),
    (
        f"The K-factor is over {_MOST_K_FACTOR_DB} dB in: {{}}. What one path leaves there may be "
        "the rig's own error, so take it as a lower bound.",
        lambda _, figures: figures.whole.k_factor_db > _MOST_K_FACTOR_DB,
    ),
    (
        "An echo in the rig repeats every path in: {}. It is taken out of the paths and the whole "
        "channel's delay spread, but not of the profile's figures or those under Stationarity.",
        lambda scan, _: scan.echoes,
    ),
    (
        "The circle's elements lie too far apart for the band in: {}. Directions may be aliases, "
        "so the azimuth spread is in doubt.",
        lambda scan, figures: (
            scan.aperture.circle_radius_m and np.isnan(figures.profile.azimuth_spread_rad)
        ),
    ),
    (
        "A horn covers only a sector of azimuth in: {}. Waves from elsewhere are missing, so the "
        "loss may read high, and the spreads low.",
        _covers_a_sector,
    ),
    (
        "The array's antenna is directional in: {}. Waves from beside and behind it are weakened "
        "or missing, so the loss may read high, and the spreads low.",
        _faces_one_way,
    ),
    (
        "A spread is below what the measurement resolves, and is shown as a bound, in: {}.",
        lambda _, figures: figures.bounded,
    ),
)
