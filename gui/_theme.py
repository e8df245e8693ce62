"""The light and the dark look."""

from dataclasses import dataclass

from PySide6.QtCore import Qt
from PySide6.QtGui import QColor, QPalette
from PySide6.QtWidgets import QApplication


@dataclass(frozen=True)
class Theme:
    window: str
    panel: str
    field: str
    button: str
    border: str
    text: str
    muted: str
    accent: str
    trace: str
    good: str
    warning: str
    error: str

    @property
    def faint(self) -> str:
        return blend(self.muted, self.panel, 0.65)

    def colour(self, name: str) -> str:
        """One of these by its name, or "#rrggbb" as it is."""
        return getattr(self, name, name)


DARK = Theme(
    window="#15181d", panel="#1e232a", field="#101317", button="#2b323c", border="#38414d",
    text="#e2e6ec", muted="#97a1af", accent="#3b82d9", trace="#f2cc55",
    good="#4cc38a", warning="#f0a840", error="#ff7b72",
)  # fmt: skip
LIGHT = Theme(
    window="#e9ecf0", panel="#ffffff", field="#ffffff", button="#f6f7f9", border="#c5ccd6",
    text="#1b222b", muted="#5c6775", accent="#1766c2", trace="#1766c2",
    good="#157a48", warning="#a35c00", error="#c62828",
)  # fmt: skip

_STYLE = """
QToolTip {{ color: {text}; background: {panel}; border: 1px solid {border}; }}
Card {{ background: {panel}; border: 1px solid {border}; border-radius: 4px; }}
Header {{ background: {panel}; border-bottom: 1px solid {border}; }}
QLabel[look="heading"] {{ font-weight: 600; }}
QLabel[look="title"] {{ font-size: 22pt; font-weight: 600; }}
QLabel[look="figure"] {{ font-size: 13pt; font-weight: 600; }}
QLabel[look="alarm"] {{ font-size: 13pt; font-weight: 600; color: {warning}; }}
QLabel[look="muted"] {{ color: {muted}; }}
QLabel[look="small"] {{ color: {muted}; font-size: 8pt; margin-bottom: 4px; }}
QLabel[look="good"] {{ color: {good}; }}
QLabel[look="warning"] {{ color: {warning}; }}
QLabel[look="error"] {{ color: {error}; }}
QLabel#state {{ font-weight: 700; }}
QPushButton {{ background: {button}; border: 1px solid {border}; border-radius: 4px;
    padding: 5px 12px; }}
QPushButton:hover, QPushButton:focus {{ border-color: {accent}; }}
QPushButton:pressed, QPushButton:checked {{ background: {accent}; color: white; }}
QPushButton[look="primary"] {{ background: {accent}; border-color: {accent}; color: white;
    font-weight: 600; }}
QPushButton[look="primary"]:focus {{ border-color: {text}; }}
QPushButton:disabled {{ background: transparent; border-color: {border}; color: {faint}; }}
QPushButton[look="tab"] {{ background: transparent; border: none; border-radius: 0;
    border-bottom: 3px solid transparent; padding: 12px 14px 9px; color: {muted};
    font-weight: 600; }}
QPushButton[look="tab"]:hover {{ color: {text}; }}
QPushButton[look="tab"]:checked {{ border-bottom-color: {accent}; color: {text}; }}
QPushButton[look="view"] {{ background: transparent; border: none; border-radius: 0;
    border-bottom: 2px solid transparent; color: {muted}; font-weight: 600; }}
QPushButton[look="view"]:checked {{ border-bottom-color: {accent}; color: {text}; }}
QPushButton[look="tile"] {{ background: {panel}; }}
QPushButton[look="tile"]:pressed {{ background: {button}; }}
QPushButton#emergency {{ background: #d11a1a; border: 2px solid #ffd21f; color: white;
    font-weight: 700; padding: 7px 14px; }}
QPushButton#emergency:pressed {{ background: #8f1010; }}
QLineEdit {{ background: {field}; border: 1px solid {border}; border-radius: 3px; padding: 3px; }}
QLineEdit#instrument-name {{ font-weight: 600; }}
QLineEdit:focus {{ border-color: {accent}; }}
QLineEdit[look="error"] {{ border-color: {error}; }}
QCheckBox::indicator:unchecked {{ border: 1px solid {muted}; border-radius: 2px;
    background: {field}; }}
QProgressBar {{ background: {button}; border: 1px solid {border}; border-radius: 3px;
    max-height: 8px; }}
QProgressBar::chunk {{ background: {accent}; }}
QTableView, QListWidget, QPlainTextEdit {{ background: {panel}; border: 1px solid {border}; }}
QTextEdit {{ background: {panel}; border: none; }}
QHeaderView {{ background: {panel}; }}
QHeaderView::section {{ background: {panel}; color: {muted}; border: none;
    border-bottom: 1px solid {border}; padding: 3px 4px; }}
QListWidget::item {{ padding: 6px; }}
QListWidget::item:selected {{ background: {accent}; color: white; }}
QTabWidget::pane {{ border: none; }}
QTabBar::tab {{ padding: 5px 12px; color: {muted}; border-bottom: 2px solid transparent; }}
QTabBar::tab:selected {{ color: {text}; border-bottom-color: {accent}; }}
QSplitter::handle {{ background: {window}; }}
Banner {{ background: {wash[accent]}; border-left: 5px solid {accent}; }}
Banner[look="warning"] {{ background: {wash[warning]}; border-left-color: {warning}; }}
Banner[look="error"] {{ background: {wash[error]}; border-left-color: {error}; }}
"""

_current = DARK


def current_theme() -> Theme:
    return _current


def blend(colour: str, background: str, share: float) -> str:
    front, back = QColor(colour), QColor(background)
    parts = ((front.red(), back.red()), (front.green(), back.green()), (front.blue(), back.blue()))
    return "#" + "".join(f"{round(share * a + (1 - share) * b):02x}" for a, b in parts)


def apply_theme(name: str) -> None:
    """`name` is "light", "dark", or anything else to follow the system."""
    global _current
    application = QApplication.instance()
    assert isinstance(application, QApplication)
    system_is_light = application.styleHints().colorScheme() == Qt.ColorScheme.Light
    theme = {"light": LIGHT, "dark": DARK}.get(name, LIGHT if system_is_light else DARK)
    _current = theme
    washes = {
        role: blend(getattr(theme, role), theme.panel, 0.2)
        for role in ("accent", "warning", "error")
    }
    style = _STYLE.format(**vars(theme), wash=washes, faint=theme.faint)
    if application.styleSheet() != style:
        if not application.styleSheet():
            application.setStyle("Fusion")
        application.setPalette(_palette(theme))
        application.setStyleSheet(style)


def _palette(theme: Theme) -> QPalette:
    role = QPalette.ColorRole
    palette = QPalette(QColor(theme.button), QColor(theme.window))
    colours = {
        role.Base: theme.field,
        role.AlternateBase: blend(theme.window, theme.panel, 0.5),
        role.PlaceholderText: theme.muted,
        role.Highlight: theme.accent,
        role.HighlightedText: "#ffffff",
    }
    for part, colour in colours.items():
        palette.setColor(part, QColor(colour))
    for part in (role.WindowText, role.Text, role.ButtonText):
        palette.setColor(part, QColor(theme.text))
        palette.setColor(QPalette.ColorGroup.Disabled, part, QColor(theme.faint))
    return palette
