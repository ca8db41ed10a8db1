"""Getting the kernels ready while the user is still choosing a picture."""

import os

import numpy as np

from tvstudio.engine.protocol.task import tasks
from tvstudio.engine.running.live import restore
from tvstudio.engine.sources.image import SourceImage
from tvstudio.gui.session import Session
from tvstudio.prepare.background import BackgroundPreparation
from tvstudio.prepare.run import is_prepared


def compile_in_background(session: Session) -> BackgroundPreparation | None:
    """The session's current task goes first. None if `TVSTUDIO_PREPARE` is 0, or no process can be started."""
    if os.environ.get("TVSTUDIO_PREPARE") == "0":
        return None
    try:
        preparation = BackgroundPreparation()
    except OSError:
        return None
    session.edited.connect(lambda: preparation.prefer(session.step.task.name if session.step else None))
    return preparation


def warm_up() -> None:
    """Load the kernels and libraries of the everyday tasks. Compiling is left to the background."""
    if is_prepared():
        pixels = np.random.default_rng(0).integers(100, 140, (48, 48, 3), np.uint8)
        for kind in list(tasks().values())[:4]:
            restore(kind(), SourceImage(pixels, np.eye(48, dtype=bool)))
