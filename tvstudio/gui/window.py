"""The main window. It makes the parts and joins them; each part follows the session by itself."""

import dataclasses
from pathlib import Path

from PySide6.QtCore import QByteArray, QSettings, QSize, Qt
from PySide6.QtGui import QCloseEvent, QDragEnterEvent, QDropEvent, QResizeEvent, QShowEvent
from PySide6.QtWidgets import QDockWidget, QMainWindow, QSplitter, QStackedWidget, QWidget

from tvstudio.document.composite import Composite
from tvstudio.document.sections import scale_of
from tvstudio.engine.geometry.amount import FULL
from tvstudio.gui import theme
from tvstudio.gui.canvas.alignment import alignment
from tvstudio.gui.canvas.keys import HeldKeys
from tvstudio.gui.canvas.layers import Content, composite_content
from tvstudio.gui.canvas.view import Canvas
from tvstudio.gui.commands.base import Context
from tvstudio.gui.commands.blur import BlurCommands
from tvstudio.gui.commands.documents import DocumentCommands
from tvstudio.gui.commands.exports import ExportCommands
from tvstudio.gui.commands.folder import FolderCommands
from tvstudio.gui.commands.lab import LabCommands
from tvstudio.gui.commands.noise import NoiseCommands
from tvstudio.gui.commands.recovery import Recovery
from tvstudio.gui.menus import Menus, Targets
from tvstudio.gui.panels.amount_panel import AmountPanel
from tvstudio.gui.panels.banner import Banner
from tvstudio.gui.panels.channels import ChannelPanel
from tvstudio.gui.panels.convergence import ConvergencePlot
from tvstudio.gui.panels.crop_panel import CropPanel
from tvstudio.gui.panels.editors import PLAIN_AREA
from tvstudio.gui.panels.levels import LevelsPanel
from tvstudio.gui.panels.mask_panel import MaskPanel
from tvstudio.gui.panels.profile import ProfilePlot
from tvstudio.gui.panels.repair_buttons import RepairButtons
from tvstudio.gui.panels.side_views import SideViews
from tvstudio.gui.panels.slices import SliceSliders
from tvstudio.gui.panels.status import StatusBar
from tvstudio.gui.panels.steps import StepList
from tvstudio.gui.panels.strip import Strip
from tvstudio.gui.panels.task_panel import TaskPanel
from tvstudio.gui.panels.tone_panel import TonePanel
from tvstudio.gui.panels.welcome import Welcome
from tvstudio.gui.session import Session
from tvstudio.gui.toolbox import Toolbox
from tvstudio.gui.widgets import Fold, column, finish_typing, holding, row, scrolling

Area = Qt.DockWidgetArea
_SIZE, _FRAME = QSize(1400, 860), QSize(4, 32)
_ROOM_FOR_PLOT = 600  # In a lower window the picture needs the height more, until the user asks for the plot.


class MainWindow(QMainWindow):
    def __init__(self, home: Path) -> None:
        """`home` is the folder for the window's settings and its copy of unsaved work."""
        super().__init__()
        self.setWindowTitle("TV Studio")
        self.setAcceptDrops(True)
        self.settings = QSettings(str(home / "settings.ini"), QSettings.Format.IniFormat)
        theme.use_theme(str(self.settings.value("theme", "System")))
        self.session, self.canvas, self.banner = Session(self), Canvas(), Banner()
        self.context = Context(self, self.session, self.canvas, self.banner, self.settings)
        self._may_close = False
        self._shown: object = None
        self._solver_error: str | None = None
        self._refusal: str | None = None  # Why a typed value was not taken. It goes with the next change.
        self._make_parts()
        self._make_commands()
        self._join()
        self._restore_layout()
        self.recovery.offer()

    def _make_parts(self) -> None:
        session = self.session
        self.welcome, self.slices, self.plot = Welcome(), SliceSliders(session), ConvergencePlot(session)
        self.masks, self.steps, self.levels = MaskPanel(session, self.canvas), StepList(session), LevelsPanel(session)
        self._mask_fold = Fold("Mask", "The pixels to fill in, or to ignore.", self.masks)
        self.repair, self.amounts, self.strip = RepairButtons(self.context), AmountPanel(self.context), Strip()
        self.crop, self.tones = CropPanel(session, self.canvas), TonePanel(self.context)
        self.panel = TaskPanel(
            session, self._mask_fold, holding(column(self.repair, self.crop, self.tones)), self.amounts
        )
        self.status = StatusBar(session, self.canvas)
        self._splitter = QSplitter(Qt.Orientation.Vertical)
        self.channels = ChannelPanel(session, self.levels)
        self.side = SideViews(session, self.channels)
        self.profile = ProfilePlot(session, self.canvas, lambda tool: self.toolbox.lend(tool))
        self.side.hide()
        views = QSplitter(childrenCollapsible=False)
        views.addWidget(self.canvas)
        views.addWidget(self.side)
        views.setSizes([540, 380])
        self._splitter.addWidget(holding(column(views, self.slices, grow=views)))
        self._gap = holding(row(self.plot))  # The user shows or hides the plot, and the step its holder.
        self._plots = holding(row(self._gap, self.profile))
        self._splitter.addWidget(self._plots)
        self._splitter.setStretchFactor(0, 1)
        self._splitter.setCollapsible(0, False)
        self._splitter.setSizes([500, 150])
        self._pages = QStackedWidget()
        self._pages.addWidget(self.welcome)
        self._pages.addWidget(holding(column(self._splitter, self.strip, grow=self._splitter)))
        self.setCentralWidget(self._pages)
        self.banner.float_over(self._pages)
        self.setStatusBar(self.status)
        self._display = holding(column(self.channels, self.levels))
        display = scrolling(self._display)
        display.setMinimumWidth(self.levels.minimumSizeHint().width() + display.verticalScrollBar().sizeHint().width())
        self.docks = [
            self._dock("Steps", self.steps, Area.LeftDockWidgetArea),
            self._dock("Display", display, Area.LeftDockWidgetArea),
            self._dock("Restore", self.panel, Area.RightDockWidgetArea),
        ]

    def _make_commands(self) -> None:
        context = self.context
        self.toolbox = Toolbox(self.session, self.canvas, self.masks.tools, self.amounts, self.crop.tool)
        self.documents, self.exports, self.lab = (
            DocumentCommands(context),
            ExportCommands(context),
            LabCommands(context),
        )
        self.blur = BlurCommands(
            context, lambda kernel: self.panel.editor("psf").show_kernel(kernel), self.toolbox.lend
        )
        self.noise = NoiseCommands(context, self.toolbox.lend)
        self.folder = FolderCommands(context, self.documents, self.strip)
        self.recovery = Recovery(context, self.documents, Path(self.settings.fileName()).with_name("recovery"))
        self.menus = Menus(
            self,
            Targets(
                context, self.documents, self.exports, self.lab, self.folder, self.toolbox, self.masks, self.amounts,
                self.panel, self.docks, {"plot": self.plot, "strip": self.strip},
            ),
        )  # fmt: skip
        self.steps.addActions([self.menus.actions[name] for name in ("switch", "duplicate", "up", "down", "remove")])
        self.strip.addActions([self.menus.actions[name] for name in ("steps to selected", "steps to all")])
        self.menus.recolour()
        self._keys = HeldKeys(self.canvas)

    def _join(self) -> None:
        session, canvas = self.session, self.canvas
        session.opened.connect(self._show_document)
        session.framed.connect(self._show_view)
        session.solved.connect(self._show_solver_error)
        session.failed.connect(self.banner.error)
        session.edited.connect(self._show_title)
        session.saved.connect(self._show_title)
        canvas.moved.connect(lambda: session.look_at(canvas.focus))
        self.channels.changed.connect(self._show_display)
        self.slices.side.toggled.connect(self.side.setVisible)
        self.slices.profile.toggled.connect(self.profile.switch)
        for switched in (session.edited, self.slices.profile.toggled, self.menus.actions["plot"].triggered):
            switched.connect(self._fit_plots)
        self.side.plane_picked.connect(lambda axis, at: self.slices.sliders[axis].setValue(at))
        self.masks.overlay.toggled.connect(lambda shown: canvas.set_look(overlay=shown))
        self.toolbox.changed.connect(self._unfold_mask)
        self.repair.lent.connect(self.toolbox.lend)
        self.tones.lent.connect(self.toolbox.lend)
        self.panel.refused.connect(self._show_refusal)
        for signal in (session.edited, self.panel.accepted):
            signal.connect(lambda: self.banner.withdraw(self._refusal))
        self.panel.asked.connect(lambda what: self.noise.sample() if what == PLAIN_AREA else self.blur.do(what))
        self.welcome.open_asked.connect(self.documents.browse)
        self.welcome.sample_chosen.connect(self.documents.open_sample)

    def _dock(self, title: str, contents: QWidget, area: Qt.DockWidgetArea) -> QDockWidget:
        dock = QDockWidget(title, self)
        dock.setObjectName(title)
        dock.setFeatures(
            QDockWidget.DockWidgetFeature.DockWidgetMovable | QDockWidget.DockWidgetFeature.DockWidgetClosable
        )
        dock.setWidget(contents)
        self.addDockWidget(area, dock)
        return dock

    def _restore_layout(self) -> None:
        """The docks stay hidden, and their saved layout untouched, until there is a picture."""
        if not self.restoreGeometry(self._saved("geometry")):
            self.resize(_SIZE.boundedTo(self.screen().availableSize() - _FRAME))
        for name, part, usual in (("plot", self.plot, self.height() >= _ROOM_FOR_PLOT), ("strip", self.strip, False)):
            part.setVisible(bool(self.settings.value(f"shown/{name}", usual, bool)))
        for dock in self.docks:
            dock.hide()
            dock.toggleViewAction().setEnabled(False)
        self._fit_plots()
        self.menus.update()

    def _fit_plots(self) -> None:
        """The gap's plot folds away for a step that solves nothing. With neither plot, the picture takes their room."""
        step = self.session.step
        self._gap.setVisible(not self.plot.isHidden() and bool(step and step.task.restores))
        self._plots.setVisible(not (self._gap.isHidden() and self.profile.isHidden()))

    def _saved(self, name: str) -> QByteArray:
        value = self.settings.value(name)
        return value if isinstance(value, QByteArray) else QByteArray()

    def _show_document(self) -> None:
        if self._pages.currentWidget() is self.welcome:
            self._pages.setCurrentIndex(1)
            self._pages.removeWidget(self.welcome)  # Hidden, it would still set the window's least size.
            for dock in self.docks:
                dock.toggleViewAction().setEnabled(True)
                dock.show()
            if not self.restoreState(self._saved("docks")):
                self.resizeDocks(self.docks, [160, 160, 320], Qt.Orientation.Horizontal)
                wanted = min(self._display.sizeHint().height() + _FRAME.height(), self.height() * 3 // 5)
                heights = [max(1, self._pages.height() - wanted), wanted]
                self.resizeDocks(self.docks[:2], heights, Qt.Orientation.Vertical)
            self._splitter.restoreState(self._saved("splitter"))
        self.canvas.camera.fitted = True
        self.canvas.setFocus()

    def _show_view(self) -> None:
        view, document, index = self.session.view, self.session.document, self.session.index
        assert view and document
        self._shown = document
        if (
            view.request is self.session.request and not self.session.error
        ):  # A long solve must not keep an old error up.
            self.banner.withdraw(self._solver_error)
        alpha = None if view.picture.alpha is None else view.picture.alpha[index]
        shares = getattr(view.after.picture, "amount", FULL).map
        content = Content(
            view.before, view.after, document.picture.pixels[index], alpha, shares, *alignment(document, view)
        )
        if isinstance(display := self.channels.display, Composite):
            content = composite_content(content, view.picture, document.picture, index)
        # The two must change together, since a composite takes other pixels than a single channel does.
        microns = scale_of(view.picture, self.session.step).width
        self.canvas.look = dataclasses.replace(self.canvas.look, display=display, microns=microns)
        self.canvas.show_content(content)
        self.profile.redraw()

    def _show_display(self) -> None:
        display = self.channels.display
        if self._shown is not self.session.document:  # A new picture has yet to reach the canvas.
            return
        if isinstance(display, Composite) == isinstance(self.canvas.look.display, Composite):
            self.canvas.set_look(display=display)
            self.profile.redraw()
        else:
            self._show_view()

    def _show_refusal(self, reason: str) -> None:
        self._refusal = reason
        self.banner.error(reason)

    def _show_solver_error(self) -> None:
        self.banner.withdraw(self._solver_error)
        self._solver_error = self.session.error
        if self.session.error:
            self.banner.error(self.session.error)

    def _unfold_mask(self) -> None:
        step = self.session.step
        holding_a_tool, target = self.toolbox.name != "pan", self.toolbox.target
        self._mask_fold.heading.setChecked(target == "mask" and (holding_a_tool or bool(step and step.mask)))
        self.amounts.fold.heading.setChecked(target == "amount" and (holding_a_tool or bool(step and step.amount.map)))
        if holding_a_tool and target == "amount":
            self.panel.reveal(self.amounts)

    def _show_title(self) -> None:
        if document := self.session.document:
            name = document.project.name if document.project else document.name
            self.setWindowTitle(f"{name.replace('[*]', '[*][*]')}[*] – TV Studio")
            self.setWindowModified(document.modified)

    def showEvent(self, event: QShowEvent) -> None:
        self.windowHandle().installEventFilter(self._keys)

    def resizeEvent(self, event: QResizeEvent) -> None:
        super().resizeEvent(event)
        self.menus.fit_bar(self.width())

    def dragEnterEvent(self, event: QDragEnterEvent) -> None:
        if event.mimeData().hasImage() or any(url.isLocalFile() for url in event.mimeData().urls()):
            event.acceptProposedAction()

    def dropEvent(self, event: QDropEvent) -> None:
        if self.documents.take(event.mimeData()):
            event.acceptProposedAction()

    def closeEvent(self, event: QCloseEvent) -> None:
        if not self._may_close:
            finish_typing()
            if any(job.writes for job in self.session.jobs):
                self.banner.note("TV Studio will close when it has finished writing. Cancel stops both.")
            self.session.after_writing(lambda: self.documents.once_safe(self._allow_close))
        event.setAccepted(self._may_close)
        if self._may_close:
            self.shut_down()

    def _allow_close(self) -> None:
        self._may_close = True
        self.close()

    def shut_down(self) -> None:
        """Remember the layout and stop the threads."""
        self.settings.setValue("geometry", self.saveGeometry())
        if self.session.document:
            self.settings.setValue("docks", self.saveState())
            self.settings.setValue("splitter", self._splitter.saveState())
        self.settings.sync()
        self.strip.stop()
        self.session.close()
        self.recovery.close()
