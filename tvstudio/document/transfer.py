"""Steps that go from one picture to others: what is measured anew, what is left behind, and the words for that."""

import dataclasses

from tvstudio.document.wording import caption_of
from tvstudio.engine.geometry.amount import Amount
from tvstudio.engine.geometry.mask import Mask
from tvstudio.engine.protocol.task import Task
from tvstudio.engine.steps.recipe import Recipe
from tvstudio.engine.steps.step import Step
from tvstudio.tasks.adjust.crop import Crop
from tvstudio.tasks.blur_setting import AUTO

_POINTED_AT = ("take_from", "steering")  # Settings that name places in one picture, as a mask does.


def for_others(recipe: Recipe, with_paint: bool = False) -> Recipe:
    """The steps as they apply to other pictures. A step that only filled what was painted goes with its paint."""
    steps = (dataclasses.replace(step, task=_measuring_anew(step.task)) for step in recipe.steps)
    return Recipe(tuple(steps if with_paint else (_unpainted(step) for step in steps if not _is_only_paint(step))))


def has_paint(recipe: Recipe) -> bool:
    return any(map(_has_paint, recipe.steps))


def explained(recipe: Recipe, with_paint: bool = False) -> list[str]:
    """Sentences on what `for_others` does to these steps. There are none if they fit any picture as they are."""
    sentences = []
    for step in (step for step in recipe.steps if step.enabled):
        task = step.task
        if task.name == "deblur":
            sentences.append(
                "The blur is estimated anew in each picture."
                if _has_estimate(task)
                else "The blur was not estimated, so every picture gets this same one."
            )
        if getattr(task, "noise_area", None):
            sentences.append("The noise is measured anew in each picture, not in the area that you sampled.")
        if isinstance(task, Crop) and task.box:
            sentences.append("Every picture is cropped to the same box.")
        if isinstance(task, Crop) and (task.angle or task.turn != "none"):
            sentences.append("Every picture is turned by the same angle.")
        if getattr(task, "grey", None):
            sentences.append("Every picture gets the colour correction of the grey that you picked in this one.")
        if _has_paint(step):
            sentences.append(_on_paint(step, with_paint))
    return list(dict.fromkeys(sentences))


def _on_paint(step: Step, with_paint: bool) -> str:
    name = caption_of(step.task.name)
    if with_paint:
        return "What you painted is applied as it is, and fits only pictures of this size."
    if _is_only_paint(step):
        return f"{name} is left out, since it fills only what you painted."
    if getattr(step.task, "find_defects", False):
        return f"Dust and scratches are found anew in each picture. What you painted in {name} is left out."
    return f"What you painted in {name} is left out, so it applies to the whole picture."


def _has_estimate(task: Task) -> bool:
    return getattr(getattr(task, "psf", None), "origin", "given") != "given"


def _measuring_anew(task: Task) -> Task:
    if _has_estimate(task):
        task = task.replace(psf=AUTO, psf_error=None)
    return task.replace(noise_area=()) if "noise_area" in task.specs() else task


def _has_paint(step: Step) -> bool:
    return step.effective != _unpainted(step)


def _is_only_paint(step: Step) -> bool:
    return _has_paint(step) and not getattr(step.task, "find_defects", True)


def _unpainted(step: Step) -> Step:
    kind = type(step.task)
    painted = [name for name, spec in kind.specs().items() if spec.kind is Mask or name in _POINTED_AT]
    task = step.task.replace(**{name: getattr(kind, name) for name in painted})
    return dataclasses.replace(step, task=task, mask=None, amount=Amount(step.amount.fraction))
