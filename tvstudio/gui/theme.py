"""Colours, icons and shipped files."""

from pathlib import Path

from PySide6.QtCore import Qt
from PySide6.QtGui import QColor, QGuiApplication, QIcon, QPainter, QPalette, QPixmap
from PySide6.QtSvg import QSvgRenderer
from PySide6.QtWidgets import QApplication

Role, Group = QPalette.ColorRole, QPalette.ColorGroup
THEMES = ("System", "Light", "Dark")
ACCENT = "#2f74d0"
_COLOURS: dict[tuple[QPalette.ColorRole, ...], tuple[str, str]] = {  # Light, dark.
    (Role.Window,): ("#f2f3f5", "#2b2d31"),
    (Role.Base, Role.ToolTipBase): ("#ffffff", "#1f2023"),
    (Role.AlternateBase,): ("#e6e8ec", "#35383d"),
    (Role.Button,): ("#f7f8fa", "#3b3e44"),
    (Role.WindowText, Role.Text, Role.ButtonText, Role.ToolTipText): ("#1c1e22", "#e7e9ec"),
    (Role.PlaceholderText,): ("#5f656e", "#a4aab3"),
    (Role.Highlight, Role.Accent): (ACCENT, ACCENT),
    (Role.HighlightedText,): ("#ffffff", "#ffffff"),
}


def resource(*parts: str) -> Path:
    """A shipped file: inside the package in a wheel, beside it in a checkout."""
    package = Path(__file__).resolve().parents[1]
    return (package if (package / "resources").is_dir() else package.parent).joinpath("resources", *parts)


def use_theme(name: str) -> None:
    system_is_dark = QGuiApplication.styleHints().colorScheme() == Qt.ColorScheme.Dark
    dark = name == "Dark" or (name == "System" and system_is_dark)
    palette = QPalette(QColor(_COLOURS[Role.Button,][dark]), QColor(_COLOURS[Role.Window,][dark]))
    for roles, colours in _COLOURS.items():
        for role in roles:
            palette.setColor(role, QColor(colours[dark]))
    for role in (Role.WindowText, Role.Text, Role.ButtonText):
        palette.setColor(Group.Disabled, role, QColor("#7d828a" if dark else "#a6abb2"))
    QApplication.setPalette(palette)
    if dark:  # Fusion outlines a tick box in a darker window colour, which would vanish.
        palette.setColor(Role.Window, QColor("#a4aab3"))
    for kind in ("QCheckBox", "QListWidget"):
        QApplication.setPalette(palette, kind)  # type: ignore[arg-type]
    for widget in QApplication.allWidgets():
        if sheet := widget.styleSheet():  # A style sheet keeps the palette that it was set under.
            widget.setStyleSheet(sheet)


def colour(role: QPalette.ColorRole) -> QColor:
    return QApplication.palette().color(role)


def icon(name: str) -> QIcon:
    """An outline icon in the present theme's text colour."""
    svg, made = resource("icons", f"{name}.svg").read_text("utf-8"), QIcon()
    for mode, group in ((QIcon.Mode.Normal, Group.Active), (QIcon.Mode.Disabled, Group.Disabled)):
        ink = QApplication.palette().color(group, Role.WindowText).name()
        renderer = QSvgRenderer(svg.replace("currentColor", ink).encode())
        for side in (20, 40, 80):
            pixmap = QPixmap(side, side)
            pixmap.fill(Qt.GlobalColor.transparent)
            with QPainter(pixmap) as painter:
                renderer.render(painter)
            made.addPixmap(pixmap, mode)
    return made
