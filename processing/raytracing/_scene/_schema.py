"""The keys of a room file."""

from dataclasses import MISSING, fields
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, create_model, model_validator

from chansounder._internal import Table, key_error
from chansounder.processing.raytracing._scene._materials import Material
from chansounder.processing.raytracing._scene._room import (
    FARTHEST_M,
    MOST_POSITIONS,
    THICKEST_M,
    TraceSettings,
)

UNITS_M = {"m": 1.0, "cm": 0.01, "mm": 0.001, "in": 0.0254, "ft": 0.3048}

_MOST_TABLES = 5000


def _table_of(kind: type) -> Any:
    """A table whose keys are a dataclass's fields that have defaults."""
    optional = (item for item in fields(kind) if item.default is not MISSING)
    keys: Any = {item.name: (item.type, Field(item.default, **item.metadata)) for item in optional}
    return create_model(kind.__name__, __base__=Table, **keys)


def _three_numbers(value: Any) -> Any:
    if not isinstance(value, str) and hasattr(value, "__len__") and len(value) == 3:
        return tuple(value)
    raise ValueError(f"should be 3 numbers, [x, y, z]; got {str(value)[:60]}.")


def _one_or_more(value: Any) -> Any:
    single = isinstance(value, list | tuple) and value and not hasattr(value[0], "__len__")
    return [value] if single else value


_Coordinate = Annotated[float, Field(ge=-FARTHEST_M, le=FARTHEST_M)]
_Length = Annotated[float, Field(ge=1e-4, le=FARTHEST_M)]
_Point = Annotated[tuple[_Coordinate, _Coordinate, _Coordinate], BeforeValidator(_three_numbers)]
_Size = Annotated[tuple[_Length, _Length, _Length], BeforeValidator(_three_numbers)]
_Waypoints = Annotated[list[_Point], BeforeValidator(_one_or_more), Field(min_length=1)]
_Label = Annotated[str, Field(max_length=200)]
_MaterialTable: Any = _table_of(Material)
_Settings: Any = _table_of(TraceSettings)


class _Made(Table):
    material: str = "concrete"
    thickness_m: float | None = Field(default=None, gt=0, le=THICKEST_M)


class ShellTable(_Made):
    size_m: _Size
    origin_m: _Point = (0.0, 0.0, 0.0)
    floor_material: str | None = None
    ceiling_material: str | None = None


class _Named(_Made):
    name: _Label = ""


class BoxTable(_Named):
    origin_m: _Point
    size_m: _Size
    rotation_deg: float = 0.0


class PolygonTable(_Named):
    vertices_m: list[_Point] = Field(min_length=3, max_length=200)


class TrianglesTable(_Named):
    file: str = Field(min_length=1)


class PartTable(_Made):
    material: str | None = None  # type: ignore[assignment]


class MeshTable(PartTable):
    name: str = ""
    file: str = Field(min_length=1)
    unit: Literal["m", "cm", "mm", "in", "ft"] | None = None
    up: Literal["y", "z"] | None = None
    parts: dict[str, PartTable] = Field(default_factory=dict)


class PositionTable(Table):
    name: _Label = ""
    scenario: _Label = ""
    tx_m: _Point
    rx_m: _Point
    route_m: float | None = None


class RouteTable(Table):
    tx_m: _Waypoints | None = None
    rx_m: _Waypoints | None = None
    tx_file: str | None = Field(None, min_length=1)
    rx_file: str | None = Field(None, min_length=1)
    count: int | None = Field(None, ge=1, le=MOST_POSITIONS)
    scenario: _Label = ""

    @model_validator(mode="after")
    def _one_source_for_each_end(self) -> Self:
        for end in ("tx", "rx"):
            if (getattr(self, f"{end}_m") is None) == (getattr(self, f"{end}_file") is None):
                raise key_error((f"{end}_m",), f"give either this or {end}_file.")
        return self


class RoomFile(_Settings):
    format_version: Literal[1] = 1
    frequency_ghz: float | None = Field(None, gt=0, le=10_000)
    materials: dict[_Label, _MaterialTable] = Field(default_factory=dict)
    room: ShellTable | None = None
    triangles: list[TrianglesTable] = Field([], max_length=_MOST_TABLES)
    scene: str | None = Field(None, min_length=1)
    meshes: list[MeshTable] = Field([])
    polygons: list[PolygonTable] = Field([], max_length=_MOST_TABLES)
    boxes: list[BoxTable] = Field([], max_length=_MOST_TABLES)
    positions: list[PositionTable] = Field([], max_length=MOST_POSITIONS)
    route: RouteTable | None = None

    @model_validator(mode="before")
    @classmethod
    def _settings_come_first(cls, data: Any) -> Any:
        """TOML gives a key to the table above it, which catches those who append a setting."""
        for name, value in data.items() if isinstance(data, dict) else ():
            for table in value if isinstance(value, list) else [value]:
                keys = table.keys() if isinstance(table, dict) and name != "materials" else set()
                for key in keys & {"frequency_ghz", "scene", *_Settings.model_fields}:
                    raise key_error((name, key), "move this line above the first [table].")
        return data

    @model_validator(mode="after")
    def _has_surfaces(self) -> Self:
        if not any([self.room, self.triangles, self.scene, self.meshes, self.polygons, self.boxes]):
            raise key_error(("room",), "add this table, or a scene, meshes, boxes or polygons.")
        return self
