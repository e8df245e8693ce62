"""Learning a rig once, from the scans that share it."""

from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress
from typing import TypeVar

from chansounder import InputError
from chansounder._internal import one_blas_thread
from chansounder.processing.estimation._estimate import prepared
from chansounder.processing.estimation._rig._rig import Rig, setup_of
from chansounder.processing.estimation._settings import EstimatorSettings
from chansounder.storage import Scan

Item = TypeVar("Item")
MOST_SCANS = 12
"""Their 60 strongest paths fix a rig as well as any more would, and all must be held in memory."""


def learn_rigs(scans: Iterable[Scan], settings: EstimatorSettings | None = None) -> tuple[Rig, ...]:
    """Learn what the scans of a session share: response, echoes, antennas, mast and conventions.

    The channel changes from one position to the next and the rig does not, so several scans prove
    what one cannot, and all are then corrected alike.

    Args:
        scans: Raw or calibrated. Those that cannot be estimated are passed over.
        settings: Those that the paths will be estimated with.

    Returns:
        A rig for each band and set-up that two or more scans share, to give to `estimate_paths` for
        the scans that it `suits`. Of a long route, a dozen evenly spread scans are used.
    """
    from chansounder.processing.estimation._likelihood import learn_by_likelihood
    from chansounder.processing.estimation._problem import Problem

    settings = settings or EstimatorSettings()
    if not settings.learns_rig:
        return ()
    setups: dict[str, list[Scan]] = defaultdict(list)
    for scan in scans:
        if scan.aperture.resolves_direction:
            setups[setup_of(scan)].append(scan)
    rigs = []
    for alike in setups.values():
        usable = []
        for scan in evenly_spread(alike):
            with suppress(InputError):
                Problem.of(ready := prepared(scan, settings), settings)
                usable.append(ready)
        if len(usable) > 1:
            with one_blas_thread():
                rigs.append(learn_by_likelihood(usable, settings))
    return tuple(rigs)


def evenly_spread(items: list[Item]) -> list[Item]:
    count = min(len(items), MOST_SCANS)
    return [items[(2 * at + 1) * len(items) // (2 * count)] for at in range(count)]
