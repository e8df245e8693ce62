"""The forms of each section of the Set-up page, made by walking the campaign's schema."""

from collections.abc import Iterator, Mapping
from copy import copy
from functools import partial
from typing import Any, get_args, get_origin

from pydantic.fields import FieldInfo

from chansounder._internal import Location, Table
from chansounder.acquisition._internal import CampaignTable, implied_flaws
from chansounder.gui._format import place_title
from chansounder.gui._forms._form import Form
from chansounder.gui._forms._values import plain_types
from chansounder.gui._services import UiServices
from chansounder.gui._setup import _references as keys
from chansounder.gui._setup._draft import Draft
from chansounder.gui._setup._positions import PositionList, unused_name
from chansounder.gui._widgets import Choice, Entry, Part, button, column, label, row
from chansounder.instruments import driver_titles

SECTIONS = {
    "General": ("name", "notes", "room_m", "calibration"),
    "Instruments": ("instruments",),
    "Bands": ("bands",),
    "Scan": ("scan",),
    "Antennas": ("antennas",),
    "Positions": ("routes", "positions"),
    "Quality": ("quality", "recovery"),
    "Simulation": ("simulation",),
}
"""With the campaign's top-level keys that each shows."""
FILE_TEXT = "File text"
# For each table that can be added: the button, and what it begins with.
_NEW: dict[object, tuple[str, dict[str, Any]]] = {
    "bands": ("Add a band", {"start_ghz": 28, "stop_ghz": 30, "points": 1001}),
    "far": ("Move the far end too", {"azimuth_deg": [0]}),
    "routes": (
        "Add a route",
        {
            "moving": "rx",
            "waypoints_m": [[2, 2, 1.5], [4, 2, 1.5]],
            "spacing_m": 0.5,
            "fixed_m": [1, 1, 1.5],
        },
    ),
    "walkers": ("Add a walker", {"from_m": [2, 1, 1.3], "to_m": [2, 4, 1.3]}),
    "faults": ("Add a fault", {"kind": "drop-connection", "at_sweeps": [5]}),
}
_FIRST = ("kind", "end", "rig", "environment")
_UNFOLDED = {"instruments": (), "simulation": (*_FIRST, "seed", "paths", "room", "model")}
# These decide which other keys there are, or their defaults.
_DECIDING = ("kind", "driver", "rig", "environment")


def section_of(location: Location) -> str:
    owners = (name for name, own in SECTIONS.items() if location and location[0] in own)
    return next(owners, FILE_TEXT)


class Builder:
    def __init__(self, ui: UiServices, draft: Draft, data: Mapping[str, Any]) -> None:
        self._ui, self._draft, self._data = ui, draft, data
        self._instruments = {
            name: keys.driver_schema(keys.table_at(table).get("driver"))
            for name, table in keys.table_at(data, "instruments").items()
        }

    def build(self, section: str) -> list[Part]:
        fields = {key: CampaignTable.model_fields[key] for key in SECTIONS[section]}
        return list(
            self._instrument_forms() if "instruments" in fields else self._table((), fields)
        )

    def _table(
        self, at: Location, fields: Mapping[str, FieldInfo], removable: bool = False
    ) -> Iterator[Part]:
        """A form for its values, and then the tables within it."""
        present = keys.table_at(self._data, *at)
        if at[:1] == ("scan",):
            idle = keys.unsuited_keys(present.get("kind")) - present.keys()
            fields = {key: info for key, info in fields.items() if key not in idle}
        inner = {key: schema for key, info in fields.items() if (schema := _table_in(info))}
        if plain := {key: info for key, info in fields.items() if key not in inner}:
            unknown = [key for key in present if at and key not in fields]
            yield self._form(at, plain | dict.fromkeys(unknown, FieldInfo(default=None)), removable)
        for key, schema in inner.items():
            place = (*at, key)
            if key == "positions":
                yield PositionList(self._draft, keys.tables_at(self._data, key))
            elif get_origin(fields[key].annotation) is tuple:
                yield from self._list(place, schema)
            elif key in _NEW and key not in present:
                yield self._adder(place, *_NEW[key])
            else:
                yield from self._table(place, schema.model_fields, removable=key in _NEW)

    def _list(self, at: Location, schema: type[Table]) -> Iterator[Part]:
        tables, (text, new) = keys.tables_at(self._data, *at), _NEW[at[-1]]
        needed = at == ("bands",) and len(tables) == 1
        for index in range(len(tables)):
            yield from self._table((*at, index), schema.model_fields, removable=not needed)
        if at == ("bands",):
            name = unused_name("band", [band.get("name") for band in tables])
            new = {**[new, *tables][-1], "name": name}
        yield self._adder((*at, len(tables)), text, new)

    def _form(self, at: Location, fields: Mapping[str, FieldInfo], removable: bool) -> Form:
        present = keys.table_at(self._data, *at)
        ordered = {key: fields[key] for key in (*_FIRST, *fields) if key in fields}
        for key, value in implied_flaws(present).items() if at == ("simulation",) else ():
            ordered[key] = copy(ordered[key])
            ordered[key].default = value
        options = {"driver": driver_titles()}
        if at[:1] != ("instruments",):
            options |= {key: self._names(kind) for key, (kind, *_) in keys.NAMING.items()}
            options["instrument"] = self._names(object)
        title, unfolded = place_title(at) or "Campaign", _UNFOLDED.get(str(at[0]) if at else "")
        form = Form(
            self._ui, title, ordered, present, location=at, options=options, unfolded=unfolded
        )
        form.edited.connect(partial(self._take, form))
        if removable:
            form.heading.addWidget(button("Remove", partial(self._draft.reshape, {at: None})))
        return form

    def _take(self, form: Form, key: str) -> None:
        self._draft.set((*form.location, key), form.values[key])
        if key in _DECIDING:
            self._draft.when_reviewed(lambda _: self._draft.reshaped.emit())

    def _adder(self, at: Location, text: str, entry: Mapping[str, Any]) -> Part:
        return row(button(text, partial(self._draft.reshape, {at: entry})), None)

    def _names(self, kind: type) -> dict[str, str]:
        return {name: name for name, own in self._instruments.items() if issubclass(own, kind)}

    def _instrument_forms(self) -> Iterator[Part]:
        for name, schema in self._instruments.items():
            (form,) = self._table(("instruments", name), schema.model_fields, removable=True)
            assert isinstance(form, Form)
            yield self._with_name_editor(form, name)
        drivers = {title: driver for driver, title in driver_titles().items()}
        model, entry = Choice(drivers), Entry("", self._judge_name)
        entry.setPlaceholderText(unused_name("instrument", self._instruments))

        def add() -> None:
            name = entry.text().strip() or entry.placeholderText()
            if entry.is_sound:
                table = {"driver": drivers[model.currentText()]}
                self._draft.reshape({("instruments", name): table})

        yield column(row(label("Another:"), model, entry, button("Add", add)), entry.problem)

    def _judge_name(self, text: str, own: str | None = None) -> str:
        if (name := text.strip()) != own and name in self._instruments:
            return f"There is an instrument {name!r} already. Choose another name."
        return "An instrument needs a name." if own and not name else ""

    def _with_name_editor(self, form: Form, name: str) -> Form:
        def rename() -> None:
            if editor.isModified() and editor.is_sound and (new := editor.text().strip()) != name:
                editor.setModified(False)
                self._draft.reshape({("instruments", name): keys.Renamed(new)})

        editor = Entry(name, partial(self._judge_name, own=name))
        editor.setObjectName("instrument-name")
        editor.setToolTip("Type to rename it. What refers to it follows.")
        editor.setFixedWidth(200)
        editor.editingFinished.connect(rename)
        self._draft.settling.connect(editor.editingFinished)
        form.title.clear()
        form.heading.insertWidget(0, editor)
        form.heading.insertWidget(1, editor.problem, 4)
        return form


def _table_in(info: FieldInfo) -> type[Table] | None:
    """The schema of the table, or the list of tables, that a key holds."""
    kind = next(plain_types(info.annotation), None)
    kind = get_args(kind)[0] if get_origin(kind) is tuple else kind
    return kind if isinstance(kind, type) and issubclass(kind, Table) else None
