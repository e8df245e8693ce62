"""The Bench page: the connection test, the positioners by hand, and sweeps for aligning."""

import math
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path

from PySide6.QtCore import Signal
from PySide6.QtWidgets import QDoubleSpinBox, QFrame, QStackedWidget, QWidget

from chansounder.acquisition import Campaign
from chansounder.gui._desk import Desk
from chansounder.gui._format import figure
from chansounder.gui._manual._link import Alignment, ManualLink
from chansounder.gui._manual._selftest_panel import SelfTestPanel
from chansounder.gui._plots._curves import MagnitudePlot, PhasePlot, ProfilePlot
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
from chansounder.instruments import PositionerOptions, load_driver


class AxisPanel(QFrame):
    """Angles are the controller's own."""

    def __init__(self, desk: Desk, link: ManualLink, name: str, options: PositionerOptions) -> None:
        super().__init__()
        self.setObjectName("card")
        self.angle = label("—", "figure")
        self.step = _degrees(0.01, 360, 1)
        self.target = _degrees(*options.limits_deg, 0)
        self.back = button("Jog -", lambda: link.move(name, -self.step.value(), relative=True))
        self.forth = button("Jog +", lambda: link.move(name, self.step.value(), relative=True))
        self.go = button("Go to", lambda: link.move(name, self.target.value(), relative=False))
        self.home = button("Home", partial(link.home, name), tip="Search for the reference mark")
        question = (
            f"Call the present angle of {name!r} zero? Later scans will count their angles from "
            "here, and earlier ones do not."
        )
        choices = {"Set zero": partial(link.zero, name), "Cancel": None}
        self.zero = button("Zero", partial(desk.ask, question, choices))
        self.controls = holder(
            column(
                row(self.back, self.step, self.forth),
                row(self.go, self.target, self.home, self.zero),
            )
        )
        self.setLayout(column(row(Line(name, "heading"), self.angle), self.controls, margin=10))


def _degrees(lowest: float, highest: float, value: float) -> QDoubleSpinBox:
    return QDoubleSpinBox(suffix="°", decimals=2, minimum=lowest, maximum=highest, value=value)


class ManualPage(QWidget):
    connect_wanted = Signal()
    selftest_wanted = Signal()

    def __init__(self, desk: Desk) -> None:
        super().__init__()
        self._desk, self.link = desk, ManualLink(self)
        self.axes: dict[str, AxisPanel] = {}
        self._available, self._best_db = False, -math.inf
        self.connect_button = button("Connect", self._toggle_connection, "primary")
        self.identities, self.excesses = label(wrap=True), label(look="warning", wrap=True)
        tip = "Try each instrument step by step, asking before any motion or RF"
        self.selftest_button = button("Self-test", self.selftest_wanted.emit, tip=tip)
        heading = column(
            Line("Instruments", "heading"), row(self.connect_button, self.selftest_button)
        )
        self._axis_panels = column()
        controls = (card(heading, self.identities, self.excesses), self._axis_panels)
        side = scrolling(holder(column(*controls, self._sweep_card(), None)))
        self.magnitude, self._phase = MagnitudePlot(desk), PhasePlot(desk)
        self.profile = ProfilePlot(desk)
        sweep = split("bench-sweep", {self.magnitude: 500, self._phase: 500})
        plots = split("bench-plots", {sweep: 280, self.profile: 340}, vertical=True)
        self.selftest, self._views = SelfTestPanel(self.link), QStackedWidget()
        self._views.addWidget(plots)
        self._views.addWidget(self.selftest)
        self.setLayout(column(split("bench", {side: 370, self._views: 980}), margin=8))
        self.link.changed.connect(self._follow_link)
        self.link.identified.connect(self._show_identities)
        self.link.noted.connect(self._add_warnings)
        self.link.angles_read.connect(self._show_angles)
        self.link.swept.connect(self._show_sweep)
        self._follow_link()

    def set_available(self, available: bool) -> None:
        self._available = available
        self._follow_link()

    def connect_to(self, campaign: Campaign, *, speed: float | None) -> None:
        self._views.setCurrentIndex(0)
        clear(self._axis_panels)
        self.axes = {
            name: AxisPanel(self._desk, self.link, name, options)
            for name, options in campaign._table.of_kind(PositionerOptions).items()
            if not getattr(load_driver(options.driver), "NEEDS_HANDS", False)
        }
        for panel in self.axes.values():
            self._axis_panels.addWidget(panel)
        self.band.offer(band.name for band in campaign.bands)
        self.identities.setText("Connecting…")
        self._best_db = -math.inf
        self.link.open(campaign, speed=speed)

    def test(self, campaign: Campaign, report: Path, *, speed: float | None) -> None:
        self._views.setCurrentWidget(self.selftest)
        self.selftest.begin()
        self.identities.setText("The self-test has the instruments. Disconnect stops it.")
        self.link.test(campaign, report, speed=speed)

    def _sweep_card(self) -> QFrame:
        self.band = Choice()
        self.sweep_button = button(
            "Single sweep", lambda: self.link.sweep(self.band.currentIndex())
        )
        self.repeat_button = button("Keep sweeping", self._toggle_repeating)
        self.repeat_button.setCheckable(True)
        self.peak = label("—", "figure")
        self._best = label(look="muted", wrap=True)
        self._best.setText("Uncalibrated, and not stored. RF goes off after a single sweep.")
        return card(
            row(Line("Alignment", "heading"), self.band),
            row(self.sweep_button, self.repeat_button),
            self.peak,
            self._best,
        )

    def _toggle_connection(self) -> None:
        if self.link.active:
            self.link.close()
        else:
            self.connect_wanted.emit()

    def _toggle_repeating(self) -> None:
        repeating = self.repeat_button.isChecked()
        self.link.keep_sweeping(self.band.currentIndex() if repeating else None)

    def _follow_link(self) -> None:
        link = self.link
        self.connect_button.setText("Disconnect" if link.active else "Connect")
        self.connect_button.setEnabled(link.active or self._available)
        self.selftest_button.setEnabled(self._available and not link.active)
        if not link.active:
            self.repeat_button.setChecked(False)
            self.identities.setText("Not connected. Connecting moves nothing and turns no RF on.")
            say(self.excesses, "")
            self._show_angles({})
        for panel in self.axes.values():
            panel.controls.setEnabled(link.ready)
        repeating = self.repeat_button.isChecked()
        self.repeat_button.setEnabled(link.ready or repeating)
        for control in (self.band, self.sweep_button):
            control.setEnabled(link.ready and not repeating)

    def _show_identities(self, identities: Mapping[str, str], excesses: Sequence[str]) -> None:
        self.identities.setText("\n".join(f"✓ {name}: {text}" for name, text in identities.items()))
        say(self.excesses, "\n".join(excesses))

    def _add_warnings(self, notes: Sequence[str]) -> None:
        say(self.excesses, "\n".join([self.excesses.text(), *notes]).strip())

    def _show_angles(self, angles_deg: Mapping[str, float]) -> None:
        for name, panel in self.axes.items():
            panel.angle.setText(figure(angles_deg.get(name), ".2f", "°"))

    def _show_sweep(self, shown: Alignment) -> None:
        self.magnitude.display(shown.sweep)
        self._phase.display(shown.sweep)
        self.profile.display(shown.profile)
        peak_db, noise_db = shown.profile.peak_db, shown.profile.noise_db
        self._best_db = max(self._best_db, peak_db)
        self.peak.setText(f"Peak {peak_db:.1f} dB at {shown.profile.peak_ns:.2f} ns")
        self._best.setText(
            f"{peak_db - noise_db:.0f} dB above the noise. The best so far is "
            f"{self._best_db:.1f} dB. Uncalibrated, and not stored."
        )
