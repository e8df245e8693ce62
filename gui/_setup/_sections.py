"""Which forms each section of the Set-up page holds."""

from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

from PySide6.QtWidgets import QLineEdit, QWidget

from chansounder import InputError
from chansounder._internal import Location
from chansounder.acquisition._internal import (
    SCAN_KEYS,
    AntennaTable,
    BandTable,
    CalibrationTable,
    CampaignTable,
    EndTable,
    Flaws,
    QualityTable,
    RecoveryTable,
    RigFlaws,
    RoomFlaws,
    RouteTable,
    ScanTable,
    SimulationTable,
    implied_flaws,
)
from chansounder.gui._events import CampaignEdited
from chansounder.gui._forms._form import Form, FormPlan, value_at
from chansounder.gui._services import UiServices
from chansounder.gui._setup._draft import Draft
from chansounder.gui._setup._positions import PositionList, unused_name
from chansounder.gui._setup._references import Renamed
from chansounder.gui._widgets import Choice, button, holder, label, row
from chansounder.instruments import LinearOptions, PositionerOptions, driver_names, load_driver
from chansounder.instruments._internal import InstrumentOptions

_NO_STAGES = (
    "There is no linear stage yet: under Instruments, add one whose driver ends in -linear."
)
_SHAPES = (
    "A grid on one stage is a line, on two a rectangle, and on three a box: “0:5:95; 0:5:45” has "
    "20 x 10 elements. Any other array is a list of points, such as “0, 0; 12, 7; 30, 4”."
)


def _unsuited_keys(kind: object) -> list[str]:
    """Those of [scan] that only other kinds take."""
    own = SCAN_KEYS.get(str(kind), SCAN_KEYS["horn"])
    return [key for keys in SCAN_KEYS.values() for key in keys if key not in own]


class Builder:
    """Each public method yields the widgets of one section."""

    def __init__(self, ui: UiServices, draft: Draft, data: Mapping[str, Any]) -> None:
        self._ui, self._draft, self._data = ui, draft, data

    def general(self) -> Iterator[QWidget]:
        keys = ("name", "notes", "room_m")
        yield self._form(FormPlan(title="Campaign", location=(), schema=CampaignTable, keys=keys))
        plan = FormPlan(title="Calibration", location=("calibration",), schema=CalibrationTable)
        yield self._form(plan)

    def instruments(self) -> Iterator[QWidget]:
        for name, schema in self._instrument_schemas().items():
            plan = FormPlan(
                title="",
                location=("instruments", name),
                schema=schema,
                options={"driver": driver_names()},
                remove=self._remover(("instruments", name)),
                folded=True,
            )
            form = self._with_name_editor(self._form(plan), name)
            yield self._renewing(form, "driver", partial(self._change_driver, name))
        name_edit, driver = QLineEdit(placeholderText="Name"), Choice(driver_names())
        add = button("Add", lambda: self._add_instrument(name_edit.text(), driver.currentText()))
        yield holder(row(label("Another instrument:"), name_edit, driver, add, None))

    def bands(self) -> Iterator[QWidget]:
        bands = self._tables("bands")
        for index in range(len(bands)):
            title, location = f"Band {index + 1}", ("bands", index)
            yield self._form(
                FormPlan(
                    title=title,
                    location=location,
                    schema=BandTable,
                    remove=self._remover(location) if bands[1:] else None,
                )
            )
        name = unused_name("band", [band.get("name") for band in bands])
        model = bands[-1] if bands else {"start_ghz": 28, "stop_ghz": 30, "points": 1001}
        yield self._adder("Add a band", ("bands", len(bands)), {**model, "name": name})

    def scan(self) -> Iterator[QWidget]:
        schemas = self._instrument_schemas()
        axes = [name for name, schema in schemas.items() if issubclass(schema, PositionerOptions)]
        options = dict.fromkeys(("positioner", "elevation_positioner"), axes)
        present = self._table("scan")
        unsuited = _unsuited_keys(present.get("kind"))
        keys = dict.fromkeys(["kind", *ScanTable.model_fields, *present])
        plan = FormPlan(
            title="Scan",
            location=("scan",),
            schema=ScanTable,
            keys=[key for key in keys if key in present or key not in unsuited],
            left_out=["far"],
            options=options,
        )
        yield self._renewing(self._form(plan), "kind", self._change_kind)
        if present.get("kind") == "array":
            stages = [name for name, schema in schemas.items() if issubclass(schema, LinearOptions)]
            known = f"The linear stages are: {', '.join(stages)}." if stages else _NO_STAGES
            yield label(f"{known}\n{_SHAPES}", "muted", wrap=True)
        far = ("scan", "far")
        if "far" in present:
            yield self._form(
                FormPlan(
                    title="Far end",
                    location=far,
                    schema=EndTable,
                    options=options,
                    remove=self._remover(far),
                )
            )
        elif present.get("kind") == "horn":
            yield self._adder("Turn the far end too", far, {"azimuth_deg": [0]})

    def antennas(self) -> Iterator[QWidget]:
        for end, title in (("tx", "Transmitting antenna"), ("rx", "Receiving antenna")):
            yield self._form(FormPlan(title=title, location=("antennas", end), schema=AntennaTable))
        hint = (
            "For a value that differs by band, type it as {low = 10, high = 14}. An antenna that "
            "stages carry goes from one position to the next with no prompt."
        )
        yield label(hint, "muted", wrap=True)

    def positions(self) -> Iterator[QWidget]:
        routes = self._tables("routes")
        for index in range(len(routes)):
            title, location = f"Route {index + 1}", ("routes", index)
            yield self._form(
                FormPlan(
                    title=title,
                    location=location,
                    schema=RouteTable,
                    remove=self._remover(location),
                )
            )
        yield PositionList(self._draft, self._tables("positions"))
        line = {"waypoints_m": [[2, 2, 1.5], [4, 2, 1.5]], "spacing_m": 0.5, "fixed_m": [1, 1, 1.5]}
        yield self._adder("Add a route", ("routes", len(routes)), {"moving": "rx", **line})

    def quality(self) -> Iterator[QWidget]:
        yield self._form(FormPlan(title="Quality", location=("quality",), schema=QualityTable))
        yield self._form(FormPlan(title="Recovery", location=("recovery",), schema=RecoveryTable))

    def simulation(self) -> Iterator[QWidget]:
        plan = FormPlan(
            title="Simulation",
            location=("simulation",),
            schema=SimulationTable,
            left_out=["faults", *Flaws.model_fields],
        )
        yield self._form(plan)
        for key, schema in (("rig", RigFlaws), ("environment", RoomFlaws)):
            plan = FormPlan(
                title=f"Simulated {key}",
                location=("simulation",),
                schema=schema,
                keys=list(schema.model_fields),
                defaults=implied_flaws(self._table("simulation")),
            )
            yield self._renewing(self._form(plan), key, lambda _: self._renew())

    def _form(self, plan: FormPlan) -> Form:
        return Form(self._ui, plan, value_at(self._data, plan.location), self._change)

    def _change(self, location: Location, value: Any) -> None:
        self._draft.set({location: value})

    def _remover(self, location: Location) -> Callable[[], None]:
        return partial(self._draft.reshape, {location: None})

    def _with_name_editor(self, form: Form, name: str) -> Form:
        editor = QLineEdit(name)
        editor.setObjectName("instrument-name")
        editor.setToolTip("Type to rename it. What refers to it follows.")
        editor.setFixedWidth(200)
        editor.editingFinished.connect(lambda: self._rename_instrument(name, editor))
        self._draft.settling.connect(editor.editingFinished)
        form.heading.insertWidget(0, editor)
        return form

    def _rename_instrument(self, old: str, editor: QLineEdit) -> None:
        new = editor.text().strip()
        if not editor.isModified():
            return
        editor.setModified(False)
        if new and new != old and self._is_free(new):
            self._draft.reshape({("instruments", old): Renamed(new)})
        else:
            editor.setText(old)

    def _is_free(self, name: str) -> bool:
        if taken := name in self._table("instruments"):
            problem = f"There is an instrument {name!r} already. Choose another name."
            self._ui.show_error(problem, CampaignEdited)
        return not taken

    def _change_driver(self, name: str, driver: str) -> None:
        """The keys that only the earlier driver knows wait, in case it is chosen again."""
        known: Collection[str] = ()
        with suppress(InputError):
            known = load_driver(driver).Options.model_fields
        present = value_at(self._draft.review and self._draft.review.data, ("instruments", name))
        unsuited = (
            [key for key in present if key not in known]
            if known and isinstance(present, Mapping)
            else []
        )
        place = ("instruments", name)
        self._draft.swap_keys([(*place, key) for key in unsuited], [(*place, key) for key in known])

    def _renewing(self, form: Form, key: str, changed: Callable[[str], None]) -> Form:
        """This key decides which others there are."""
        editor = form.fields[key].editor
        assert isinstance(editor, Choice)
        editor.currentTextChanged.connect(changed)
        return form

    def _renew(self) -> None:
        self._draft.swap_keys((), ())

    def _change_kind(self, kind: str) -> None:
        unsuited = [("scan", key) for key in _unsuited_keys(kind)]
        self._draft.swap_keys(unsuited, [("scan", key) for key in SCAN_KEYS.get(kind, ())])

    def _adder(self, text: str, location: Location, entry: Mapping[str, Any]) -> QWidget:
        return holder(row(button(text, partial(self._draft.reshape, {location: entry})), None))

    def _add_instrument(self, name: str, driver: str) -> None:
        name = name.strip() or unused_name("instrument", self._table("instruments"))
        if self._is_free(name):
            self._draft.reshape({("instruments", name): {"driver": driver}})

    def _instrument_schemas(self) -> dict[str, type[InstrumentOptions]]:
        schemas = dict.fromkeys(self._table("instruments"), InstrumentOptions)
        for name in schemas:
            with suppress(InputError):  # The field will say so.
                driver = value_at(self._data, ("instruments", name, "driver"))
                schemas[name] = load_driver(str(driver)).Options
        return schemas

    def _table(self, key: str) -> Mapping[str, Any]:
        return value if isinstance(value := self._data.get(key), Mapping) else {}

    def _tables(self, key: str) -> list[Mapping[str, Any]]:
        value = self._data.get(key)
        sound = isinstance(value, list) and all(isinstance(item, Mapping) for item in value)
        return list(value or ()) if sound else []


@dataclass(frozen=True)
class Section:
    keys: tuple[str, ...]
    """The campaign's top-level keys that it shows."""
    build: Callable[[Builder], Iterator[QWidget]]


SECTIONS = {
    "General": Section(("name", "notes", "room_m", "calibration"), Builder.general),
    "Instruments": Section(("instruments",), Builder.instruments),
    "Bands": Section(("bands",), Builder.bands),
    "Scan": Section(("scan",), Builder.scan),
    "Antennas": Section(("antennas",), Builder.antennas),
    "Positions": Section(("routes", "positions"), Builder.positions),
    "Quality": Section(("quality", "recovery"), Builder.quality),
    "Simulation": Section(("simulation",), Builder.simulation),
}
FILE_TEXT = "File text"


def section_of(location: Location) -> str:
    owners = (name for name, part in SECTIONS.items() if location and location[0] in part.keys)
    return next(owners, FILE_TEXT)
