"""`tv.show`: opening the window, under whichever event loop there is. Qt is loaded only when it is called."""

import os
import signal
import sys
import threading
from typing import TYPE_CHECKING, Any

import numpy as np

from tvstudio import checks
from tvstudio.errors import InputError
from tvstudio.model.problem import Problem
from tvstudio.solvers.registry import choose

if TYPE_CHECKING:
    from tvstudio.gui.problem.window import ProblemWindow

# An application with one of these names has no loop but those that its `show` runs.
_NAME = "tvstudio-show"
_WITHOUT_A_LOOP = _NAME, "matplotlib"


def show(
    problem: Problem, solver: str = "auto", tol: float = 1e-4, *, reference: Any = None, block: bool | None = None
) -> "ProblemWindow":
    """Open a window that solves a problem, with its live picture, its gap curve, a slider for its weight, and the Lab.

    Parameters
    ----------
    problem : Problem
        The energy to minimise. It is not changed.
    solver : str, optional
        The solver to begin with. The window offers all that take the problem.
    tol : float, optional
        The relative duality gap at which each solve stops.
    reference : array, optional
        The true picture. With it the window gives the PSNR, and the Lab can plot that.
    block : bool, optional
        Whether to return only once the window is closed. By default it does so in a script. It returns at once under
        IPython's `%gui qt`, and in a program that has made a `QApplication` of its own, which must then run its loop.

    Returns
    -------
    window
        Its `problem` has the weight that the slider stands at, and its `result` is the last solve that finished on that
        problem, or None. Both can still be read after the window is closed.

    Examples
    --------
    >>> import numpy as np, tvstudio as tv
    >>> noisy = np.tri(64) + np.random.default_rng(0).normal(0, 0.1, (64, 64))
    >>> window = tv.show(tv.Problem(noisy, tv.L2(10)), block=False)
    >>> window.close()
    True
    """
    name, tol = choose(problem, solver).name, checks.number("tol", tol)
    truth = None if reference is None else np.array(checks.real_array("reference", reference))
    if truth is not None and truth.shape != problem.picture_shape:
        raise InputError(f"The reference has shape {truth.shape} but the picture has {problem.picture_shape}.")
    if threading.current_thread() is not threading.main_thread():
        raise InputError("Qt opens windows only on the main thread. Call tv.show from there.")
    is_hosted = _start_qt()

    from tvstudio.gui.problem.window import ProblemWindow

    window = ProblemWindow(problem, name, tol, truth)
    window.show()
    if not is_hosted if block is None else block:
        _wait_for(window)
    return window


def _start_qt() -> bool:
    """Make sure that there is an application, and say whether someone else runs its loop."""
    from PySide6.QtCore import QThread
    from PySide6.QtWidgets import QApplication

    from tvstudio.gui import theme

    if (application := QApplication.instance()) is None:
        screens = ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM")
        if sys.platform == "linux" and not any(map(os.environ.get, screens)):  # Qt would abort the whole process.
            raise InputError("There is no display to open a window on. Use tv.solve or tv.race, which need none.")
        application = QApplication([_NAME])
        application.setStyle("Fusion")
        theme.use_theme("System")
    if not isinstance(application, QApplication):
        raise InputError("This program has a Qt application without widgets, so it cannot open a window.")
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    has_loop = str(getattr(shell, "active_eventloop", "")).startswith("qt") or QThread.currentThread().loopLevel() > 0
    return has_loop or application.applicationName() not in _WITHOUT_A_LOOP


def _wait_for(window: "ProblemWindow") -> None:
    """Run a loop until the window closes. Ctrl+C closes it, and then interrupts the caller as usual."""
    from PySide6.QtCore import QEventLoop

    loop, interrupts = QEventLoop(), []

    def interrupt(*_: object) -> None:
        interrupts.append(True)
        window.close()

    window.closed.connect(loop.quit)
    previous = signal.signal(signal.SIGINT, interrupt)
    try:
        loop.exec()
    finally:
        signal.signal(signal.SIGINT, previous)
    if interrupts:
        raise KeyboardInterrupt
