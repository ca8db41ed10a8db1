"""`python -m benchmarks [NAME...]`: the named benchmarks, or all of them, each in a process of its own."""

import subprocess
import sys
import time

NAMES = [
    "speed",
    "fourier",
    "operators",
    "deblur",
    "photographs",
    "blur_cases",
    "denoise",
    "real_noise",
    "repair",
    "healing",
    "stripes",
    "blind",
    "volumes",
    "memory",
    "cancel",
    "large_volume",
    "window",
    "random_actions",
    "papers",
]


def run(name: str) -> bool:
    print(f"\n## {name}", flush=True)
    began = time.perf_counter()
    status = subprocess.run([sys.executable, "-m", f"benchmarks.{name}"], check=False).returncode
    print(f"\n{name} {'FAILED after' if status else 'took'} {time.perf_counter() - began:.0f} s.", flush=True)
    return not status


if __name__ == "__main__":
    failed = [name for name in sys.argv[1:] or NAMES if not run(name)]
    sys.exit(f"Failed: {', '.join(failed)}" if failed else 0)
