"""The sink for stacks larger than memory, and for clusters: a folder with a file for each block."""

import json
import math
import shutil
from collections import Counter
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from tvstudio.engine.geometry.amount import Amount
from tvstudio.engine.geometry.box import Box
from tvstudio.engine.geometry.patchwork import Patch, Patchwork
from tvstudio.engine.running.account import Entry, block_report_from_json
from tvstudio.engine.running.sinks import ResultSink
from tvstudio.engine.running.work import BlockReport
from tvstudio.errors import InputError
from tvstudio.files import Picture
from tvstudio.files.atomic import CheckedFile, atomic_path
from tvstudio.files.lazy import LazyArray


class DiskSink(ResultSink):
    """A sink that writes each block to a file in `folder`, from which the result is read lazily.

    A block's file appears only when it is whole, so a run that was killed goes on with the blocks that have none.
    `folder` holds nothing, or the files of this very step and input.
    """

    def __init__(self, before: Picture, amount: Amount, dtype: np.dtype, exact: bool, folder: Path) -> None:
        super().__init__(before, amount, dtype, exact)
        self._folder, self._patches = folder, dict[tuple[int, int], Patch]()
        self._counts = Counter[int]()  # The number of finished blocks of each work.
        try:
            folder.mkdir(parents=True, exist_ok=True)
            free, pieces = shutil.disk_usage(folder).free, list(folder.glob("*.piece"))
            needed = before.pixels.size * self._types[-1].itemsize - sum(path.stat().st_size for path in pieces)
        except OSError as error:
            raise InputError(f"Cannot write in {folder}: {error.strerror}.") from error
        if needed > free:
            raise InputError(f"The work needs {needed / 1e9:.3g} GB in {folder}, and {free / 1e9:.3g} are free.")
        for path in folder.glob("*.entry"):
            self._read(path, self._take_entry)
        for path in pieces:
            self._read(path.with_suffix(".json"), self._take_piece)

    def has(self, number: int) -> bool:
        entry = self._entries.get(number)
        return entry is not None and entry.blocks == self._counts[number]

    def pixels(self) -> list[LazyArray]:
        shape, limit = self._shape or self._before.shape, getattr(self._before, "limit", math.inf)
        keys = sorted(self._patches)
        bounds = np.array([_bounds(self._patches[key], shape) for key in keys], int).reshape(-1, 2, len(shape))

        def fetch(dtype: np.dtype, wanted: tuple[slice, ...]) -> np.ndarray:
            starts, stops = np.array([(part.start, part.stop) for part in wanted]).T
            sizes = np.maximum(np.minimum(bounds[:, 1], stops) - np.maximum(bounds[:, 0], starts), 0).prod(axis=1)
            is_covered = sizes.sum() == np.prod(stops - starts)  # Then the input need not be read.
            base = np.broadcast_to(np.zeros((), dtype), shape) if is_covered else self._before
            patches = (self._patch(keys[k]) for k in np.flatnonzero(sizes).tolist())
            return Patchwork(base, tuple(patches), self._rows, dtype).cut(wanted)

        rounded, *others = (LazyArray(shape, dtype, partial(fetch, dtype), limit) for dtype in self._types)
        for exact in others:
            vars(exact)["rounded"] = rounded  # A scratch folder lasts as long as the rounded result.
        return [rounded, *others]

    def _enter(self, number: int, entry: Entry) -> None:
        super()._enter(number, entry)
        self._write_json(self._folder / f"{number}.entry", entry)

    def _keep(self, key: tuple[int, int], patch: Patch, versions: list[np.ndarray], block_report: BlockReport) -> None:
        path, stack = self._path(key), [(part.start, part.stop) for part in patch.stack]
        self._write_json(path.with_suffix(".json"), [block_report, patch.box, stack, patch.sample, self._shape])
        with atomic_path(path) as draft, CheckedFile(draft) as file:
            np.save(file, versions[-1])
        self._register(key, patch, block_report)

    def _register(self, key: tuple[int, int], patch: Patch, block_report: BlockReport) -> None:
        self._block_reports[key], self._patches[key] = block_report, patch._replace(pixels=np.empty(0))
        self._counts[key[0]] += 1

    def _take_entry(self, path: Path) -> None:
        self._entries[int(path.stem)] = Entry(*json.loads(path.read_bytes()))

    def _take_piece(self, path: Path) -> None:
        block_report, box, stack, sample, shape = json.loads(path.read_bytes())
        number, block_number = map(int, path.stem.split("-"))
        patch = Patch(Box(*box), np.empty(0), tuple(range(*ends) for ends in stack), sample)
        self._register((number, block_number), patch, block_report_from_json(block_report))
        self._shape = shape and tuple(shape)

    def _patch(self, key: tuple[int, int]) -> Patch:
        pixels: Any = _OnDemand(partial(self._read, self._path(key), _mapped))
        return self._patches[key]._replace(pixels=pixels)

    def _path(self, key: tuple[int, int]) -> Path:
        return self._folder / f"{key[0]}-{key[1]}.piece"

    def _read(self, path: Path, read: Callable[[Path], Any]) -> Any:
        try:
            return read(path)
        except (OSError, ValueError, TypeError, EOFError) as error:
            raise InputError(
                f"The unfinished work in {self._folder} is damaged. Delete it, and start again."
            ) from error

    @staticmethod
    def _write_json(path: Path, values: Any) -> None:
        with atomic_path(path) as draft:
            draft.write_text(json.dumps(values, default=lambda number: number.item()), "utf-8")


class _OnDemand:
    """A piece's pixels. Its file is open only while it is read, since one read may cross thousands of pieces."""

    def __init__(self, load: Callable[[], np.ndarray]) -> None:
        self._load = load

    def __getitem__(self, key: Any) -> np.ndarray:
        return self._load()[key]


def _mapped(path: Path) -> Any:
    return np.load(path, mmap_mode="r")


def _bounds(patch: Patch, shape: tuple[int, ...]) -> Any:
    """The first index of `patch` along each axis of the picture, and the one after its last."""
    parts = (*patch.key, *map(slice, shape[len(patch.key) :]))
    return np.transpose(
        [
            part.indices(n)[:2] if isinstance(part, slice) else (part, part + 1)
            for part, n in zip(parts, shape, strict=True)
        ]
    )
