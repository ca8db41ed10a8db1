"""`python -m benchmarks [NAME...]`: the named benchmarks, or all of them, each in a process of its own."""

import subprocess
import sys

NAMES = [
    "speed",
    "fourier",
    "deblur",
    "photographs",
    "blur_cases",
    "denoise",
    "real_noise",
    "repair",
    "healing",
    "blind",
    "volumes",
    "memory",
    "cancel",
    "large_volume",
    "window",
    "random_actions",
    "papers",
]

if __name__ == "__main__":
    runs = [subprocess.run([sys.executable, "-m", f"benchmarks.{name}"], check=False) for name in sys.argv[1:] or NAMES]
    sys.exit(any(run.returncode for run in runs))
