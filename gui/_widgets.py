"""The small parts that every page is made of. Text is always plain, so users' names stay text."""

import html
from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypeVar

from PySide6 import QtWidgets
from PySide6.QtCore import Qt
from PySide6.QtGui import QPainter, QPaintEvent, QWheelEvent
from PySide6.QtWidgets import QFrame, QLabel, QLayout, QPushButton, QSizePolicy, QSplitter, QWidget

Content = QWidget | QLayout
Part = Content | tuple[Content, int] | int | None
"""A pair gives a part's share of the spare room. A number is a gap, and None a stretch."""
BoxT = TypeVar("BoxT", bound=QtWidgets.QBoxLayout)


def set_look(widget: QWidget, look: str) -> None:
    """Choose one of the style sheet's looks."""
    if (widget.property("look") or "") != look:
        widget.setProperty("look", look)
        widget.style().unpolish(widget)
        widget.style().polish(widget)


def tooltip(text: str) -> str:
    return f"<p>{html.escape(text)}</p>" if text else ""


def label(text: str = "", look: str = "", *, wrap: bool = False) -> QLabel:
    widget = QLabel(text)
    widget.setTextFormat(Qt.TextFormat.PlainText)
    widget.setProperty("look", look)
    if wrap:
        widget.setWordWrap(True)
        # A long path must not widen the window.
        widget.setMinimumWidth(40)
        widget.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
    return widget


def hint(text: str) -> QLabel:
    """What stands in the middle of a page that has nothing to show yet."""
    widget = label(text, "muted")
    widget.setAlignment(Qt.AlignmentFlag.AlignCenter)
    return widget


def say(widget: QLabel, text: str) -> None:
    """Set a label that takes no room while it is empty."""
    widget.setText(text)
    widget.setVisible(bool(text))


def note(look: str = "") -> QLabel:
    """A label for `say`."""
    widget = label(look=look, wrap=True)
    widget.hide()
    return widget


class Line(QLabel):
    """One line that takes the room there is, and is shortened to fit."""

    def __init__(self, text: str = "", look: str = "") -> None:
        super().__init__(text)
        self.setTextFormat(Qt.TextFormat.PlainText)
        self.setProperty("look", look)
        self.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)

    def paintEvent(self, event: QPaintEvent) -> None:
        middle = Qt.TextElideMode.ElideMiddle
        text = self.fontMetrics().elidedText(self.text(), middle, self.width())
        with QPainter(self) as painter:
            painter.drawText(self.rect(), self.alignment(), text)


class Pairs(QWidget):
    """Names on the left, and their values on the right."""

    def __init__(self) -> None:
        super().__init__()
        self._names, self.values = label(look="muted"), label()
        self._names.setAlignment(Qt.AlignmentFlag.AlignLeft)
        self.values.setAlignment(Qt.AlignmentFlag.AlignRight)
        self.setLayout(row(self._names, self.values))

    def display(self, pairs: Mapping[str, str]) -> None:
        self.shown = pairs
        self._names.setText("\n".join(pairs))
        self.values.setText("\n".join(pairs.values()))


def button(text: str, action: Callable[[], object], look: str = "", tip: str = "") -> QPushButton:
    widget = QPushButton(text.replace("&", "&&"))
    widget.setProperty("look", look)
    widget.setToolTip(tooltip(tip))
    # Without focus from clicks, a stray space bar cannot press it again.
    widget.setFocusPolicy(Qt.FocusPolicy.TabFocus)
    widget.setAutoDefault(look == "primary")
    widget.clicked.connect(lambda: action())
    return widget


def exclusive(parent: QWidget, buttons: Iterable[QPushButton]) -> None:
    group = QtWidgets.QButtonGroup(parent)
    for widget in buttons:
        widget.setCheckable(True)
        group.addButton(widget)


class Choice(QtWidgets.QComboBox):
    """A drop-down list that scrolling past does not change."""

    def __init__(self, options: Iterable[str] = ()) -> None:
        super().__init__()
        self.addItems(list(options))
        self.setFocusPolicy(Qt.FocusPolicy.StrongFocus)

    def wheelEvent(self, event: QWheelEvent) -> None:
        event.ignore()

    def offer(self, options: Iterable[str]) -> None:
        """Replace the options, keeping the present one if it is among them."""
        present = self.currentText()
        self.clear()
        self.addItems(list(options))
        self.setCurrentText(present)


class Entry(QtWidgets.QLineEdit):
    """It keeps what is typed, where a spin box or a validator would drop keys without a word.

    `judge` says what is wrong with a text, which `problem` then shows. Lay that out beside it.
    """

    def __init__(self, text: str, judge: Callable[[str], str]) -> None:
        super().__init__(text)
        self._judge, self.problem = judge, note("error")
        self.textChanged.connect(lambda text: self.show_problem(judge(text)))

    @property
    def is_sound(self) -> bool:
        return not self._judge(self.text())

    def show_problem(self, text: str) -> None:
        say(self.problem, text)
        set_look(self, "error" if text else "")


def _filled(box: BoxT, parts: Iterable[Part], margin: int, spacing: int) -> BoxT:
    box.setContentsMargins(margin, margin, margin, margin)
    box.setSpacing(spacing)
    for part in parts:
        usual_share = 1 if isinstance(part, Line | QSplitter) else 0
        content, share = part if isinstance(part, tuple) else (part, usual_share)
        if content is None:
            box.addStretch(1)
        elif isinstance(content, int):
            box.addSpacing(content)
        elif isinstance(content, QLayout):
            box.addLayout(content, share)
        else:
            box.addWidget(content, share)
    return box


def row(*parts: Part, margin: int = 0, spacing: int = 6) -> QtWidgets.QHBoxLayout:
    return _filled(QtWidgets.QHBoxLayout(), parts, margin, spacing)


def column(*parts: Part, margin: int = 0, spacing: int = 6) -> QtWidgets.QVBoxLayout:
    return _filled(QtWidgets.QVBoxLayout(), parts, margin, spacing)


def holder(content: Content) -> QWidget:
    if isinstance(content, QWidget):
        return content
    widget = QWidget()
    widget.setLayout(content)
    return widget


class Card(QFrame):
    """A panel with a border."""


def card(*parts: Part, margin: int = 10) -> Card:
    frame = Card()
    frame.setLayout(column(*parts, margin=margin))
    return frame


def scrolling(content: Content | None = None) -> QtWidgets.QScrollArea:
    area = QtWidgets.QScrollArea(widgetResizable=True)
    area.setFrameShape(QFrame.Shape.NoFrame)
    if content is not None:
        area.setWidget(holder(content))
    return area


def scrolling_card(*parts: Part) -> QFrame:
    content = holder(column(*parts, None, margin=8))
    area = scrolling(content)
    for widget in (area.viewport(), content):
        widget.setAutoFillBackground(False)
    return card(area, margin=2)


def stack(*views: Content) -> QtWidgets.QStackedWidget:
    widget = QtWidgets.QStackedWidget()
    for view in views:
        widget.addWidget(holder(view))
    return widget


def split(name: str, parts: Mapping[Any, int], *, vertical: bool = False) -> QSplitter:
    """Widgets or layouts, with their sizes at first. The user's are remembered under `name`."""
    splitter = QSplitter(Qt.Orientation.Vertical if vertical else Qt.Orientation.Horizontal)
    splitter.setObjectName(name)
    splitter.setHandleWidth(6)
    for part in parts:
        splitter.addWidget(holder(part))
    splitter.setProperty("usual_sizes", list(parts.values()))
    reset_split(splitter)
    return splitter


def reset_split(splitter: QSplitter) -> None:
    # Sizes beyond the room there is are scaled down in proportion.
    splitter.setSizes([10 * size for size in splitter.property("usual_sizes") or ()])


def clear(layout: QLayout) -> None:
    while (item := layout.takeAt(0)) is not None:
        if (widget := item.widget()) is not None:
            widget.hide()
            widget.deleteLater()


class Dialog(QtWidgets.QDialog):
    """To be shown without modality, which would block the emergency stop."""

    def __init__(self, parent: QWidget, title: str) -> None:
        super().__init__(parent)
        self.setWindowTitle(title)
        self.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
