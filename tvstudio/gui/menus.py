"""The menus and the tool bar: every action, with its shortcut and when it can be used."""

import sys
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from PySide6.QtCore import QSize, Qt
from PySide6.QtGui import QAction, QKeySequence
from PySide6.QtWidgets import QDockWidget, QMainWindow, QMenu, QMessageBox, QToolButton, QWidget

from tvstudio import __version__
from tvstudio.document.document import Document
from tvstudio.document.wording import caption_of
from tvstudio.engine.protocol.task import tasks
from tvstudio.gui import desktop, theme
from tvstudio.gui.canvas.layers import MODES
from tvstudio.gui.commands.base import Context
from tvstudio.gui.commands.documents import DocumentCommands
from tvstudio.gui.commands.exports import ExportCommands
from tvstudio.gui.commands.folder import FolderCommands
from tvstudio.gui.commands.lab import LabCommands
from tvstudio.gui.panels.amount_panel import AmountPanel, offers_amount
from tvstudio.gui.panels.mask_panel import MaskPanel
from tvstudio.gui.panels.task_panel import TaskPanel
from tvstudio.gui.panels.welcome import SAMPLES
from tvstudio.gui.toolbox import Toolbox
from tvstudio.gui.widgets import finish_typing
from tvstudio.gui.worker import Job

Key = QKeySequence.StandardKey
Test = Callable[[], object]
_TOOLS = {
    "pan": ("Pan", "H", "Drag the picture; with any tool, hold Space"),
    "brush": (
        "Brush",
        "B",
        "Paint where the step applies, or what Inpaint fills in; Shift-click draws a straight line",
    ),
    "eraser": ("Eraser", "E", "Rub out what is painted"),
    "rectangle": ("Rectangle", "R", "Paint a rectangle; with Ctrl, rub it out"),
    "lasso": ("Lasso", "L", "Draw round what to paint; with Ctrl, rub it out"),
    "colour": ("Select by Colour", "W", "Click a colour to paint it everywhere; with Ctrl, rub it out"),
    "gradient": ("Gradient", "G", "Drag from where the step applies in full to where it ends; with Ctrl, rub out"),
}
_BAR = [
    "open",
    "export",
    "",
    "undo",
    "redo",
    "",
    *_TOOLS,
    "",
    *MODES,
    "",
    "fit",
    "actual",
    "",
    "previous",
    "strip",
    "next",
]
_ROOM_FOR_WORDS = 1200  # In a narrower window the ways of viewing show only their icons, so that all tools fit.
_EDITS = {"Grow": "Ctrl+]", "Shrink": "Ctrl+[", "Feather": "Ctrl+F", "Invert": "Ctrl+I", "Clear": "Ctrl+D"}
_GESTURES = """\
Wheel: zoom about the cursor
Space and drag, or the right button: pan
Hold O or \\: see the original
Shift-click: a straight line from the last stroke
Esc: drop the stroke in progress
Arrow keys on the picture: pan; with Shift, move the split

The menus show every other shortcut."""


@dataclass(frozen=True)
class Targets:
    """What the actions act on."""

    context: Context
    documents: DocumentCommands
    exports: ExportCommands
    lab: LabCommands
    folder: FolderCommands
    toolbox: Toolbox
    masks: MaskPanel
    amounts: AmountPanel
    panel: TaskPanel
    docks: list[QDockWidget]
    parts: dict[str, QWidget]  #: The others that View shows and hides.


class Menus:
    def __init__(self, window: QMainWindow, targets: Targets) -> None:
        self._window, self._targets, self._session = window, targets, targets.context.session
        self.actions: dict[str, QAction] = {}
        self._enabled: dict[str, Test] = {}
        self._checked: dict[str, Test] = {}
        for title, fill in (
            ("&File", self._file), ("&Edit", self._edit), ("&Step", self._step), ("&Mask", self._mask),
            ("&View", self._view), ("&Lab", self._lab), ("&Help", self._help),
        ):  # fmt: skip
            fill(window.menuBar().addMenu(title))
        self._make_bar()
        targets.parts["strip"].addAction(self.actions["export all"])
        for signal in (self._session.edited, self._session.saved, self._targets.toolbox.changed):
            signal.connect(self.update)
        self.update()

    def update(self) -> None:
        for name, test in self._enabled.items():
            self.actions[name].setEnabled(bool(test()))
        for name, test in self._checked.items():
            self.actions[name].setChecked(bool(test()))
        if document := self._session.document:
            self.actions["undo"].setText(f"&Undo {document.undo_label or ''}")
            self.actions["redo"].setText(f"&Redo {document.redo_label or ''}")

    def fit_bar(self, width: int) -> None:
        Style = Qt.ToolButtonStyle
        for mode in MODES:
            button = self.bar.widgetForAction(self.actions[mode])
            assert isinstance(button, QToolButton)
            button.setToolButtonStyle(
                Style.ToolButtonIconOnly if width < _ROOM_FOR_WORDS else Style.ToolButtonTextBesideIcon
            )

    def recolour(self) -> None:
        for name in filter(None, _BAR):
            self.actions[name].setIcon(theme.icon(name))

    def _add(
        self, menu: QMenu, name: str, text: str, run: Callable[[], object], keys: str | QKeySequence.StandardKey = "",
        when: Test | None = None, checked: Test | None = None, tip: str = "",
    ) -> None:  # fmt: skip
        """By default an action needs an open picture. `keys` may list several shortcuts, with spaces between."""
        self.actions[name] = action = menu.addAction(text)
        action.setShortcuts(
            [QKeySequence(key) for key in keys.split()] if isinstance(keys, str) else QKeySequence.keyBindings(keys)
        )
        action.setIconVisibleInMenu(False)
        shortcut = action.shortcut().toString(QKeySequence.SequenceFormat.NativeText)
        action.setToolTip(f"{action.iconText()} ({shortcut})" + (f": {tip}" if tip else ""))
        action.triggered.connect(finish_typing)
        action.triggered.connect(lambda: run())
        action.triggered.connect(self.update)
        self._enabled[name] = when or (lambda: self._session.document)
        if checked:
            action.setCheckable(True)
            self._checked[name] = checked

    def _file(self, menu: QMenu) -> None:
        add, window = partial(self._add, menu), self._window
        documents, exports = self._targets.documents, self._targets.exports
        add("open", "&Open…", documents.browse, Key.Open, _always)
        add("open folder", "Open &Folder…", documents.browse_folder, when=_always)
        add("open frames", "Open Frames as a Stac&k…", documents.browse_frames, when=_always)
        self.recent = menu.addMenu("Open &Recent")
        self.recent.aboutToShow.connect(self._list_recent)
        samples = menu.addMenu("Open Sa&mple")
        for name, (caption, _) in SAMPLES.items():
            self._add(samples, name, caption, partial(documents.open_sample, name), when=_always)
        menu.addSeparator()
        self._folder(menu)
        menu.addSeparator()
        add("export", "&Export…", exports.export, "Ctrl+E", tip="Save the finished picture")
        folder = self._targets.folder
        add("export all", "E&xport All…", folder.export_all, "Ctrl+Shift+E", lambda: folder.can_export_all)
        add("save", "&Save Project", documents.save, Key.Save)
        add("save as", "Save Project &As…", partial(documents.save, True), "Ctrl+Shift+S")
        menu.addSeparator()
        add("export recipe", "Export Re&cipe…", exports.export_recipe)
        add("load recipe", "&Load Recipe…", exports.load_recipe)
        add("batch", "&Batch…", folder.batch, "Ctrl+B", _always)
        menu.addSeparator()
        add("quit", "&Quit", window.close, "Ctrl+Q", _always)

    def _folder(self, menu: QMenu) -> None:
        add, folder = partial(self._add, menu), self._targets.folder

        def others() -> bool:
            return folder.has_others

        add("next", "&Next Picture", partial(folder.go, 1), "Ctrl+PgDown Alt+Right", others)
        add("previous", "&Previous Picture", partial(folder.go, -1), "Ctrl+PgUp Alt+Left", others)
        add("steps to selected", "Copy Steps to Selected Pictures", partial(folder.copy_steps, False), when=others)
        add("steps to all", "Copy Steps to All Pictures", partial(folder.copy_steps, True), when=others)
        add("forget steps", "Forget Kept Steps", folder.forget_steps, when=lambda: folder.has_kept_steps)

    def _edit(self, menu: QMenu) -> None:
        add, session, exports = partial(self._add, menu), self._session, self._targets.exports
        add(
            "undo",
            "&Undo",
            partial(session.edit, Document.undo),
            Key.Undo,
            lambda: session.document and session.document.undo_label,
        )
        add(
            "redo",
            "&Redo",
            partial(session.edit, Document.redo),
            "Ctrl+Shift+Z Ctrl+Y",
            lambda: session.document and session.document.redo_label,
        )
        menu.addSeparator()
        add("copy", "&Copy Result", exports.copy, Key.Copy)
        add("paste", "&Paste Picture", self._targets.documents.paste, Key.Paste, _always)
        add("copy command", "Copy as Co&mmand", exports.copy_command)
        add("copy python", "Copy as P&ython", exports.copy_python)

    def _step(self, menu: QMenu) -> None:
        add, session, panel = partial(self._add, menu), self._session, self._targets.panel
        for number, name in enumerate((name for name in tasks() if name in panel.tabs), 1):
            add(name, caption_of(name), panel.tabs[name].click, f"Alt+{number}", checked=partial(self._is_doing, name))
        menu.addSeparator()
        add("apply", "&Apply", partial(session.edit, Document.apply), "Ctrl+Return Ctrl+Enter", lambda: session.step)
        add("pause", "&Pause or Resume", panel.pause.click, "P")
        add("reset", "&Reset", panel.reset.click, when=lambda: session.step)
        menu.addSeparator()
        for name, text, change, keys in (
            ("switch", "&Switch Off or On", lambda document: document.switch(document.state.current), "Ctrl+T"),
            ("duplicate", "D&uplicate", Document.duplicate, "Ctrl+J"),
            ("up", "Move Earlier", lambda document: document.move(document.state.current - 1), "Alt+Up"),
            ("down", "Move Later", lambda document: document.move(document.state.current + 1), "Alt+Down"),
        ):
            add(name, text, partial(session.edit, change), keys, lambda: session.step)
        add("remove", "Re&move Step", partial(session.edit, Document.remove), when=lambda: session.step)

    def _mask(self, menu: QMenu) -> None:
        add, toolbox, masks = partial(self._add, menu), self._targets.toolbox, self._targets.masks
        for name, (text, key, tip) in _TOOLS.items():
            add(name, text, partial(toolbox.choose, name), key, checked=partial(self._is_holding, name), tip=tip)
        self._enabled["gradient"] = lambda: offers_amount(self._session.step)
        menu.addSeparator()
        add("smaller", "Smaller Brush", lambda: self._painter.size_editor.scale(False), "[", self._painting)
        add("larger", "Larger Brush", lambda: self._painter.size_editor.scale(True), "]", self._painting)
        add("overlay", "Show Mask and Found Pixels", masks.overlay.toggle, "M", checked=masks.overlay.isChecked)
        masks.overlay.toggled.connect(self.actions["overlay"].setChecked)
        menu.addSeparator()
        for name, key in _EDITS.items():
            add(name.lower(), name, partial(self._edit_paint, name), key, partial(self._can_edit_paint, name))
        menu.addSeparator()
        add("load mask", "&Load Mask…", self._targets.exports.load_mask, when=self._masking)
        add("save mask", "&Save Mask…", self._targets.exports.save_mask, when=self._masking)
        amounts = self._targets.amounts
        add("load amount", "Load Amount Map…", amounts.load, when=self._enabled["gradient"])
        add("save amount", "Save Amount Map…", amounts.save, when=self._enabled["gradient"])

    def _view(self, menu: QMenu) -> None:
        add, canvas = partial(self._add, menu), self._targets.context.canvas
        for number, (mode, text) in enumerate(MODES.items(), 1):
            add(mode, text, partial(canvas.set_look, mode=mode), str(number), checked=partial(self._is_viewing, mode))
        menu.addSeparator()
        add("zoom in", "Zoom &In", lambda: canvas.zoom_to(canvas.zoom * 2**0.5), "Ctrl++ Ctrl+= + =")
        add("zoom out", "Zoom &Out", lambda: canvas.zoom_to(canvas.zoom / 2**0.5), "Ctrl+- -")
        add("fit", "&Fit", canvas.fit, "Ctrl+0")
        add("actual", "&Actual Size", partial(canvas.zoom_to, 1), "Ctrl+1")
        menu.addSeparator()
        for dock in self._targets.docks:
            menu.addAction(dock.toggleViewAction())
        for name, text, key in (("plot", "Convergence &Plot", "Ctrl+G"), ("strip", "Folder &Strip", "F")):
            add(name, text, partial(self._toggle, name), key, checked=partial(self._is_shown, name))
        themes = menu.addMenu("&Theme")
        for name in theme.THEMES:
            self._add(themes, name, name, partial(self._use_theme, name), "", _always, partial(self._is_themed, name))

    def _lab(self, menu: QMenu) -> None:
        add, lab, session = partial(self._add, menu), self._targets.lab, self._session
        add("degrade", "&Degrade", lab.degrade, "Ctrl+Shift+D")
        add(
            "compare",
            "&Compare Solvers…",
            lab.compare,
            "Ctrl+Shift+C",
            lambda: session.step and session.step.task.restores,
        )
        add(
            "sweep",
            "&Sweep the Strength…",
            lab.sweep,
            when=lambda: session.step and hasattr(session.step.task, "strength"),
        )
        add("restart", "Solve Again from &Cold", partial(session.refresh, True), "F5", lambda: session.step)
        menu.addSeparator()
        add("reference", "Load &Reference…", lab.load_reference)
        add(
            "no reference",
            "&Forget Reference",
            lab.clear_reference,
            when=lambda: session.document and session.document.reference,
        )

    def _help(self, menu: QMenu) -> None:
        about = f"TV Studio {__version__}\n\nRestores pictures by total variation."
        self._add(
            menu,
            "keys",
            "&Mouse and Keys",
            partial(QMessageBox.about, self._window, "Mouse and Keys", _GESTURES),
            "F1",
            _always,
        )
        if sys.platform == "linux":
            self._add(menu, "desktop", "Add to the Applications &Menu", self._add_to_desktop, "", _always)
        self._add(
            menu, "about", "&About", partial(QMessageBox.about, self._window, "About TV Studio", about), "", _always
        )

    def _make_bar(self) -> None:
        self.bar = bar = self._window.addToolBar("Tools")
        bar.setObjectName("tools")
        bar.setMovable(False)
        bar.setIconSize(QSize(20, 20))
        bar.toggleViewAction().setVisible(False)
        for name in _BAR:
            if not name:
                bar.addSeparator()
                continue
            bar.addAction(self.actions[name])
            button = bar.widgetForAction(self.actions[name])
            assert isinstance(button, QToolButton)
            button.setAccessibleName(self.actions[name].iconText())
            if name in ("open", "export"):
                button.setToolButtonStyle(Qt.ToolButtonStyle.ToolButtonTextBesideIcon)

    def _list_recent(self) -> None:
        self.recent.clear()
        for path in self._targets.documents.recent:
            self.recent.addAction(str(path).replace("&", "&&"), partial(self._targets.documents.open, path))
        if self.recent.isEmpty():
            self.recent.addAction("Nothing yet").setEnabled(False)

    def _add_to_desktop(self) -> None:
        words = "TV Studio is now in the applications menu, and under Open With for pictures and projects."
        self._session.transfer(Job("", desktop.install, lambda _: self._targets.context.banner.note(words), True))

    def _toggle(self, name: str) -> None:
        shown = not self._is_shown(name)
        self._targets.parts[name].setVisible(shown)
        self._targets.context.settings.setValue(f"shown/{name}", shown)

    def _is_shown(self, name: str) -> bool:
        return not self._targets.parts[name].isHidden()

    @property
    def _painter(self) -> MaskPanel | AmountPanel:
        return self._targets.amounts if self._targets.toolbox.target == "amount" else self._targets.masks

    def _painting(self) -> bool:
        return self._targets.toolbox.target in ("amount", "mask")

    def _can_edit_paint(self, name: str) -> bool:
        return self._painting() and name in self._painter.edits

    def _edit_paint(self, name: str) -> None:
        self._painter.edits[name].click()

    def _masking(self) -> object:
        return self._session.step and self._session.step.task.uses_mask

    def _is_doing(self, name: str) -> object:
        return self._session.step and self._session.step.task.name == name

    def _is_holding(self, name: str) -> bool:
        return self._targets.toolbox.name == name

    def _is_viewing(self, mode: str) -> bool:
        return self._targets.context.canvas.look.mode == mode

    def _is_themed(self, name: str) -> bool:
        return self._targets.context.settings.value("theme", "System") == name

    def _use_theme(self, name: str) -> None:
        self._targets.context.settings.setValue("theme", name)
        theme.use_theme(name)
        self.recolour()


def _always() -> bool:
    return True
