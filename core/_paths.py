"""The path table: multipath components as columns."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from chansounder._arrays import ComplexArray, FloatArray, IntArray, TextArray
from chansounder._errors import InputError
from chansounder._units import power_to_db, wrap_azimuth

_TYPES: dict[str, type] = {
    "amplitude": complex,
    "position": str,
    "band": str,
    "scenario": str,
    "cluster": int,
    "track": int,
}
_ABSENT: dict[type, Any] = {str: "", int: -1, float: np.nan}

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
    delay_std_s: FloatArray | None = None
    azimuth_std_rad: FloatArray | None = None
    elevation_std_rad: FloatArray | None = None
    distance_std_m: FloatArray | None = None
    power_std_db: FloatArray | None = None
    departure_azimuth_std_rad: FloatArray | None = None
    departure_elevation_std_rad: FloatArray | None = None
    visibility: FloatArray | None = None
    """The share of the array's elements that see the path."""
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
        """The mean over an array: `power` times the share of the elements that see the path."""
        return self.power * (
            1 if self.visibility is None else np.nan_to_num(self.visibility, nan=1)
        )

    @property
    def power_db(self) -> FloatArray:
        return power_to_db(self.power)

    def columns(self) -> dict[str, NDArray[Any]]:
        """The columns that are present, by attribute name, without `extra`."""
        named = {item.name: getattr(self, item.name) for item in fields(self)}
        return {name: v for name, v in named.items() if v is not None and name != "extra"}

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
        """Each (position, band) with its row numbers, in order of first appearance."""
        groups: dict[tuple[str, str], list[int]] = {}
        for row, key in enumerate(zip(self.position.tolist(), self.band.tolist(), strict=True)):
            groups.setdefault(key, []).append(row)
        for (position, band), rows in groups.items():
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
    names = dict.fromkeys(name for part in parts for name in part)
    return {
        name: np.concatenate(
            [
                part[name] if name in part else np.full(count, _ABSENT[kinds.get(name, usual)])
                for part, count in zip(parts, counts, strict=True)
            ]
        )
        for name in names
    }
