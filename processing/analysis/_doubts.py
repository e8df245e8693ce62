"""The reasons to distrust a session's figures, in sentences."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from chansounder import SPEED_OF_LIGHT
from chansounder._band import is_evenly_spaced
from chansounder.processing.analysis._names import listed, scan_title
from chansounder.processing.analysis._scan import ScanResult
from chansounder.processing.analysis._scan_figures import QUANTITIES, ScanFigures, named
from chansounder.processing.statistics._path_loss import free_space_loss_db

# A tenth of the power moves a path loss by half a decibel.
_NOTABLE_SHARE = 0.1
# ITU-R P.1407 asks for 15 dB. An exponential tail cut there has lost a quarter of its spread.
_LEAST_RANGE_DB = 20
# An exponential tail has fallen by 35 dB after this many spreads.
_SPREADS_PER_RANGE = 8
# A direct path that has merged with a reflection of its own strength.
_MOST_GAIN_DB = 6
# What a tape measure and the antennas' own lengths leave of a distance.
_SURVEY_ERROR_M = 0.5
# Early paths 30 dB down move no figure.
_EARLY_SHARE = 1e-3


def find_doubts(scans: Sequence[ScanResult]) -> Iterator[str]:
    if any(scan.summary.metadata.get("simulated") for scan in scans):
        yield "These sweeps come from the simulated bench, not from instruments."
    channels = [(scan, scan.figures) for scan in scans if scan.figures]
    for text, applies in _CHECKS:
        if names := [scan_title(scan) for scan, figures in channels if applies(scan, figures)]:
            yield text.format("every scan" if len(names) == len(channels) > 1 else listed(names))
    if differing := {scan: found.disagreeing for scan, found in channels if found.disagreeing}:
        kinds = [name for name in QUANTITIES if any(name in some for some in differing.values())]
        causes = ["merges paths that are close in delay", "loses what lies below its threshold"]
        if any(scan.echoes for scan in differing):
            causes.insert(0, "holds the rig's echoes")
        if any(scan.scanned_spreads_rad for scan in differing):
            causes.insert(0, "takes the horn's pattern as stated")
        yield (
            f"The delay profile disagrees on the {named(kinds)} in: "
            f"{listed([*map(scan_title, differing)])}. The profile "
            f"{', '.join(causes[:-1])} and {causes[-1]}. Compare the two under Statistics."
        )


def _fills_the_range(scan: ScanResult, figures: ScanFigures) -> bool:
    assert scan.profile is not None
    return bool(_SPREADS_PER_RANGE * figures.whole.delay_spread_s > scan.profile.delay_s[-1])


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
        f"The delay profile stands less than {_LEAST_RANGE_DB} dB above its threshold in: {{}}. "
        "Its delay spread is likely to read low.",
        lambda _, figures: (figures.profile.threshold_db or 0) < _LEAST_RANGE_DB,
    ),
    (
        "The channel fills the sweep's range of delays in: {}. Late power may have wrapped round "
        "or been taken for noise. Measure with more frequency points.",
        _fills_the_range,
    ),
    (
        "The frequencies are unevenly spaced in: {}. Gaps spread power over all delays, so the "
        "delay spreads may read far too high. Check them with --threshold-db 20.",
        lambda scan, _: not is_evenly_spaced(scan.summary.frequency_hz),
    ),
    (
        "A spread is below what the measurement resolves, and is shown as a bound, in: {}.",
        lambda _, figures: figures.bounded,
    ),
)
