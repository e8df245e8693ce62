"""The Bench page: the connection test, the positioners by hand, and sweeps for aligning."""

import math

from PySide6.QtCore import Signal
from PySide6.QtWidgets import QFrame, QStackedWidget, QWidget

from chansounder.acquisition._internal import PlannedAxis, settings_of
from chansounder.gui._bench._axis_row import AxisRow
from chansounder.gui._bench._connection import Alignment, BenchConnection
from chansounder.gui._bench._selftest_panel import SelfTestPanel
from chansounder.gui._plots._curves import MagnitudePlot, PhasePlot, ProfilePlot
from chansounder.gui._services import UiServices
from chansounder.gui._state import ConnectionState
from chansounder.gui._widgets import (
    Choice,
    Line,
    button,
    card,
    clear,
    column,
    holder,
    label,
    row,
    say,
    scrolling,
    split,
)
from chansounder.instruments import load_driver
from chansounder.instruments._internal import AxisOptions

_NOT_CONNECTED = "Not connected. Connecting moves nothing and turns no RF on."
_DOING = {"connecting": "Connecting…", "testing": "The self-test has the instruments."}


class BenchPage(QWidget):
    connect_requested = Signal()
    selftest_requested = Signal()

    def __init__(self, ui: UiServices, connection: BenchConnection) -> None:
        super().__init__()
        self._ui, self.connection = ui, connection
        self.axes: dict[str, AxisRow] = {}
        self._best_db = -math.inf
        self._shown: ConnectionState | None = None
        self.connect_button = button("Connect", self._toggle_connection, "primary")
        self.identities, self.excesses = label(wrap=True), label(look="warning", wrap=True)
        tip = "Try each instrument step by step, asking before any motion or RF"
        self.selftest_button = button("Self-test", self.selftest_requested.emit, tip=tip)
        heading = column(
            Line("Instruments", "heading"), row(self.connect_button, self.selftest_button)
        )
        instruments = card(heading, self.identities, self.excesses)
        side = scrolling(holder(column(instruments, self._sweep_card(), None)))
        self._axis_rows = column()
        self._axis_card = card(self._axis_rows)
        self.magnitude, self._phase = MagnitudePlot(ui), PhasePlot(ui)
        self.profile = ProfilePlot(ui)
        sweep = split("bench-sweep", {self.magnitude: 500, self._phase: 500})
        plots = split("bench-plots", {sweep: 280, self.profile: 340}, vertical=True)
        self.selftest, self._views = SelfTestPanel(ui.store, connection), QStackedWidget()
        self._views.addWidget(holder(column(self._axis_card, plots)))
        self._views.addWidget(self.selftest)
        self.setLayout(column(split("bench", {side: 370, self._views: 980}), margin=8))
        ui.store.dispatched.connect(self._on_event)
        ui.store.changed.connect(self._display)
        self._display()

    def _sweep_card(self) -> QFrame:
        self.band = Choice()
        self.sweep_button = button(
            "Single sweep", lambda: self.connection.sweep(self.band.currentIndex())
        )
        self.repeat_button = button("Keep sweeping", self._toggle_repeating)
        self.repeat_button.setCheckable(True)
        self.peak = label("—", "figure")
        self._best = label(look="muted", wrap=True)
        return card(
            row(Line("Alignment", "heading"), self.band),
            row(self.sweep_button, self.repeat_button),
            self.peak,
            self._best,
            label("Uncalibrated, and not stored. RF goes off after a single sweep.", wrap=True),
        )

    def _toggle_connection(self) -> None:
        if self._ui.state.connection is None:
            self.connect_requested.emit()
        else:
            self.connection.close()

    def _toggle_repeating(self) -> None:
        repeating = self.repeat_button.isChecked()
        self.connection.keep_sweeping(self.band.currentIndex() if repeating else None)

    def _on_event(self, event: object) -> None:
        if isinstance(event, Alignment):
            self._show_sweep(event)

    def _prepare_for(self, connection: ConnectionState) -> None:
        self._shown, campaign = connection, connection.campaign
        self._views.setCurrentIndex(int(connection.phase == "testing"))
        self.selftest.begin()
        clear(self._axis_rows)
        self.axes = {
            name: AxisRow(self._ui, self.connection, PlannedAxis(name, options))
            for name, options in settings_of(campaign).of_kind(AxisOptions).items()
            if not getattr(load_driver(options.driver), "NEEDS_HANDS", False)
        }
        for axis in self.axes.values():
            self._axis_rows.addWidget(axis)
        self.band.offer(band.name for band in campaign.bands)
        self._best_db = -math.inf
        self.peak.setText("—")
        say(self._best, "")
        for plot in (self.magnitude, self._phase, self.profile):
            plot.display(None)

    def _display(self) -> None:
        state = self._ui.state
        connection, available = state.connection, state.has_campaign and not state.engaged
        if connection is not None and connection is not self._shown:
            self._prepare_for(connection)
        self.connect_button.setText("Disconnect" if connection else "Connect")
        self.connect_button.setEnabled(available or connection is not None)
        self.selftest_button.setEnabled(available)
        known = (
            [f"✓ {name}: {text}" for name, text in connection.identities.items()]
            if connection
            else []
        )
        doing = _DOING.get(connection.phase, "") if connection else _NOT_CONNECTED
        self.identities.setText("\n".join(known) or doing)
        say(self.excesses, "\n".join(connection.warnings if connection else ()))
        ready, repeating = (
            bool(connection and connection.ready),
            bool(connection and connection.keeps_sweeping),
        )
        self._axis_card.setVisible(bool(connection and self.axes))
        for name, axis in self.axes.items():
            axis.display(connection.readings.get(name) if connection else None, ready=ready)
        self.repeat_button.setChecked(repeating)
        self.repeat_button.setEnabled(ready or repeating)
        for control in (self.band, self.sweep_button):
            control.setEnabled(ready and not repeating)

    def _show_sweep(self, shown: Alignment) -> None:
        self.magnitude.display(shown.sweep)
        self._phase.display(shown.sweep)
        self.profile.display(shown.profile)
        peak_db, noise_db = shown.profile.peak_db, shown.profile.noise_db
        self._best_db = max(self._best_db, peak_db)
        self.peak.setText(f"Peak {peak_db:.1f} dB at {shown.profile.peak_ns:.2f} ns")
        snr = f"The SNR in the delay profile is {peak_db - noise_db:.0f} dB."
        say(self._best, f"{snr} The best peak so far is {self._best_db:.1f} dB.")
