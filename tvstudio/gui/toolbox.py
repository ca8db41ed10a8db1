"""Which tool is in the user's hand, and what it paints."""

from PySide6.QtCore import QObject, Signal

from tvstudio.gui.canvas.tools import Tool
from tvstudio.gui.canvas.view import Canvas
from tvstudio.gui.panels.amount_panel import AmountPanel, offers_amount
from tvstudio.gui.session import Session
from tvstudio.tasks.adjust.crop import Crop
from tvstudio.tasks.inpaint.task import Inpaint

_FIRST_TOOLS = {Inpaint.name: "brush", Crop.name: "rectangle"}


class Toolbox(QObject):
    """The tools paint the step's amount, or its mask. Where it has neither, they start an Inpaint beside it."""

    changed = Signal()

    def __init__(
        self, session: Session, canvas: Canvas, mask_tools: dict[str, Tool], amounts: AmountPanel, crop_tool: Tool
    ) -> None:
        super().__init__(canvas)
        self._session, self._canvas, self._amounts = session, canvas, amounts
        self._tools = {"mask": mask_tools, "amount": amounts.tools, "crop": {"rectangle": crop_tool}}
        self.name = "pan"
        self.target = ""  #: "mask", "amount", "crop", or empty if the step has nothing to paint.
        self._task: str | None = None
        self._moved_aside = False
        session.edited.connect(self._follow_task)
        amounts.target.changed.connect(self.aim)

    def choose(self, name: str) -> None:
        if name != "pan" and name not in self._tools.get(self.target, {}):
            if name in self._tools["mask"]:
                self._session.choose(Inpaint.name)
            elif offers_amount(self._session.step):
                self.aim("amount")
        self.name = name if name in self._tools.get(self.target, {}) else "pan"
        self.lend(None)
        self.changed.emit()

    def aim(self, target: str) -> None:
        self.target = target
        self._amounts.target.show_value(target)
        self.choose(self.name if self.name in self._tools.get(target, {}) else "pan")

    def lend(self, tool: Tool | None) -> None:
        """Use `tool` for now; None goes back to the chosen one."""
        self._canvas.set_tool(tool or self._tools.get(self.target, {}).get(self.name))

    def _follow_task(self) -> None:
        step = self._session.step
        task = step.task.name if step else None
        offered = {"amount": offers_amount(step), "mask": step and step.task.uses_mask, "crop": task == Crop.name}
        targets = [target for target, is_offered in offered.items() if is_offered] or [""]
        if task != self._task:
            self._task, mode = task, self._canvas.look.mode
            aside = task in _FIRST_TOOLS and (mode == "split" or (self._moved_aside and mode == "side"))
            if aside:  # A split would hide the fill of half the strokes, and half of a crop's box.
                self._canvas.set_look(mode="side")
            elif self._moved_aside and mode == "side":
                self._canvas.set_look(mode="split")
            self._moved_aside, self.name = aside, _FIRST_TOOLS.get(task or "", "pan")
            self.aim("mask" if step and step.effective.mask else targets[0])
        elif self.target not in targets:
            self.aim(targets[0])
