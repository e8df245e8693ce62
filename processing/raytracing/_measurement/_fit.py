"""Fitting the materials' losses to the powers of matched paths."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from chansounder import InputError
from chansounder._internal import FloatArray
from chansounder.processing.raytracing._measurement._compare import Comparison
from chansounder.processing.raytracing._scene._room import Room
from chansounder.processing.raytracing._trace import SEPARATOR

# With fewer, an outlier cannot be told from a loss.
_FEWEST_PATHS = 3
# A loss that is less certain than this is no better than the tabulated one.
_WORST_STD_DB = 3.0
_PRIOR_DB = 100.0
"""So wide that it only settles losses that the paths cannot tell apart."""
# Keeps the weights finite on exact data.
_LEAST_SCATTER_DB = 0.05
_KINDS = {"R": "reflection", "T": "penetration"}

_Key = tuple[str, str]
_OFFSET: _Key = ("", "offset")


@dataclass(frozen=True)
class FittedLoss:
    """The loss that one material adds to its Fresnel coefficients, each time it is met."""

    material: str
    interaction: str
    """Either "reflection" or "penetration"."""
    loss_db: float
    std_db: float
    """The standard error."""
    paths: int
    """How many paths meet the material in this way."""


@dataclass(frozen=True, eq=False, kw_only=True)
class MaterialFit:
    """A room tuned to one band of a measurement."""

    room: Room
    """With the fitted losses in its materials."""
    losses: tuple[FittedLoss, ...]
    offset_db: float
    """How much stronger all measured paths are: an error of calibration or antenna gain."""
    paths: int
    """How many matched paths were used."""
    rms_before_db: float
    """With `rms_after_db`: the RMS error of their powers."""
    rms_after_db: float


def fit_materials(room: Room, comparisons: Iterable[Comparison]) -> MaterialFit:
    """Regress the power errors on how often each path meets each material, discounting outliers.

    Diffracted paths and paths with a rival are not used, and a loss that the rest do not fix to 3
    dB is left as it was.

    Args:
        room: The room that was compared.
        comparisons: Those of one band, from `compare_paths`.

    Returns:
        The losses in decibels with their standard errors, and the tuned room.
    """
    counts, error_db = _observations(room, comparisons)
    if len(counts) < 2 * _FEWEST_PATHS:
        raise InputError(
            f"Only {len(counts)} measured paths match the room without doubt, too few to fit "
            "materials to. Check the room's size and the antennas' places, or add positions."
        )
    seen = Counter(key for path in counts for key in path)
    keys = sorted(key for key, paths in seen.items() if paths >= _FEWEST_PATHS)
    while True:
        design = np.array([[path.get(key, 0) for key in keys] for path in counts], dtype=float)
        gain_db, std_db = _robust_regression(design, error_db)
        # The offset is the first to go when nothing tells it from a loss, as without direct paths.
        vague = [key for key, std in zip(keys, std_db, strict=True) if std > _WORST_STD_DB]
        if not vague:
            break
        keys.remove(min(vague, key=lambda key: (key != _OFFSET, seen[key])))

    materials, losses = dict(room.materials), []
    for (name, kind), gain, std in zip(keys, gain_db.tolist(), std_db.tolist(), strict=True):
        if (name, kind) != _OFFSET:
            loss_db = getattr(materials[name], f"{kind}_loss_db") - gain
            materials[name] = replace(materials[name], **{f"{kind}_loss_db": loss_db})
            losses.append(FittedLoss(name, kind, loss_db, std, seen[name, kind]))
    return MaterialFit(
        room=room.with_materials(materials.values()),
        losses=tuple(losses),
        offset_db=float(gain_db[keys.index(_OFFSET)]) if _OFFSET in keys else 0.0,
        paths=len(counts),
        rms_before_db=float(np.sqrt(np.mean(error_db**2))),
        rms_after_db=float(np.sqrt(np.mean((error_db - design @ gain_db) ** 2))),
    )


def _observations(
    room: Room, comparisons: Iterable[Comparison]
) -> tuple[list[dict[_Key, float]], FloatArray]:
    """For each usable path, how often it meets each material in each way, and its power error."""
    surfaces = {surface.name: surface for surface in room.surfaces}
    counts, errors = [], []
    for comparison in comparisons:
        labels, error_db = comparison.labelled.extra, comparison.power_error_db
        usable = (comparison.match >= 0) & (comparison.rival < 0)
        for row in np.flatnonzero(usable & (labels["mechanism"] != "diffraction")):
            met: dict[_Key, float] = defaultdict(float, {_OFFSET: 1})
            names = labels["surfaces"][row].split(SEPARATOR)
            for letter, name in zip(labels["interactions"][row], names, strict=False):
                if name not in surfaces:
                    raise InputError(f"The room has no {name!r}. Give the one that was compared.")
                half = letter == "T" and surfaces[name].solid
                met[surfaces[name].material.name, _KINDS[letter]] += 0.5 if half else 1
            counts.append(met)
            errors.append(error_db[row])
    return counts, np.array(errors)


def _robust_regression(design: FloatArray, values: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Coefficients and their standard errors, by least squares reweighted with Huber's rule."""
    weights, scatter = np.ones(len(values)), 1.0
    spare = max(1, len(values) - design.shape[1])
    for _ in range(30):
        normal = design.T @ (weights[:, None] * design)
        inverse = np.linalg.inv(normal + np.eye(len(normal)) * (scatter / _PRIOR_DB) ** 2)
        solution = inverse @ design.T @ (weights * values)
        miss = np.abs(values - design @ solution)
        # 1.4826 makes a median a deviation; Huber's 1.345 loses 5% of efficiency on normal errors.
        scatter = max(1.4826 * np.median(miss) * np.sqrt(len(values) / spare), _LEAST_SCATTER_DB)
        weights = 1 / np.maximum(1, miss / (1.345 * scatter))
    # Errors of estimation have heavy tails, which the median alone would understate.
    variance = max(scatter**2, weights @ miss**2 / spare)
    return solution, np.sqrt(variance * np.diag(inverse))
