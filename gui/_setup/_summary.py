"""What the campaign amounts to: the dry run's figures and warnings, the array and the route."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from PySide6.QtWidgets import QWidget

from chansounder import Aperture
from chansounder._internal import End, counted, duration, size
from chansounder.acquisition import Campaign, CampaignCheck, band_table
from chansounder.gui import _widgets as w
from chansounder.gui._format import place_title, reword_keys
from chansounder.gui._plots._plot import Plot
from chansounder.gui._services import UiServices
from chansounder.gui._setup._draft import Review
from chansounder.processing.analysis import Dots, Drawing, Scale, floor_plan, padded

_MOST_PROBLEMS = 20
# More would hide each other, and be slow to draw.
_MOST_DOTS = 4000
_PLOTS = ("Receiver", "Transmitter", "Floor plan")


class Summary(QWidget):
    def __init__(self, ui: UiServices) -> None:
        super().__init__()
        self._tasks = ui.new_queue()
        self._check: CampaignCheck | None = None
        self._drawings: dict[str, Drawing | None] = {}
        self._of_ends = False
        self.verdict = w.label(look="heading")
        self.problems, self.warnings, self.aperture = w.note("error"), w.note("warning"), w.note()
        self.band, self.figures = w.Choice(), w.Pairs()
        self.band.activated.connect(lambda: self._show_figures())
        parts = (self.verdict, self.problems, self.warnings, self.band, self.figures, self.aperture)
        self.plots = {name: Plot(ui, name) for name in _PLOTS}
        panes = {w.scrolling_card(*parts): 330} | dict.fromkeys(self.plots.values(), 250)
        self.setLayout(w.column(w.split("setup-summary", panes, vertical=True)))

    def display(self, review: Review) -> None:
        """While there is a problem, the last sound campaign stays drawn."""
        check = self._check = review.check
        warnings = check.warnings if check else ()
        problems = [": ".join(filter(None, (place_title(at), why))) for at, why in review.problems]
        w.say(self.problems, "\n\n".join(problems[:_MOST_PROBLEMS]))
        w.say(self.warnings, "\n\n".join(map(reword_keys, warnings)))
        verdict = f"Ready, with {counted(len(warnings), 'warning')}" if warnings else "Ready"
        self.verdict.setText(
            f"{counted(len(problems), 'problem')} to mend" if problems else verdict
        )
        w.set_look(self.verdict, "heading" if problems or warnings else "good")
        w.say(self.aperture, f"{check.aperture}. {check.ambiguity}" if check else "")
        self.band.offer(figures.band for figures in (check.bands if check else ()))
        self.band.setVisible(self.band.count() > 1)
        self._show_figures()
        if review.campaign is not None:
            self._tasks.submit(partial(_drawings, review.campaign), self.draw, topic="drawings")

    def draw(self, drawings: dict[str, Drawing | None]) -> None:
        self._drawings = drawings
        for name, plot in self.plots.items():
            plot.offer(drawings.get(name) if self._of_ends != (name == "Floor plan") else None)

    def turn_to(self, section: str) -> None:
        """There is room for the ends or for the route."""
        self._of_ends = section in ("Scan", "Antennas")
        self.draw(self._drawings)

    def _show_figures(self) -> None:
        check, band = self._check, self.band.currentIndex()
        own = band_table(check.bands).items() if check else ()
        signs = {title: texts[band].replace(" deg", "°").replace("+-", "±") for title, texts in own}
        self.figures.display({**dict(_totals(check)), **signs} if check else {})


def _totals(check: CampaignCheck) -> Iterator[tuple[str, str]]:
    yield "Positions", str(check.positions)
    yield (
        "Sweeps, at most" if check.least_duration_s else "Sweeps",
        f"{check.sweeps} ({check.sweeps_per_scan} a scan)",
    )
    least = f"{duration(check.least_duration_s)} to " if check.least_duration_s else ""
    yield "Duration", least + duration(check.duration_s)
    if check.stepped_duration_s is not None:
        yield "    if it were stepped", duration(check.stepped_duration_s)
    yield "Disk space", size(check.disk_bytes)


def _drawings(campaign: Campaign) -> dict[str, Drawing | None]:
    aperture = Aperture.of(campaign.geometry(campaign.bands[0].name), campaign.plan.commanded)
    ends = dict(zip(_PLOTS, map(_end_drawing, _PLOTS, aperture.rx_and_tx), strict=False))
    return {**ends, "Floor plan": floor_plan(campaign.positions, campaign.settings.room_m)}


def _end_drawing(name: str, end: End) -> Drawing | None:
    """Its elements to scale, along the two of the room's axes that they fill most; or its beams."""
    if end.resolves_by is None:
        return None
    if end.resolves_by == "beam":
        noun, quantities = "pointing", [("Azimuth", "°"), ("Elevation", "°")]
        places = np.degrees([end.azimuth_rad, end.elevation_rad]).T
    else:
        widest = np.sort(np.argsort(-np.ptp(end.position_m, axis=0), kind="stable")[:2])
        noun, quantities = "element", [("xyz"[axis], "mm") for axis in widest]
        places = 1e3 * end.position_m[:, [*widest, 3 - widest.sum()]]
    places = np.unique(places.round(6), axis=0)
    x, y, *_ = np.random.default_rng(0).permutation(places)[:_MOST_DOTS].T
    scales = Scale(*quantities[0], padded(x, 10)), Scale(*quantities[1], padded(y, 10))
    return Drawing(f"{name}: {counted(len(places), noun)}", *scales, [Dots(x, y, size=2)])
