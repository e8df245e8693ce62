"""The path table: multipath components as columns."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from chansounder._arrays import ComplexArray, FloatArray, IntArray, TextArray
from chansounder._errors import InputError
from chansounder._units import power_to_db, wrap_azimuth

POLARISATIONS = ("vv", "vh", "hv", "hh")

_TYPES: dict[str, type] = {
    **dict.fromkeys(("amplitude", *POLARISATIONS), complex),
    "position": str,
    "band": str,
    "scenario": str,
    "cluster": int,
    "track": int,
}
_ABSENT: dict[type, Any] = {str: "", int: -1, float: np.nan, complex: np.nan}

# Defaults that are broadcast to one value per path.
_UNKNOWN: Any = np.nan
_LEVEL: Any = 0.0
_PLANE_WAVE: Any = np.inf
_UNNAMED: Any = ""


@dataclass(frozen=True, eq=False, kw_only=True)
class PathTable:
    """Paths, one per row, in SI units and radians. A scalar stands for a whole column.

    Optional columns are None when absent. Within a column, NaN, -1 and "" mean unknown.
    Indexing with a slice, mask or list of rows gives another table.
    """

    delay_s: FloatArray
    amplitude: ComplexArray
    """Free of antenna gains. A path contributes amplitude * exp(-j 2 pi f delay), f absolute."""
    azimuth_rad: FloatArray = _UNKNOWN
    """From the scanned antenna towards the source, in [0, 2 pi)."""
    elevation_rad: FloatArray = _LEVEL
    distance_m: FloatArray = _PLANE_WAVE
    """To the centre of the wavefront; infinite for a plane wave."""
    position: TextArray = _UNNAMED
    band: TextArray = _UNNAMED
    scenario: TextArray | None = None
    departure_azimuth_rad: FloatArray | None = None
    """From the far antenna along the path."""
    departure_elevation_rad: FloatArray | None = None
    departure_distance_m: FloatArray | None = None
    """From the far antenna to the centre of the wavefront on its side."""
    vv: ComplexArray | None = None
    """With `vh`, `hv` and `hh`: the polarisation matrix of 3GPP TR 38.901, the receiver's letter
    first, on the scale of `amplitude`. NaN was not observed. Set them with `with_matrix`."""
    vh: ComplexArray | None = None
    hv: ComplexArray | None = None
    hh: ComplexArray | None = None
    time_s: FloatArray | None = None
    """The middle of the window in which the path was found; its delay and phase hold then."""
    doppler_hz: FloatArray | None = None
    """At the middle of the band; positive while the path shortens."""
    delay_std_s: FloatArray | None = None
    azimuth_std_rad: FloatArray | None = None
    elevation_std_rad: FloatArray | None = None
    distance_std_m: FloatArray | None = None
    power_std_db: FloatArray | None = None
    departure_azimuth_std_rad: FloatArray | None = None
    departure_elevation_std_rad: FloatArray | None = None
    doppler_std_hz: FloatArray | None = None
    visibility: FloatArray | None = None
    """The share of the elements that see the path; over time, its mean power over `power`."""
    from_hz: FloatArray | None = None
    """With `to_hz`: the path exists only where from_hz <= f < to_hz."""
    to_hz: FloatArray | None = None
    route_m: FloatArray | None = None
    cluster: IntArray | None = None
    """Counts from 0 within each position and band."""
    track: IntArray | None = None
    """Counts from 0 within each band."""
    extra: Mapping[str, TextArray] = field(default_factory=dict)
    """Further columns, kept as text under their headers."""

    def __post_init__(self) -> None:
        count = np.size(self.delay_s)
        for name, values in self.columns().items():
            column = _as_column(name, values, _TYPES.get(name, float), count)
            if name in ("azimuth_rad", "departure_azimuth_rad"):
                column = wrap_azimuth(column)
            object.__setattr__(self, name, column)
        extra = {name: _as_column(name, text, str, count) for name, text in self.extra.items()}
        object.__setattr__(self, "extra", extra)

    @property
    def power(self) -> FloatArray:
        return np.abs(self.amplitude) ** 2

    @property
    def seen_power(self) -> FloatArray:
        """The mean over an array, or over a window in time: `power` times `visibility`."""
        return self.power * np.nan_to_num(self.columns().get("visibility", 1.0), nan=1)

    @property
    def power_db(self) -> FloatArray:
        return power_to_db(self.power)

    @property
    def matrix(self) -> ComplexArray | None:
        """Paths by the receiver's V and H by the transmitter's. None without polarisation."""
        entries = [getattr(self, name) for name in POLARISATIONS]
        if all(entry is None for entry in entries):
            return None
        unknown = np.full(len(self), np.nan, complex)
        return np.stack([unknown if e is None else e for e in entries], axis=1).reshape(-1, 2, 2)

    @property
    def assumed_matrix(self) -> ComplexArray:
        """`matrix`, with what is unknown as on a line of sight: `amplitude` times diag(1, -1)."""
        direct, known = self.amplitude[:, None, None] * np.diag([1, -1]), self.matrix
        return direct if known is None else np.where(np.isnan(known), direct, known)

    @property
    def xpr_db(self) -> FloatArray | None:
        """The mean co-polar power over the mean cross-polar power, of the known entries."""
        if (matrix := self.matrix) is None:
            return None
        power = np.abs(matrix.reshape(-1, 4)) ** 2
        with np.errstate(invalid="ignore"):
            co, cross = (
                np.nansum(pair, axis=1) / np.isfinite(pair).sum(axis=1)
                for pair in (power[:, [0, 3]], power[:, [1, 2]])
            )
        return power_to_db(co) - power_to_db(cross)

    def with_matrix(self, matrix: ArrayLike) -> "PathTable":
        """Set the polarisation, and the amplitude that goes with it.

        The power is half the sum of the four entries' powers, or the plain sum where only one
        co-polar entry is known. The phase is that of the first known of vv, -hh, vh and hv.

        Args:
            matrix: Paths by 2 by 2, with NaN where an entry is unknown.

        Returns:
            A copy. A path with no known entry keeps its amplitude.
        """
        flat = np.asarray(matrix, complex).reshape(-1, 4)
        ranked = flat[:, [0, 3, 1, 2]] * [1, -1, 1, 1]
        known = ~np.isnan(ranked)
        power = np.nansum(np.abs(flat) ** 2, axis=1) / np.maximum(known[:, :2].sum(axis=1), 1)
        phase = np.angle(ranked[np.arange(len(flat)), np.argmax(known, axis=1)])
        amplitude = np.where(known.any(axis=1), np.sqrt(power) * np.exp(1j * phase), self.amplitude)
        return self.with_columns(
            amplitude=amplitude, **dict(zip(POLARISATIONS, flat.T, strict=True))
        )

    def scaled(self, factor: ArrayLike) -> "PathTable":
        """Multiply the amplitudes, and the polarisation matrices with them.

        Args:
            factor: Real or complex; one for each path, or one for all.

        Returns:
            A copy.
        """
        present = self.columns().keys() & {"amplitude", *POLARISATIONS}
        return self.with_columns(**{name: getattr(self, name) * factor for name in present})

    def columns(self) -> dict[str, NDArray[Any]]:
        """The columns that are present, by attribute name, without `extra`."""
        return {name: v for name, v in vars(self).items() if v is not None and name != "extra"}

    def with_columns(self, **columns: Any) -> "PathTable":
        """Set or remove columns.

        Args:
            **columns: A value for each path, or one for all, by attribute name. None removes an
                optional column.

        Returns:
            A copy.
        """
        return replace(self, **columns)

    def __len__(self) -> int:
        return len(self.delay_s)

    def __getitem__(self, rows: Any) -> "PathTable":
        return replace(
            self,
            extra={name: values[rows] for name, values in self.extra.items()},
            **{name: values[rows] for name, values in self.columns().items()},
        )

    def __repr__(self) -> str:
        return f"<PathTable of {len(self)} paths: {', '.join([*self.columns(), *self.extra])}>"

    def to_dataframe(self) -> Any:
        """A pandas DataFrame of the columns under their names here, with `power_db` and `extra`."""
        import pandas as pd  # It takes most of a second to load.

        columns = {**self.columns(), "power_db": self.power_db}
        extra = {
            f"{name} (extra)" if name in columns else name: v for name, v in self.extra.items()
        }
        return pd.DataFrame(columns | extra)

    def strongest_first(self) -> "PathTable":
        """The same rows by falling power."""
        return self[np.argsort(-self.power, kind="stable")]

    def scan_rows(self) -> Iterator[tuple[str, str, IntArray]]:
        """Each channel's position, band and row numbers, in order of first appearance.

        A scan in time gives one channel for each of its windows.
        """
        time_s = window_times(self)
        keys = zip(self.position.tolist(), self.band.tolist(), time_s.tolist(), strict=True)
        groups: dict[tuple[str, str, float], list[int]] = {}
        for row, key in enumerate(keys):
            groups.setdefault(key, []).append(row)
        for (position, band, _), rows in groups.items():
            yield position, band, np.array(rows)

    @staticmethod
    def concatenate(tables: Iterable["PathTable"]) -> "PathTable":
        """Join tables.

        Args:
            tables: Any number, or none.

        Returns:
            Their rows in order. A column that some lack is unknown in their rows.
        """
        parts = list(tables)
        if not parts:
            return PathTable(delay_s=np.empty(0), amplitude=np.empty(0, complex))
        counts = [len(part) for part in parts]
        columns = _stack([part.columns() for part in parts], counts, _TYPES, float)
        return PathTable(**columns, extra=_stack([part.extra for part in parts], counts, {}, str))


def _as_column(name: str, values: ArrayLike, kind: type, count: int) -> NDArray[Any]:
    column: NDArray[Any] = np.asarray(values, dtype=kind)
    if column.ndim == 0:
        return np.full(count, column)
    if column.shape != (count,):
        raise InputError(f"Column {name} has shape {column.shape}; give {count} values, or one.")
    return column


def _stack(
    parts: list[Mapping[str, Any]], counts: list[int], kinds: dict[str, type], usual: type
) -> dict[str, Any]:
    stacked = {}
    for name in dict.fromkeys(name for part in parts for name in part):
        pairs = zip(parts, counts, strict=True)
        absent = _ABSENT[kinds.get(name, usual)]
        stacked[name] = np.concatenate([p.get(name, np.full(n, absent)) for p, n in pairs])
    return stacked


def window_times(paths: PathTable) -> FloatArray:
    """The middle of each path's window in time, or 0 where it has none."""
    return np.zeros(len(paths)) if paths.time_s is None else np.nan_to_num(paths.time_s)


def nearest_window(middles_s: FloatArray, time_s: FloatArray) -> IntArray:
    """Of windows with these ascending middles, the one that each moment belongs to."""
    return np.searchsorted((middles_s[1:] + middles_s[:-1]) / 2, time_s)


def directions(paths: PathTable, end: str) -> tuple[FloatArray, FloatArray]:
    """The azimuths, NaN where unknown, and the elevations of the columns with this prefix."""
    azimuth, elevation = (getattr(paths, f"{end}{name}_rad") for name in ("azimuth", "elevation"))
    unknown = np.full(len(paths), np.nan)
    elevation = np.nan_to_num(unknown if elevation is None else elevation)
    return unknown if azimuth is None else azimuth, elevation
