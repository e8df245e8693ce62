"""The keys of a room file."""

from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from chansounder._internal import Table, key_error, suggest
from chansounder.processing.raytracing._materials import ITU_MATERIALS, Material
from chansounder.processing.raytracing._room import (
    FARTHEST_M,
    MOST_FACETS,
    MOST_REFLECTIONS,
    Polarisation,
    ScatteringModel,
    TraceSettings,
)
from chansounder.processing.raytracing._route import MOST_POSITIONS

MOST_CORNERS = 200


def _three_numbers(value: Any) -> Any:
    if not isinstance(value, str) and hasattr(value, "__len__") and len(value) == 3:
        return tuple(value)
    raise ValueError(f"should be 3 numbers, [x, y, z]; got {str(value)[:60]}.")


def _one_or_more(value: Any) -> Any:
    single = isinstance(value, list | tuple) and value and not hasattr(value[0], "__len__")
    return [value] if single else value


def _without_separator(name: str) -> str:
    if ";" in name:
        raise ValueError("';' separates names in the path table. Leave it out of this one.")
    return name


_Coordinate = Annotated[float, Field(ge=-FARTHEST_M, le=FARTHEST_M)]
_Length = Annotated[float, Field(ge=1e-4, le=FARTHEST_M)]
_Point = Annotated[tuple[_Coordinate, _Coordinate, _Coordinate], BeforeValidator(_three_numbers)]
_Size = Annotated[tuple[_Length, _Length, _Length], BeforeValidator(_three_numbers)]
_Waypoints = Annotated[list[_Point], BeforeValidator(_one_or_more), Field(min_length=1)]
_Name = Annotated[str, Field(max_length=60), AfterValidator(_without_separator)]
_Order = Annotated[int, Field(ge=0, le=MOST_REFLECTIONS)]
_Loss = Annotated[float, Field(ge=-100, le=300)]


class MaterialTable(Table):
    permittivity: float | None = Field(None, ge=1, le=1e6)
    conductivity_s_per_m: float | None = Field(None, ge=0, le=1e9)
    scattering_coefficient: float = Field(Material.scattering_coefficient, ge=0, le=1)
    scattering_exponent: int = Field(Material.scattering_exponent, ge=1, le=100)
    reflection_loss_db: _Loss = 0.0
    penetration_loss_db: _Loss = 0.0


class _Made(Table):
    material: str = "concrete"
    thickness_m: float | None = Field(None, gt=0, le=10)


class ShellTable(_Made):
    size_m: _Size
    origin_m: _Point = (0.0, 0.0, 0.0)
    floor_material: str | None = None
    ceiling_material: str | None = None


class BoxTable(_Made):
    name: _Name = ""
    origin_m: _Point
    size_m: _Size
    rotation_deg: float = 0.0


class PolygonTable(_Made):
    name: _Name = ""
    vertices_m: list[_Point] = Field(min_length=3, max_length=MOST_CORNERS)


class TrianglesTable(_Made):
    name: _Name = ""
    file: str = Field(min_length=1)


class PositionTable(Table):
    name: str = Field("", max_length=200)
    scenario: str = Field("", max_length=200)
    tx_m: _Point
    rx_m: _Point
    route_m: float | None = None


class RouteTable(Table):
    tx_m: _Waypoints | None = None
    rx_m: _Waypoints | None = None
    tx_file: str | None = Field(None, min_length=1)
    rx_file: str | None = Field(None, min_length=1)
    count: int | None = Field(None, ge=1, le=MOST_POSITIONS)
    scenario: str = Field("", max_length=200)

    @model_validator(mode="after")
    def _one_source_for_each_end(self) -> Self:
        for end in ("tx", "rx"):
            if (getattr(self, f"{end}_m") is None) == (getattr(self, f"{end}_file") is None):
                raise key_error((f"{end}_m",), f"give either this or {end}_file.")
        return self


class RoomFile(Table):
    format_version: Literal[1] = 1
    frequency_ghz: float | None = Field(None, gt=0, le=10_000)
    max_reflections: _Order = TraceSettings.max_reflections
    max_penetrations: int = Field(TraceSettings.max_penetrations, ge=0, le=100)
    diffraction: bool = TraceSettings.diffraction
    reflections_with_diffraction: _Order | None = None
    scattering: bool = TraceSettings.scattering
    scattering_model: ScatteringModel = TraceSettings.scattering_model
    tile_m: _Length = TraceSettings.tile_m
    seed: int = Field(TraceSettings.seed, ge=0)
    tx_polarisation: Polarisation = TraceSettings.tx_polarisation
    rx_polarisation: Polarisation = TraceSettings.rx_polarisation
    dynamic_range_db: float | None = Field(None, gt=0)
    materials: dict[_Name, MaterialTable] = Field(default_factory=dict)
    room: ShellTable | None = None
    triangles: list[TrianglesTable] = Field([], max_length=MOST_FACETS)
    polygons: list[PolygonTable] = Field([], max_length=MOST_FACETS)
    boxes: list[BoxTable] = Field([], max_length=MOST_FACETS // 6)
    positions: list[PositionTable] = Field([], max_length=MOST_POSITIONS)
    route: RouteTable | None = None

    @model_validator(mode="before")
    @classmethod
    def _settings_come_first(cls, data: Any) -> Any:
        """TOML gives a key to the table above it, which catches those who append a setting."""
        for name, value in data.items() if isinstance(data, dict) else ():
            for at, table in enumerate(value) if isinstance(value, list) else [(None, value)]:
                for key in table if isinstance(table, dict) and name != "materials" else ():
                    if key == "frequency_ghz" or key in TraceSettings.__dataclass_fields__:
                        where = (name, key) if at is None else (name, at, key)
                        raise key_error(where, "move this line above the first [table].")
        return data

    @model_validator(mode="after")
    def _has_surfaces(self) -> Self:
        if not (self.room or self.triangles or self.polygons or self.boxes):
            raise key_error(("room",), "add this table, or boxes, polygons or triangles.")
        return self

    @model_validator(mode="after")
    def _materials_are_known(self) -> Self:
        for name, material in self.materials.items():
            if name not in ITU_MATERIALS and material.permittivity is None:
                raise key_error(("materials", name), "this is no ITU material. Add permittivity.")
        known = [*ITU_MATERIALS, *self.materials]
        used: dict[tuple[str | int, ...], str | None] = {
            ("room", key): getattr(self.room, key, None)
            for key in ("material", "floor_material", "ceiling_material")
        }
        for group in ("triangles", "polygons", "boxes"):
            for at, table in enumerate(getattr(self, group)):
                used[group, at, "material"] = table.material
        for where, wanted in used.items():
            if wanted is not None and wanted not in known:
                raise key_error(where, f"unknown material {wanted!r}. {suggest(wanted, known)}")
        return self
