"""Starting the application."""

import ctypes
import gc
import platform
import signal
import sys
import traceback
from functools import partial
from pathlib import Path

from PySide6.QtCore import QStandardPaths, QTimer
from PySide6.QtWidgets import QApplication

from tvstudio.document.wording import failure
from tvstudio.gui import theme
from tvstudio.gui.preparing import compile_in_background, warm_up
from tvstudio.gui.window import MainWindow
from tvstudio.gui.worker import collect_garbage


def run(path: Path | None = None) -> int:
    application = QApplication(["tvstudio"])
    application.setApplicationName("tvstudio")
    application.setDesktopFileName("tvstudio")
    window = start(
        application, Path(QStandardPaths.writableLocation(QStandardPaths.StandardLocation.AppLocalDataLocation))
    )
    signal.signal(signal.SIGINT, lambda *_: window.close())
    sys.excepthook = partial(_report, window)
    preparation = compile_in_background(window.session)
    if path:
        window.documents.open(path)
    else:
        QTimer.singleShot(100, window, lambda: window.session.when_idle(warm_up))
    status = application.exec()
    if preparation:
        preparation.stop()
    window.session.close()
    return status


def start(application: QApplication, home: Path) -> MainWindow:
    """Set the process up for a live window, and show one."""
    application.setStyle("Fusion")
    application.setWindowIcon(theme.icon("app"))
    _switch_threads_sooner()
    _keep_freed_memory()
    window = MainWindow(home)
    window.show()
    _collect_here(window)
    return window


def _report(window: MainWindow, kind: object, error: BaseException, trace: object) -> None:
    traceback.print_exception(error)
    window.banner.error(failure(error))


def _switch_threads_sooner() -> None:
    """Each call into Qt gives up the GIL, and must get it back from the worker soon.

    Windows rounds the wait down to whole milliseconds, and with no wait at all the threads would spin.
    """
    sys.setswitchinterval(0.001 if sys.platform == "win32" else 0.0005)


def _keep_freed_memory() -> None:
    """glibc hands large blocks back at once, and faulting them in again can take longer than solving a frame."""
    if platform.libc_ver()[0] == "glibc":
        trim_threshold, mmap_threshold, arena_max = -1, -3, -8
        for option, value in ((trim_threshold, 2**29), (mmap_threshold, 2**25), (arena_max, 1)):
            ctypes.CDLL(None).mallopt(option, value)


def _collect_here(window: MainWindow) -> None:
    """Run the cycle collector on this thread only: on the worker it could destroy Qt objects, which crashes."""
    gc.disable()
    gc.freeze()
    timer = QTimer(window, interval=250)
    timer.timeout.connect(lambda: collect_garbage(window.session.busy))
    timer.start()
