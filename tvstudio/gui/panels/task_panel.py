"""The panel on the right: the choice of task, its settings, and Pause, Reset and Apply."""

from functools import partial
from itertools import pairwise
from typing import Any

from PySide6.QtCore import Qt, QTimer, Signal
from PySide6.QtWidgets import QBoxLayout, QGridLayout, QWidget

from tvstudio.document.document import Document, State
from tvstudio.document.wording import caption_of
from tvstudio.engine.protocol.settings import Setting
from tvstudio.engine.protocol.task import Task, tasks
from tvstudio.gui.panels.blur_editor import BlurEditor
from tvstudio.gui.panels.editors import ChoiceEditor, Editor, plain_editor
from tvstudio.gui.panels.form import Form
from tvstudio.gui.session import Session
from tvstudio.gui.theme import ACCENT
from tvstudio.gui.widgets import Fold, button, column, holding, label, row, scrolling
from tvstudio.model.problem import Problem
from tvstudio.solvers.registry import solvers
from tvstudio.tasks.adjust.crop import Crop
from tvstudio.tasks.blur_setting import Psf
from tvstudio.tasks.degrade import Degrade

_FILLED = f"{{ background: {ACCENT}; color: white; border: 1px solid {ACCENT}; border-radius: 3px; padding: 4px 2px; }}"
_EVERYDAY = "denoise", "deblur", "inpaint", "crop", "levels", "despeckle"
_TABS_IN_A_ROW = 3
_FOCUSED = "{ border-color: palette(window-text); }"
_MORE_ITERATIONS = 4  # The factor by which Continue raises the limit.
_LINK = "QPushButton { text-decoration: underline; padding: 2px; }"
_NOTE = "QLabel { background: rgba(230, 150, 0, 50); padding: 4px; }"


class TaskPanel(QWidget):
    refused = Signal(str)
    accepted = Signal()  #: A typed value was taken, even if it changes nothing.
    asked = Signal(str)

    def __init__(self, session: Session, mask_panel: QWidget, own_controls: QWidget, amounts: QWidget) -> None:
        super().__init__()
        self._session, self._mask_panel, self._own_controls = session, mask_panel, own_controls
        self._amounts = amounts
        self._forms: dict[str, tuple[Form, Form]] = {}
        self._shown: str | None = None
        self._scene: object = None
        self._summary, self.found = label(quiet=True), label()
        self.notes = label()
        self.notes.setAccessibleName("Notes on the result")
        self.notes.setStyleSheet(_NOTE)
        self.notes.hide()
        self.formula, self._source = label(), label(quiet=True)
        self.formula.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self._basic, self._advanced = column(), column()
        self.papers = button(
            "Switch Model", "Switch between the automatic result and the papers' own model.", self._switch_model
        )
        self.papers.setFlat(True)
        self.papers.setStyleSheet(_LINK)
        self.replaced = label()
        self.keep_both = button("Keep Both", "Put the other step back, and keep this one too.", self._keep_both)
        self._replacing = holding(row(self.replaced, self.keep_both, grow=self.replaced))
        self._replacing.setStyleSheet(_NOTE)
        advanced = holding(column(self._advanced, self.formula, self._source))
        self.fold = Fold("Advanced", "The model's weights and formula, the solver and the tolerance.", advanced)
        body = column(
            self._summary, self._basic, self.found, mask_panel, row(self.papers, None), self.fold, None, margin=4
        )
        body.insertWidget(body.indexOf(mask_panel), amounts)
        body.insertWidget(body.indexOf(self.found) + 1, self.notes)
        body.insertWidget(1, own_controls)
        body.insertWidget(0, self._replacing)
        body.setSpacing(10)
        self._scroll = scroll = scrolling(holding(body))
        self.setLayout(column(self._make_tabs(), scroll, self._make_buttons(), grow=scroll, margin=6))
        self.setMinimumWidth(max(320, 44 * self.fontMetrics().averageCharWidth()))
        session.edited.connect(self._show_state)
        session.ticked.connect(self._show_progress)
        session.solved.connect(self._show_problem)

    def reveal(self, part: QWidget) -> None:
        """Scroll to it, once the layout has settled."""
        QTimer.singleShot(0, part, lambda: self._scroll.ensureWidgetVisible(part, 0, 0))

    def editor(self, name: str) -> Any:
        """The present task's editor of the field `name`."""
        assert self._shown
        basic, advanced = self._forms[self._shown]
        return (basic.editors | advanced.editors)[name]

    def _make_tabs(self) -> QGridLayout:
        """The everyday tasks come first."""
        grid, kinds = QGridLayout(), [kind for kind in tasks().values() if kind is not Degrade]
        kinds.sort(key=lambda kind: _EVERYDAY.index(kind.name) if kind.name in _EVERYDAY else len(_EVERYDAY))
        grid.setSpacing(4)
        self.tabs = {
            kind.name: button(caption_of(kind.name), kind.summary, partial(self._choose, kind.name)) for kind in kinds
        }
        for index, tab in enumerate(self.tabs.values()):
            tab.setCheckable(True)
            tab.setStyleSheet(f"QPushButton:checked {_FILLED} QPushButton:checked:focus {_FOCUSED}")
            tab.setMinimumWidth(tab.fontMetrics().horizontalAdvance(tab.text()) + 8)
            grid.addWidget(tab, *divmod(index, _TABS_IN_A_ROW))
        return grid

    def _make_buttons(self) -> QBoxLayout:
        session = self._session
        self.pause = button(
            "Pause",
            "Hold the solver, or let it go on. Continue solves again with a higher iteration limit.",
            self._pause,
        )
        self.reset = button("Reset", "Go back to the default settings and start afresh.", self._reset)
        self.apply = button(
            "Apply", "Keep this result, and go on to another step.", lambda: session.edit(Document.apply)
        )
        self.apply.setMinimumWidth(90)
        self.apply.setStyleSheet(f"QPushButton:enabled {_FILLED} QPushButton:enabled:focus {_FOCUSED}")
        return row(self.pause, self.reset, None, self.apply)

    def _choose(self, name: str) -> None:
        self._session.choose(name)
        self._show_state()

    def _keep_both(self) -> None:
        self._session.edit(Document.keep_both)

    def _switch_model(self) -> None:
        if (step := self._session.step) and step.task.papers_model:
            self._session.tune(step.task.switched_model())

    def _reset(self) -> None:
        if step := self._session.step:
            self._session.tune(type(step.task)())
            self._session.refresh(cold=True)

    def _forms_of(self, task: Task) -> tuple[Form, Form]:
        if task.name not in self._forms:
            self._forms[task.name] = forms = Form(type(task), False, _editor), Form(type(task), True, _editor)
            for form, layout in zip(forms, (self._basic, self._advanced), strict=True):
                layout.addWidget(form)
                form.changed.connect(self._session.tune)
                form.released.connect(lambda: self._session.edit(Document.end_gesture))
                form.changed.connect(self.accepted)
                form.refused.connect(self.refused)
                form.asked.connect(self.asked)
            self._order_tabs()
        return self._forms[task.name]

    def _order_tabs(self) -> None:
        """Forms are made on first use, which would put their controls last in the window's Tab order."""
        basic, advanced = zip(*self._forms.values(), strict=True)
        groups = [
            *self.tabs.values(),
            self.keep_both,
            self._own_controls,
            *basic,
            self._amounts,
            self._mask_panel,
            self.papers,
            self.fold.heading,
            *advanced,
            self.pause,
            self.reset,
            self.apply,
        ]
        chain = [each for group in groups for each in (group, *group.findChildren(QWidget)) if _takes_tab(each)]
        for first, second in pairwise(chain):
            QWidget.setTabOrder(first, second)

    def _show_state(self) -> None:
        step, view = self._session.step, self._session.view
        task = step.task if step else None
        forms = self._forms_of(task) if task else ()
        if (name := task.name if task else None) != self._shown:
            self._shown = name
            self._scroll.verticalScrollBar().setValue(0)
            for form in (form for pair in self._forms.values() for form in pair):
                form.setVisible(form in forms and bool(form.editors))
            self._show_problem()
        for key, tab in self.tabs.items():
            tab.setChecked(key == name)
        for form in forms:
            assert task and view
            form.show_settings(task, view.picture.channels > 1, view.picture.slices > 1)
        assert self._session.document
        self._summary.setText(_guidance(self._session.document.state))
        if replaced := self._session.document.replaced:
            self.replaced.setText(f"This has taken the place of {caption_of(replaced.task.name)}.")
        self._replacing.setVisible(replaced is not None)
        self.papers.setVisible(bool(task and task.papers_model))
        self.papers.setText("Show the Papers' Model" if task and task.is_automatic else "Back to the Automatic Result")
        self._mask_panel.setVisible(bool(task and task.uses_mask))
        self.fold.setVisible(bool(task and task.restores))
        self.reset.setEnabled(task is not None)
        self.apply.setEnabled(task is not None)
        self._show_progress()

    def _show_progress(self) -> None:
        session = self._session
        if (request := session.request) and (request.summary is not None or request.scene != self._scene):
            self.found.setText(request.summary or "")
            self._scene = request.scene
        self.found.setVisible(bool(self.found.text()))
        if session.live is None or not self.found.text():  # They stay while a slider moves, or the panel would jump.
            self.notes.setText(_notes(session))
            self.notes.setVisible(bool(self.notes.text()))
        self.pause.setEnabled(session.live is not None or self._is_cut_short)
        self.pause.setText("Resume" if session.paused else "Continue" if self._is_cut_short else "Pause")

    @property
    def _is_cut_short(self) -> bool:
        report = self._session.outcome and self._session.outcome.report
        return bool(report and not report.finished)

    def _pause(self) -> None:
        """A higher limit is a setting like any other, so that a saved step gives the same result again."""
        session = self._session
        if self._is_cut_short and session.outcome and session.step:
            limit = min(_MORE_ITERATIONS * session.outcome.account.longest, Task.specs()["max_iter"].limits[1])
            session.tune(session.step.task.replace(max_iter=int(limit)))
        else:
            session.pause(not session.paused)

    def _show_problem(self) -> None:
        outcome = self._session.outcome
        posed = outcome.posed if outcome else None
        used = solvers().get(outcome.report.solver) if outcome and outcome.report else None
        self.formula.setText(posed.formula if posed else "")
        self._source.setText(f"{used.name}: {used.summary} ({used.source})." if used else "")
        if self._shown:
            _offer_solvers(self.editor("solver"), posed.problem if posed else None)


def _notes(session: Session) -> str:
    """Without what the summary above them says already. A task that waits for paint needs no note."""
    outcome, step = session.outcome, session.step
    if not (outcome and step) or (step.task.local and not outcome.frame.picture.patches):
        return ""
    summary = outcome.measurements.summary.removesuffix(".")
    notes = (note.removesuffix(f" {summary}.") for note in outcome.account.notes)
    return "\n".join(note for note in notes if note.removesuffix(".") not in summary)


def _guidance(state: State) -> str:
    if state.step is None:
        return "Choose what to do next, or export the picture."
    if not state.step.enabled:
        return "This step is switched off. Tick it in the list to see its effect."
    if not isinstance(state.step.task, Crop):
        return f"{state.step.task.summary}."
    return "Drag a box on the left picture, or its handles. With Ctrl, drag along a line that should be level."


def _offer_solvers(editor: ChoiceEditor, problem: Problem | None) -> None:
    reasons = {name: problem and entry.refusal(problem) for name, entry in solvers().items()}
    editor.offer(
        {name: f"It {reason}." if reason else None for name, reason in reasons.items()},
        {name: f"{entry.summary} ({entry.source})." for name, entry in solvers().items()},
    )


def _editor(spec: Setting, default: Any) -> Editor:
    return (BlurEditor if spec.kind is Psf else plain_editor)(spec, default)


def _takes_tab(widget: QWidget) -> bool:
    tabbed = widget.focusPolicy().value & Qt.FocusPolicy.TabFocus.value
    return bool(tabbed) and not widget.focusProxy() and widget.window().windowType() != Qt.WindowType.Popup
