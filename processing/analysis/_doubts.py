"""The reasons to distrust a session's figures."""

from collections.abc import Iterator, Sequence
from itertools import compress
from typing import get_args

import numpy as np

from chansounder import SPEED_OF_LIGHT, Diagnostic, GaussianPattern, OmniPattern
from chansounder._internal import End, gaps_round, group_angles, is_evenly_spaced
from chansounder.processing.analysis._scan import ScanResult, listed, scan_title
from chansounder.processing.analysis._scan_figures import named
from chansounder.processing.clustering._moments import rms_spread
from chansounder.processing.depth import _direct_path as direct
from chansounder.processing.estimation import PowerBudget
from chansounder.processing.estimation._survey import ALIGNMENT_RAD, SURVEY_ERROR_M
from chansounder.processing.spectra import DelayProfile
from chansounder.processing.spectra._pointings import Axis
from chansounder.processing.spectra._states import end_of
from chansounder.processing.statistics._ambiguity import folds_azimuths
from chansounder.processing.statistics._extent import Extent
from chansounder.processing.statistics._profiles import ROUNDING_STEPS

# A tenth of the power moves a path loss by half a decibel.
_NOTABLE_SHARE = 0.1
# ITU-R P.1407 asks for 15 dB. An exponential tail cut there has lost a quarter of its spread,
# and a strong direct path puts the tail another 10 dB down.
_LEAST_RANGE_DB = 25
# An exponential tail has fallen by 35 dB after this many spreads.
_SPREADS_PER_RANGE = 8
# A rig whose phase is off by 2 degrees scatters this much of a path.
_MOST_K_FACTOR_DB = 30
# Early paths 30 dB down move no figure.
_EARLY_SHARE = 1e-3
# No horn is turned in steps this wide.
_SECTOR_GAP_RAD = np.radians(100)
# A path 13 dB down that comes and goes, or a step of 2 dB in all. Rigs repeat ten times better.
_MOST_CHANGE = 0.05


def find_doubts(scans: Sequence[ScanResult]) -> Iterator[Diagnostic]:
    """Scans with the same doubt share it. Its text names them in place of {}."""
    if any(scan.summary.metadata.get("simulated") for scan in scans):
        yield Diagnostic("simulated", "These sweeps come from simulators, not from instruments.")
    if any(scan.aperture.time_s is not None for scan in scans):
        yield Diagnostic("mean-over-time", _TEXTS["mean-over-time"])
    names: dict[tuple[str, str], list[str]] = {}
    for scan in scans:
        for doubt in (*_of_measurement(scan), *_of_channel(scan)):
            names.setdefault(doubt, []).append(scan_title(scan))
    for (code, text), own in names.items():
        where = "every scan" if len(own) == len(scans) > 1 else listed(own)
        yield Diagnostic(code, text.replace("{}", where), "warning", scans=own)


def _of_measurement(scan: ScanResult) -> Iterator[tuple[str, str]]:
    summary = scan.summary
    if not summary.complete:
        yield "scan-unfinished", "Unfinished, and processed as far as measured: {}."
    for flag in [*summary.flag_counts, *summary.scan_flags.labels]:
        yield "scan-flagged", f"Flagged “{flag}”: {{}}."
    if _turns_without_pattern(scan):
        yield "pattern-unknown", _TEXTS["pattern-unknown"]
    if scan.change > _MOST_CHANGE:
        yield "channel-not-static", _TEXTS["channel-not-static"]
    for axis, end in _ends(scan).items() if scan.method else ():
        if not ((layout := end.layout) and (text := layout.ambiguity)):
            continue
        if folds_azimuths(scan.aperture, axis):
            text += (
                " Figures of azimuth are therefore “folded”: they hold for the room only if all "
                "waves came from there. The whole channel's are not set beside published ones"
            )
            text += ", and there are no bounce points." if axis == "azimuth" else "."
            if layout.dimensions == 1 and any(abs(layout.fold([0, 1], 0.0)[1]) > 0.01):
                text += " Its elevations follow from that same angle, and are not measured."
        elif layout.dimensions == 2:
            text += " Spreads in elevation are those of the reported side, and not the room's."
        where = "In" if axis == "azimuth" else "At the far end in"
        yield "directions-folded", f"{where} {{}}: {text}"


def _ends(scan: ScanResult) -> dict[str, End]:
    """Those that tell directions, by the name of their azimuth. A few far elements tell none."""
    far = () if scan.paths.departure_azimuth_rad is None else ("departure_azimuth",)
    return dict(zip(("azimuth", *far), scan.aperture.ends, strict=False))


def _of_channel(scan: ScanResult) -> Iterator[tuple[str, str]]:
    if (figures := scan.figures) is None:
        return
    assert scan.profile and scan.dense and scan.dense.extent
    profile, extent, budget = scan.profile, scan.dense.extent, scan.budget or PowerBudget()
    whole, range_db = figures.whole, figures.profile.threshold_db or 0
    ends, seen = _ends(scan), figures.profile
    unread = compress(ends.values(), np.isnan([seen.azimuth_spread_rad, seen.departure_spread_rad]))
    one_way = any(
        e.layout and isinstance(e.antenna.pattern, GaussianPattern) for e in scan.aperture.ends
    )
    signal = profile.power - profile.noise
    beams = [end for end in ends.values() if end.resolves_by == "beam"]
    # A scan to a depth leaves out elements and pointings on purpose.
    thinned = scan.summary.depth_db is not None
    planned = [end for end in scan.summary.aperture.ends if end.resolves_by == "beam"]
    carrier_hz = scan.summary.frequency_hz.mean()
    level_db = direct.over_free_space_db(scan.paths, scan.position, carrier_hz)
    astray = direct.degrees_astray(scan.paths, scan.position, scan.aperture) > 0
    holds = {
        "above-free-space": level_db > direct.MOST_GAIN_DB,
        "sooner-than-light": _beats_light(scan),
        "direct-path-astray": astray and level_db > -direct.MOST_GAIN_DB,
        "far-antenna-behind": any(_other_is_behind(scan, end) for end in ends.values()),
        "power-unexplained": budget.unexplained > _NOTABLE_SHARE,
        "mostly-dense": figures.dense_share > 0.5,
        "much-leakage": budget.static > _NOTABLE_SHARE,
        "spread-noise-limited": figures.noise_limited,
        "small-dynamic-range": range_db < _LEAST_RANGE_DB,
        "power-before-onset": signal[~extent.holds(profile.delay_s)].sum() / signal.sum() > 0.01,
        "begins-before-zero": extent.onset_s < -2 * extent.lobe_s,
        "lone-late-arrival": not scan.echoes and _rests_on_the_end(profile, extent, range_db),
        "paths-cancel": figures.paths_only.loss_db < whole.loss_db - 1,
        "delay-range-full": _SPREADS_PER_RANGE * whole.delay_spread_s > profile.delay_s[-1],
        "figures-interpolated": not is_evenly_spaced(scan.summary.frequency_hz, ROUNDING_STEPS),
        "k-factor-bound": whole.k_factor_db > _MOST_K_FACTOR_DB,
        "echo-in-profile": scan.echoes,
        "azimuths-aliased": not thinned and any(end.circle_radius_m for end in unread),
        "sector-only": any(map(_covers_a_sector, planned if thinned else beams)),
        "array-directional": one_way,
        "spread-unresolved": figures.bounded,
    }
    yield from ((code, _TEXTS[code]) for code in holds if holds[code])
    if figures.disagreeing:
        causes = {
            "holds each wave as the antenna's pattern weakens it": one_way,
            "takes the horn's pattern as stated": beams,
            "holds the rig's echoes": scan.echoes,
            "merges paths that are close in delay": True,
        }
        text = (
            f"The delay profile disagrees on the {named(figures.disagreeing)} in: {{}}. The "
            f"profile {', '.join(filter(causes.get, causes))} and loses what lies below its "
            "threshold. Compare the two under Statistics."
        )
        yield "profile-disagrees", text


def _turns_without_pattern(scan: ScanResult) -> bool:
    """Whether an antenna turned that is no array's element, and has no beam to allow for."""
    planned = scan.summary.planned.axes() if scan.summary.planned else {}
    for axis in get_args(Axis):
        end = end_of(scan.aperture, axis)
        blind = end.resolves_by != "phase" and end.antenna.pattern == OmniPattern()
        if blind and len(group_angles(planned.get(f"{axis}_rad", np.zeros(1)))[0]) > 1:
            return True
    return False


def _covers_a_sector(end: End) -> bool:
    return bool(gaps_round(group_angles(end.azimuth_rad)[0]).max(initial=0) > _SECTOR_GAP_RAD)


def _rests_on_the_end(profile: DelayProfile, extent: Extent, range_db: float) -> bool:
    """Whether the range's last quarter makes much of the spread, after a quieter quarter."""
    power, delay_s = profile.power, extent.unwrap(profile.delay_s)
    power = power * (power > power.max() * 10 ** (-range_db / 10)) * extent.holds(delay_s)
    quarter = 4 * (delay_s - extent.start_s) // extent.period_s
    alone = power[quarter == 3].max() > power[quarter == 2].max()
    without = rms_spread(delay_s, power * (quarter < 3))
    return bool(alone and rms_spread(delay_s, power) > 1.15 * without)


def _beats_light(scan: ScanResult) -> bool:
    paths, distance_m = scan.paths, scan.position.distance_m
    if distance_m is None:
        return False
    slack_s = SURVEY_ERROR_M / SPEED_OF_LIGHT + 2 / np.ptp(scan.summary.frequency_hz)
    early = paths.delay_s < distance_m / SPEED_OF_LIGHT - slack_s
    return bool(paths.seen_power[early].sum() > _EARLY_SHARE * paths.seen_power.sum())


def _other_is_behind(scan: ScanResult, end: End) -> bool:
    way = scan.position.line_of_sight("rx" if end is scan.aperture.rx_and_tx[0] else "tx")
    layout = end.layout
    if way is None or layout is None or layout.side is None or not layout.tells_azimuth:
        return False
    return bool(way @ layout.side < -np.sin(ALIGNMENT_RAD))


_TEXTS = {
    "mean-over-time": "The loss, spreads and profiles of a scan over time are those of its mean "
    "power, fades included. Its K-factor takes the strongest path of each window, and its paths "
    "and clusters are listed window by window.",
    "channel-not-static": "The channel seems to have changed during: {}. Sweeps that should agree "
    "differ, so its figures mix several states. Measure again while nothing moves or shadows the "
    "antenna, or measure over time.",
    "pattern-unknown": "An antenna turned, and its pattern is not known, in: {}. The figures are "
    "means over its pointings, and not those of an omnidirectional antenna. Import with "
    "--hpbw-deg, --antenna or --radius-m.",
    "above-free-space": f"A path is over {direct.MOST_GAIN_DB} dB stronger than free space allows "
    "in: {}. Check the antennas' gains and the calibration. A horn's paths may also lie outside "
    "its scan.",
    "sooner-than-light": "Paths arrive sooner than light could cross the link in: {}. Delays "
    "beyond the sweep's range may have wrapped round, or the calibration or the antennas' "
    "coordinates are off. Delay statistics suffer from either.",
    "direct-path-astray": "The direct path does not come from where the other antenna stands in: "
    "{}. An axis's direction, sense or zero may be wrong, which mirrors or turns every angle; or "
    "else the antennas' coordinates are.",
    "far-antenna-behind": "The other antenna stands on the side that the array does not report "
    "in: {}. The direct path is shown as its mirror image.",
    "power-unexplained": "Over a tenth of the power is neither paths nor a smooth tail in: {}. It "
    "counts as dense multipath, but the paths and the K-factor there are in doubt.",
    "mostly-dense": "Dense multipath holds most of the power in: {}. Clusters, tracks and the "
    "paths-only figures describe the smaller part of the channel.",
    "much-leakage": "Over a tenth of the power was taken for leakage, and left out, in: {}.",
    "spread-noise-limited": "The channel sinks into the noise before its delay spread has settled "
    "in: {}. The spread reads low there. Measure with a narrower IF bandwidth or, if the floor "
    "is the tail wrapped round, with more frequency points.",
    "small-dynamic-range": f"The delay profile stands less than {_LEAST_RANGE_DB} dB above its "
    "threshold in: {}. Its delay spread is likely to read low, and its loss high.",
    "power-before-onset": "Over a hundredth of the power arrives before zero delay, or before the "
    "first path, in: {}. It was taken for crosstalk and left out. If the delays' origin is off, "
    "calibrate or shift it.",
    "begins-before-zero": "The channel begins before zero delay in: {}. Its spreads hold, but its "
    "delays do not, and strong crosstalk would count as a path. Check the calibration.",
    "lone-late-arrival": "The delay spread rests on a late arrival that stands alone in: {}. It "
    "may be crosstalk from before zero delay that has wrapped round. Measure with more frequency "
    "points.",
    "paths-cancel": "The paths' powers add up to over 1 dB more than the whole channel in: {}. "
    "Close paths cancel each other there, so their powers and the paths-only figures are in "
    "doubt.",
    "delay-range-full": "The channel fills the sweep's range of delays in: {}. Late power may "
    "have wrapped round or been taken for noise. Measure with more frequency points.",
    "figures-interpolated": "The frequencies are unevenly spaced in: {}. The figures come from "
    "sweeps that were interpolated onto an even axis, which holds only while the channel is short "
    "beside the range of delays. The pictures show the false floor that the gaps cause.",
    "k-factor-bound": f"The K-factor is over {_MOST_K_FACTOR_DB} dB in: {{}}. What one path leaves "
    "there may be the rig's own error, so take it as a lower bound.",
    "echo-in-profile": "An echo in the rig repeats every path in: {}. It is taken out of the "
    "paths and the whole channel's delay spread, but not of the profile's figures or those under "
    "Stationarity.",
    "azimuths-aliased": "The circle's elements lie too far apart for the band in: {}. Directions "
    "may be aliases, so the azimuth spread is in doubt.",
    "sector-only": "A horn covers only a sector of azimuth in: {}. Waves from elsewhere are "
    "missing, so the loss may read high, and the spreads low.",
    "array-directional": "The array's antenna is directional in: {}. Waves from beside and behind "
    "it are weakened or missing, so the loss may read high, and the spreads low.",
    "spread-unresolved": "A spread is below what the measurement resolves, and is shown as a "
    "bound, in: {}.",
}
