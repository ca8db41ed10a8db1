"""Lab ▸ Compare Solvers: a race on the current step's problem."""

from functools import partial

from tvstudio.engine.protocol.task import Task
from tvstudio.engine.steps.step import Step
from tvstudio.gui.commands.base import Context
from tvstudio.gui.dialogs.base import JobDialog
from tvstudio.gui.dialogs.race_panel import RacePanel
from tvstudio.gui.panels.form import Form
from tvstudio.gui.widgets import button, column
from tvstudio.gui.worker import Job
from tvstudio.lab import race

_PROBLEM_FIELDS = ("model", "variation")


class CompareDialog(JobDialog):
    def __init__(self, context: Context) -> None:
        super().__init__(context, "Compare Solvers")
        assert self.session.step and self.session.document
        self._state, self._step = self.session.document.state, race.plain(self.session.step)
        self.form = Form(type(self._step.task), advanced=True)
        self.form.changed.connect(self._pose)
        close = button("Close", "Close this window.", self.reject)
        self.race = RacePanel(partial(context.ask_save, parent=self), self.form, close)
        self.race.toggled.connect(self._start_or_stop)
        self.message = self.race.message
        self.setLayout(column(self.race))
        self.resize(1120, 640)
        self._pose(self._step.task)

    def follow(self) -> None:
        self.race.follow(self.job is not None)

    def _pose(self, task: Task) -> None:
        self._step, self.race.posed = race.plain(Step(task, self._step.mask)), None
        self.form.show_settings(self._step.task)
        for name, editor in self.form.editors.items():
            editor.setVisible(name in _PROBLEM_FIELDS and editor.spec.shown(self._step.task))
        pipeline, state, step = self.session.pipeline, self._state, self._step
        index, focus = self.session.index, self.context.canvas.focus
        self.start(
            Job(
                "Posing the problem…",
                lambda: race.pose(pipeline.slices(state.applied), step, index, focus),
                self.race.offer,
            )
        )

    def _start_or_stop(self) -> None:
        if self.job:
            self.stop()
            return
        assert self.race.posed and self.session.document
        posed, laps, seconds = self.race.posed, self.race.begin(), self.race.seconds.value()
        pipeline, steps, index = self.session.pipeline, self._state.applied, self.session.index
        loaded = self.session.document.reference

        def work() -> None:
            clean = loaded or pipeline.clean(steps)
            race.race(posed, laps, seconds=seconds, reference=clean.pixels[index] if clean else None)

        self.start(Job("Racing…", work))
