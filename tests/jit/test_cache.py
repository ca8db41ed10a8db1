import errno
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
import pytest

import tvstudio
from tvstudio.jit import cache
from tvstudio.jit.compiled import kernel
from tvstudio.jit.fingerprint import fingerprint

VECTOR_PROGRAM = """
import numpy as np
from tvstudio.jit.compiled import lean_kernel
from tvstudio.jit.vector import load, sum_lanes

@lean_kernel
def twice(x):
    return sum_lanes(load(x, 0) + load(x, 0))

print(twice(np.ones(16)), len(twice.stats.cache_hits))
"""


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("TVSTUDIO_CACHE", str(tmp_path / "kernels"))
    monkeypatch.setattr(cache, "entries_used", set())
    return tmp_path / "kernels"


def square(x):
    return x * x


def loaded(value=3):
    """Call `square` as a new process would, and tell whether it came from the cache."""
    fresh = kernel(square)
    assert fresh(value) == value**2
    return bool(fresh.stats.cache_hits)


def test_each_signature_is_compiled_once(folder):
    assert [loaded(3), loaded(3), loaded(1.5), loaded(1.5), loaded(3)] == [False, True, False, True, True]


@pytest.mark.parametrize(
    "damage",
    [lambda b: b"", lambda b: b[:-100], lambda b: bytes(len(b)), lambda b: b[:999] + bytes([b[999] ^ 1]) + b[1000:]],
    ids=["empty", "cut short", "zeros", "one bit"],
)
def test_a_damaged_entry_is_replaced(damage, folder):
    loaded()
    (entry,) = folder.iterdir()
    entry.write_bytes(damage(entry.read_bytes()))
    assert [loaded(), loaded()] == [False, True]


def test_an_entry_under_another_name_is_not_believed(folder):
    loaded(3), loaded(1.5)
    first, second = folder.iterdir()
    shutil.copy(first, second)
    assert sorted([loaded(3), loaded(1.5)]) == [False, True]


@pytest.mark.parametrize("error", [errno.ENOSPC, errno.EROFS, errno.EACCES], ids=errno.errorcode.get)
def test_a_disk_that_takes_nothing_costs_only_the_compile(error, folder, monkeypatch):
    def fail(path, content):
        path.touch()
        raise OSError(error, os.strerror(error))

    loaded(3)
    with monkeypatch.context() as patch:
        patch.setattr(Path, "write_bytes", fail)
        assert [loaded(3), loaded(1.5), loaded(1.5)] == [True, False, False]
    assert len(list(folder.iterdir())) == 1
    assert [loaded(1.5), loaded(1.5)] == [False, True]


def test_a_file_in_the_place_of_the_folder_is_left_alone(folder):
    folder.write_text("mine")
    assert [loaded(), loaded(), folder.read_text()] == [False, False, "mine"]


def test_the_longest_unused_entries_make_room_and_other_files_stay(folder, monkeypatch):
    monkeypatch.setattr(cache, "SIZE_LIMIT", 3500)
    for age, name in enumerate("abc"):
        cache.write_entry(name, bytes(1000))
        os.utime(next(folder.glob(f"{name}.*")), (age, age))
    (folder / "photo.png").write_bytes(bytes(9000))
    os.utime(folder / "photo.png", (0, 0))
    cache.read_entry("a")
    cache.write_entry("d", bytes(1000))
    assert sorted(path.stem for path in folder.iterdir()) == ["a", "c", "d", "photo"]


def test_the_folder_is_ours_then_numbas_then_the_users(folder, tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "numba"))
    assert cache.cache_folder() == folder
    monkeypatch.delenv("TVSTUDIO_CACHE")
    assert cache.cache_folder() == tmp_path / "numba" / "tvstudio"
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    assert sys.platform != "linux" or cache.cache_folder() == tmp_path / "tvstudio" / "kernels"


def test_other_code_keeps_numbas_own_cache(folder):
    loaded()
    assert os.environ.get("NUMBA_CACHE_DIR", "") == numba.config.CACHE_DIR
    assert "kernels" not in Path(numba.njit(cache=True)(square).stats.cache_path).parts


def test_the_fingerprint_follows_helpers_and_constants_but_not_lines():
    def of(source):
        names = {"kernel": kernel, "np": np, "__name__": "example"}
        exec(source, names)
        return fingerprint(names["outer"])

    source = "TAPS = np.ones(2000)\nGAIN = 2\ninner = kernel(lambda x: x + 1)\n"
    source += "outer = kernel(lambda x: GAIN * inner(x) * TAPS[x])\n"
    assert of(source) == of("# A comment.\nOTHER = 1\n" + source)
    edits = [("= 2", "= 2.0"), ("+ 1", "- 1"), ("+ 1", "+ 2"), ("GAIN =", "TAPS[1000] = 0\nGAIN =")]
    assert len({of(source), *(of(source.replace(*edit)) for edit in edits)}) == 1 + len(edits)


def start(program, home):
    return subprocess.Popen([sys.executable, "-c", program], cwd=home, stdout=subprocess.PIPE, text=True)


def words(process):
    output = process.communicate()[0]
    assert process.returncode == 0
    return output.split()


def test_copies_share_kernels_until_the_vector_layer_alone_changes(folder, tmp_path):
    package = Path(tvstudio.__file__).parent
    together = [start(VECTOR_PROGRAM, package.parent) for _ in range(2)]
    assert [words(process)[0] for process in together] == ["32.0"] * 2
    assert len(list(folder.iterdir())) == 1
    shutil.copytree(package, tmp_path / "tvstudio", ignore=shutil.ignore_patterns("__pycache__"))
    assert words(start(VECTOR_PROGRAM, tmp_path)) == ["32.0", "1"]
    layer = tmp_path / "tvstudio" / "jit" / "vector.py"
    layer.write_text(layer.read_text("utf-8").replace('operator.add, "fadd")', 'operator.add, "fmul") '), "utf-8")
    assert words(start(VECTOR_PROGRAM, tmp_path)) == ["16.0", "0"]


def test_a_process_that_compiles_gives_the_bits_of_one_that_loads(folder):
    program = """
import hashlib, numpy as np, tvstudio as tv
rng = np.random.default_rng(0)
x = (100 + 50 * np.sin(np.arange(150) / 9)[:, None] + rng.normal(0, 15, (120, 150, 3))).astype(np.float32)
specks = np.where(rng.random(x.shape) < 0.1, 255 * rng.random(x.shape, np.float32), x)
for result in tv.denoise(x), tv.despeckle(specks), tv.deblur(x, tv.psf.gaussian(1), max_iter=10):
    print(hashlib.sha256(result.tobytes()).hexdigest())
"""
    cold, warm = (words(start(program, Path(tvstudio.__file__).parents[1])) for _ in range(2))
    assert len(cold) == 3 and cold == warm


@pytest.mark.parametrize("name", ["_rebuild", "_reduce"])
def test_a_private_name_that_numba_has_dropped_costs_only_the_compile(name, folder, monkeypatch):
    assert [loaded(3), loaded(3)] == [False, True]
    monkeypatch.delattr(numba.core.compiler.CompileResult, name)
    assert [loaded(3), loaded(1.5), loaded(1.5)] == [name == "_reduce", False, False]


def test_a_fingerprint_that_fails_costs_only_the_compile(folder, monkeypatch):
    monkeypatch.setattr("tvstudio.jit.fingerprint._CODE_SETTINGS", ["GONE"])
    assert [loaded(), loaded()] == [False, False]
