"""Scans as NumPy, MATLAB, CSV and Touchstone files."""

import json
from collections.abc import Callable, Iterable
from itertools import chain, islice
from pathlib import Path
from typing import Any

import numpy as np

from chansounder import InputError
from chansounder._internal import FloatArray, power_to_db, quoted
from chansounder.storage._disk._durable import new_file, new_folder
from chansounder.storage._disk._names import scan_file_name
from chansounder.storage._importing import _scan_variables as named
from chansounder.storage._readers._networks import OWN_COMMENT
from chansounder.storage._readers._states import CONSTANTS
from chansounder.storage._sessions._scan import Scan
from chansounder.storage._text._table import write_csv

_NAME_LABELS = {"azimuth_deg": "az", "elevation_deg": "el"}
_NAME_LABELS |= {f"departure_{name}": f"tx_{label}" for name, label in _NAME_LABELS.items()}


def export_scans(scans: Scan | Iterable[Scan], output: str | Path, format: str) -> None:
    """Write the finished sweeps, without calibrating them. Nothing is overwritten.

    Args:
        scans: One scan, or several.
        output: With the format's suffix, a file, which holds one scan. Any other name is a new
            folder with one file per scan or, for Touchstone, one per sweep.
        format: `npz`, `mat`, `csv` or `touchstone`.
    """
    if format not in _WRITERS:
        raise InputError(f"Sweeps cannot be written as {format!r}. Use {', '.join(_WRITERS)}.")
    output = Path(output)
    rest = map(_finished, [scans] if isinstance(scans, Scan) else scans)
    first = list(islice(rest, 2))
    if not first:
        raise InputError("There is no scan to export. Check the position and the band.")
    suffix = ".s2p" if format == "touchstone" else f".{format}"
    if output.suffix.lower() == suffix:
        _require_one_file(first, output, format)
        with new_file(output) as temporary:
            _WRITERS[format](temporary, first[0])
        return
    with new_folder(output) as folder:
        for scan in chain(first, rest):
            stem = scan_file_name(scan.position.name, scan.band).removesuffix(".h5")
            if (folder / stem).exists() or (folder / f"{stem}{suffix}").exists():
                raise InputError(f"Two scans would both be named {stem!r}. Rename a position.")
            if format == "touchstone" and len(scan.s21) > 1:
                _write_touchstone_folder(folder if len(first) == 1 else folder / stem, scan)
            else:
                _WRITERS[format](folder / f"{stem}{suffix}", scan)


def _require_one_file(scans: list[Scan], output: Path, format: str) -> None:
    folder = f"a folder, as in `--format {format} -o {quoted(output.with_suffix(''))}`"
    if format == "touchstone" and len(scans[0].s21) > 1:
        raise InputError(f"{output} can hold one sweep, and there are several. Name {folder}.")
    if len(scans) > 1:
        one = f"--position {quoted(scans[0].position.name)} --band {quoted(scans[0].band)}"
        raise InputError(
            f"{output} can hold one scan, and there are several. Choose one, as in `{one}`, "
            f"or name {folder}."
        )


def _finished(scan: Scan) -> Scan:
    if scan.motion is not None:
        raise InputError(
            f"{scan.title} was swept in motion, and this format would pass its "
            "raw sweeps off as still ones. Export them calibrated, or read the scan file itself."
        )
    rows = scan.done & np.isfinite(scan.s21).all(axis=1)
    if not rows.any():
        raise InputError(f"{scan.title} has no finished sweep. Leave it out.")
    return scan if rows.all() else scan.select(rows)


def _write_arrays(path: Path, scan: Scan, for_matlab: bool = False) -> None:
    level = {"s21_abs": np.abs(scan.s21)} if scan.magnitude_only else {"s21": scan.s21}
    arrays: dict[str, Any] = {"frequency_hz": scan.frequency_hz, **level}
    arrays |= named.describe_states(scan) | named.describe_scan(scan) | named.describe_sweeps(scan)
    with path.open("wb") as file:
        if for_matlab:
            from scipy.io import savemat

            savemat(file, arrays, oned_as="row")
        else:
            np.savez(file, **arrays)


def _known_axes(scan: Scan) -> dict[str, FloatArray]:
    """The angles and coordinates that every sweep has."""
    states = named.describe_states(scan)
    for end in ("", "far_"):
        if (element_m := states.pop(f"{end}element_m", None)) is not None:
            states |= zip((f"{end}{axis}_m" for axis in "xyz"), element_m.T, strict=True)
    return {name: values for name, values in states.items() if np.isfinite(values).all()}


def _write_long_table(path: Path, scan: Scan) -> None:
    """One row per sweep and frequency."""
    sweeps, points = scan.s21.shape
    described, values = named.describe_scan(scan), scan.s21.ravel()
    per_sweep = {"sweep": np.arange(sweeps), **_known_axes(scan)}
    level = {"s21_re": values.real, "s21_im": values.imag}
    if scan.magnitude_only:
        level = {"s21_db": power_to_db(np.abs(values) ** 2)}
    if described["scanned_end"] == "rx":
        del described["scanned_end"]
    same = {k: np.broadcast_to(described[k], values.shape) for k in CONSTANTS if k in described}
    columns = {name: column.repeat(points) for name, column in per_sweep.items()}
    columns["frequency_hz"] = np.tile(scan.frequency_hz, sweeps)
    write_csv(path, columns | level | same)


def _write_touchstone_folder(folder: Path, scan: Scan) -> None:
    folder.mkdir(exist_ok=True)
    axes = _known_axes(scan)
    labels = [(f"{_NAME_LABELS[key]}_{{:g}}", v) for key, v in axes.items() if key in _NAME_LABELS]
    if "x_m" in axes:
        labels = [(f"{axis}_{{:g}}mm", axes[f"{axis}_m"] * 1e3) for axis in "xyz"]
    names = [
        "_".join(label.format(np.round(values[row], 3) + 0.0) for label, values in labels)
        for row in range(len(scan.s21))
    ]
    if not labels or len(set(names)) < len(names):
        names = [f"{name}_sweep_{row}".lstrip("_") for row, name in enumerate(names)]
    _write_sweeps([folder / f"{name}.s2p" for name in names], scan)


def _write_sweeps(paths: list[Path], scan: Scan) -> None:
    scalars = {k: v for k, v in named.describe_scan(scan).items() if not isinstance(v, np.ndarray)}
    axes = _known_axes(scan) | ({"row": np.arange(len(paths))} if paths[1:] else {})
    for row, path in enumerate(paths):
        comment = OWN_COMMENT + json.dumps(scalars | {k: v[row].item() for k, v in axes.items()})
        values = np.abs(scan.s21[row]) + 0j if scan.magnitude_only else scan.s21[row]
        points = zip(scan.frequency_hz.tolist(), values.tolist(), strict=True)
        lines = (f"{f!r} 0 0 {value.real!r} {value.imag!r} 0 0 0 0" for f, value in points)
        head = (comment, "! Only S21 was measured.", "# Hz S RI R 50")
        path.write_text("\n".join([*head, *lines, ""]), encoding="ascii")


_WRITERS: dict[str, Callable[[Path, Scan], None]] = {
    "npz": _write_arrays,
    "mat": lambda path, scan: _write_arrays(path, scan, for_matlab=True),
    "csv": _write_long_table,
    "touchstone": lambda path, scan: _write_sweeps([path], scan),
}
