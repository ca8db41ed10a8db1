"""The installed program on a real X server, since offscreen tests never load the xcb plugin."""

import os
import shutil
import subprocess
import sys
import sysconfig
import time
from pathlib import Path

import numpy as np
import pytest

import tvstudio as tv


@pytest.fixture
def display():
    if sys.platform != "linux" or not (shutil.which("Xvfb") and shutil.which("xdotool")):
        pytest.skip("needs Xvfb and xdotool")
    line = ["Xvfb", "-displayfd", "1", "-screen", "0", "1280x720x24", "-nolisten", "tcp"]
    with subprocess.Popen(line, stdout=subprocess.PIPE, text=True) as server:
        yield f":{server.stdout.readline().strip()}"
        server.terminate()


def test_the_installed_program_opens_restores_exports_and_quits(display, noisy, tmp_path):
    environment = os.environ | {"DISPLAY": display, "QT_QPA_PLATFORM": "xcb", "QT_QPA_PLATFORMTHEME": ""}
    environment |= {
        "XDG_DATA_HOME": str(tmp_path),
        "XDG_CONFIG_HOME": str(tmp_path),
        "NUMBA_THREADING_LAYER": "workqueue",
    }

    def xdotool(*words):
        return subprocess.run(
            ["xdotool", *words], env=environment, capture_output=True, text=True, timeout=120, check=True
        ).stdout

    def focus(title):
        xdotool("windowfocus", "--sync", xdotool("search", "--sync", "--onlyvisible", "--name", title).split()[0])
        time.sleep(0.5)

    tv.write(tmp_path / "noisy.png", noisy)
    program, result = Path(sysconfig.get_path("scripts"), "tvstudio"), tmp_path / "noisy-restored.png"
    with subprocess.Popen(
        [program, "noisy.png"], cwd=tmp_path, env=environment, stderr=subprocess.PIPE, text=True
    ) as studio:
        try:
            focus("noisy.png.*TV Studio")
            xdotool("key", "ctrl+e")
            focus("^Export")
            xdotool("key", "Return")
            deadline = time.monotonic() + 300
            while not result.exists() and time.monotonic() < deadline and studio.poll() is None:
                time.sleep(0.1)
            focus("noisy.png.*TV Studio")
            xdotool("key", "ctrl+q")
            assert "Traceback" not in studio.communicate(timeout=120)[1] and studio.returncode == 0
        finally:
            studio.kill()
    np.testing.assert_array_equal(tv.read(result).pixels, tv.denoise(noisy))
