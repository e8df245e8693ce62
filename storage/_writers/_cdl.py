"""Clustered paths as a clustered-delay-line table, after 3GPP TR 38.901, section 7.7.1."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from chansounder import Diagnostic, InputError, PathTable
from chansounder._internal import (
    FloatArray,
    counted,
    directions,
    power_to_db,
    with_directions,
    wrap_angle,
)
from chansounder.storage._disk._durable import new_file, new_folder
from chansounder.storage._disk._names import safe_file_name
from chansounder.storage._text._table import write_csv
from chansounder.storage._writers._merging import merged, thinned

# A simulator needs a number where none was measured: these are CDL-D's, under Sionna's names.
_ASSUMED = {"cASD": 5.0, "cASA": 8.0, "cZSD": 3.0, "cZSA": 3.0, "xpr": 11.0}
_ANGLES = {
    "cASD": "departure_azimuth_rad",
    "cASA": "azimuth_rad",
    "cZSD": "departure_elevation_rad",
    "cZSA": "elevation_rad",
}
_LABELS = ("position", "band", "time_s", "cluster")
_MATLAB_ANGLES = {"aod": "AnglesAoD", "aoa": "AnglesAoA", "zod": "AnglesZoD", "zoa": "AnglesZoA"}
# Simulators give a row one delay. So a cluster takes a row for each such part of the channel's
# delay spread, as in the standard's own tables, which loses some 2% of the variance.
_ROW_WIDTH = 0.5
_UNCLUSTERED_ROWS = 24  # About as many as the standard's tables have.
# Simulators keep only the earliest row from fading. So little power may be moved up to it.
_MOST_AHEAD = 0.1
# A narrower spread is of paths that share a plane or a nominal elevation, and not of a cluster.
_LEAST_SPREAD_DEG = 0.5


def write_cdl(output: Path, channels: Sequence[PathTable]) -> list[Diagnostic]:
    """CSV, MATLAB's or Sionna's form by the suffix; without one, a folder of Sionna's."""
    suffix, channels = output.suffix.lower(), [c[c.power > 0] for c in channels if c.power.any()]
    if suffix == ".json" and len(channels) > 1:
        raise InputError(
            "Sionna's table holds one channel. Give --position and --band, or a name without a "
            "suffix for a folder of all."
        )
    runnable, names = suffix in (".mat", ".json", ""), [*map(_name, channels)]
    rows, tables = zip(*(_table(paths, runnable) for paths in channels), strict=True)
    unknown = [name for name in _ASSUMED if any(np.isnan(table[name]) for table in tables)]
    for table in tables if runnable else ():
        table |= {name: _ASSUMED[name] for name in unknown if np.isnan(table[name])}
        del table["cDS"]  # No simulator takes it.
    with new_file(output) if suffix else new_folder(output) as new:
        if suffix == ".mat":
            from scipy.io import savemat

            cells = {"cdl": [*map(_for_matlab, tables, rows)], "name": names}
            savemat(new, {k: np.array(v, object) for k, v in cells.items()}, appendmat=False)
        elif runnable:
            for number, (name, table) in enumerate(zip(names, tables, strict=True), 1):
                path = new if suffix else new / f"{number:04}_{safe_file_name(name)}.json"
                path.write_text(json.dumps(table, indent=1, default=list), "ascii")
        else:
            parts = [*map(_for_csv, tables, rows)]
            write_csv(new, {name: np.hstack([part[name] for part in parts]) for name in parts[0]})
    notes = []
    if fading := sum(not table["los"] for table in tables):
        text = f"In {counted(fading, 'channel')} the strongest path is late, so every row fades."
        notes.append(Diagnostic("export-without-los", text))
    if unknown and runnable:
        text = f"Where not measured, {', '.join(unknown)} are CDL-D's, and azimuths lie all round."
        notes.append(Diagnostic("export-assumed", text, "warning"))
    return notes


def _name(paths: PathTable) -> str:
    time = "" if paths.time_s is None else f"{paths.time_s[0]:g} s"
    return " ".join(filter(None, [paths.position[0], paths.band[0], time])) or "the channel"


def _for_csv(table: dict[str, Any], rows: PathTable) -> dict[str, Any]:
    numbers = {
        "normalized_delay": table["delays"],
        "delay_ns": table["delays"] * table["delay_spread_s"] * 1e9,
        "power_db": table["powers"],
        **{f"{name}_deg": table[name] for name in _MATLAB_ANGLES},
        "c_ds_ns": table["cDS"],
        **{f"c_{name[1:].lower()}_deg": table[name] for name in _ANGLES},
        "xpr_db": table["xpr"],
        "k_factor_db": rows.power_db[0] - _sum_db(rows[1:]) if table["los"] else np.nan,
        "delay_spread_ns": table["delay_spread_s"] * 1e9,
        "first_delay_ns": rows.delay_s[0] * 1e9,
        "strongest_db": rows.power_db.max(),
    }
    labels = {k: v for k, v in rows.columns().items() if k in _LABELS}
    labels["los"] = (np.arange(len(rows)) < table["los"]).astype(int)
    return labels | {k: np.round(v, 6) + np.zeros(len(rows)) for k, v in numbers.items()}


def _for_matlab(table: dict[str, Any], rows: PathTable) -> dict[str, Any]:
    """Properties of nrCDLChannel, whose first cluster includes the line of sight."""
    los = table["los"]
    return {
        "DelayProfile": "Custom",
        "PathDelays": table["delays"][los:] * table["delay_spread_s"],
        "AveragePathGains": np.r_[_sum_db(rows[: 1 + los]), rows.power_db[1 + los :]],
        **{name: np.delete(table[own], [1] * los) for own, name in _MATLAB_ANGLES.items()},
        "HasLOSCluster": bool(los),
        **({"KFactorFirstCluster": rows.power_db[0] - rows.power_db[1]} if los else {}),
        "AngleSpreads": [table[name] for name in _ANGLES],
        "XPR": table["xpr"],
        "NormalizePathGains": False,
    }


def _table(paths: PathTable, with_stand_ins: bool) -> tuple[PathTable, dict[str, Any]]:
    """The rows, and the table as in Sionna's CDL-D.json. NaN was not measured.

    A line of sight comes first, and then what fades at its delay and in its direction.
    """
    if paths.cluster is None:
        raise InputError("A CDL table needs clusters. Run `chansounder cluster` on the paths.")
    paths = paths.strongest_first()
    first, rest, spread_s = paths[:1], paths[1:], _spread(paths.delay_s, paths.power)
    los = bool(rest.power[rest.delay_s < first.delay_s].sum() <= _MOST_AHEAD * first.power[0])
    labels = rest.columns()["cluster"]
    clusters = [rest[labels == label] for label in np.unique(labels[labels >= 0])]
    parts = [thinned(rest[labels < 0], _UNCLUSTERED_ROWS)]
    for cluster in clusters:
        own = {name: v for name, v in cluster.columns().items() if name in _ANGLES.values()}
        centred = {name: np.angle(_mean_phasor(v, cluster.power)) for name, v in own.items()}
        slot = np.round((cluster.delay_s - first.delay_s) / (_ROW_WIDTH * spread_s or 1))
        parts.append(merged(cluster.with_columns(**centred), slot))
    rows = PathTable.concatenate([first[: not los], *parts])
    if los:
        late = rows.delay_s - first.delay_s > _ROW_WIDTH / 2 * spread_s
        beside = ~late & (rows.cluster == first.cluster)
        # The second row must be there even if nothing fades beside the line of sight.
        second = first.scaled(np.sqrt(max(rows.power[beside].sum() / first.power[0], 1e-10)))
        rows = rows.with_columns(delay_s=np.maximum(rows.delay_s, first.delay_s))
        rows = PathTable.concatenate([first, second, rows[~beside]])
    rows = rows[np.argsort(rows.delay_s, kind="stable")]
    xpr_db = np.ma.masked_invalid(np.nan if rest.xpr_db is None else rest.xpr_db.clip(-60, 60))
    excess_s = rows.delay_s - rows.delay_s[0]
    table = {
        "los": int(los),
        "num_clusters": len(rows) - los,
        **_cluster_spreads([cluster for cluster in clusters if len(cluster) > 1]),
        "xpr": float(np.ma.median(xpr_db)) if xpr_db.count() else np.nan,
        "delay_spread_s": spread_s,
        "path_loss_db": -_sum_db(rows),
        "delays": excess_s / (_spread(excess_s, rows.power) or 1),
        "powers": rows.power_db - rows.power_db.max(),
    }
    placed = with_directions(rows) if with_stand_ins else rows
    for end, prefix in (("d", "departure_"), ("a", "")):
        azimuth, elevation = np.degrees(directions(placed, prefix))
        table[f"ao{end}"] = wrap_angle(azimuth, 360)
        table[f"zo{end}"] = np.where(np.isnan(azimuth), np.nan, 90 - elevation)
    return rows, table


def _cluster_spreads(clusters: list[PathTable]) -> dict[str, float]:
    """RMS over the clusters by power, in nanoseconds and degrees; circular as in annex A."""
    weights = np.array([c.power.sum() for c in clusters]) / sum(c.power.sum() for c in clusters)
    squares = [_spread(c.delay_s * 1e9, c.power) ** 2 for c in clusters]
    spreads = {"cDS": np.sqrt(weights @ squares) or np.nan}
    for name, column in _ANGLES.items():
        means = [_mean_phasor(c.columns().get(column, np.nan), c.power) for c in clusters]
        spread = np.degrees(np.sqrt(abs(2 * weights @ np.log(np.abs(means)))))
        spreads[name] = spread if spread > _LEAST_SPREAD_DEG else np.nan
    return spreads


def _mean_phasor(angle_rad: Any, power: FloatArray) -> complex:
    return complex(np.sum(np.exp(1j * angle_rad) * power) / power.sum())


def _spread(values: FloatArray, power: FloatArray) -> float:
    return float(np.sqrt(np.cov(values - values[0], aweights=power, bias=True)))


def _sum_db(paths: PathTable) -> float:
    return float(power_to_db(paths.power.sum()))
