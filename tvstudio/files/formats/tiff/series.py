"""Opening a TIFF, and finding the series of pages that are its scenes."""

import math
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any, BinaryIO, TypeVar

import numpy as np
import tifffile

from tvstudio.files.damage import Damaged, failing_codec
from tvstudio.files.formats.tiff.sets import OmeSet, first_tags
from tvstudio.files.metadata import ifd
from tvstudio.files.metadata.tiff_complaints import listening

Item = TypeVar("Item")
#: tifffile's letters for stage positions and mosaic tiles, by the kind of series that has them as axes.
POSITION_AXES = {"mmstack": "R", "ndtiff": "R", "lsm": "MP"}
_MICRO_MANAGER_TAG, _LSM_TAG = 51123, 34412


class Position:
    """One stage position of a series, with as much of a `tifffile.TiffPageSeries` as the reader uses."""

    def __init__(self, series: Any, axes: str, numbers: np.ndarray) -> None:
        """`numbers` are those of its pages in `series`, in the shape of its own stack."""
        self.pages = [series.pages[number] for number in numbers.ravel().tolist()]
        self.axes, self.shape = axes, (*numbers.shape, *series.keyframe.shape)
        self.keyframe, self.dtype, self.kind = series.keyframe, series.dtype, series.kind
        self.name, self.dataoffset = "", None

    def asarray(self) -> np.ndarray:
        return page_by_page(self)


def page_by_page(series: Any) -> np.ndarray:
    """The samples of a series, with each page read from its own file."""
    values = np.empty((len(series.pages), *series.keyframe.shape), series.dtype)
    with ExitStack() as stack:
        for handle in {page.parent.filehandle for page in series.pages}:
            if handle.closed:  # tifffile leaves only the first file of a set open.
                handle.open()
                stack.callback(handle.close)
        for number, page in enumerate(series.pages):
            values[number] = page.asarray()
    return values.reshape(series.shape)


def scenes(path: Path) -> list[str]:
    """The images of an OME-TIFF, or the stage positions of Micro-Manager's or Zeiss's. Any other TIFF is one scene."""
    if len(OmeSet(path).images) > 1 or _may_have_positions(path):
        return _from_scenes(path, lambda offered: [series.name or "" for series in offered]) or [""]
    return [""]


def files(path: Path, scene: int) -> list[Path]:
    """Those of all its scenes, since they share one description."""

    def of_pages(offered: list[Any]) -> list[Path]:
        whole = (series for series in offered if all(page is not None for page in series.pages))
        return [Path(page.parent.filehandle.path) for series in whole for page in series.pages]

    ome = OmeSet(path)
    is_indexed = len(ome.images) < 2 and _MICRO_MANAGER_TAG in first_tags(path)  # Then tifffile finds the others.
    return ome.files + (_from_scenes(path, of_pages) if is_indexed else [])


def _may_have_positions(path: Path) -> bool:
    return bool({_MICRO_MANAGER_TAG, _LSM_TAG} & first_tags(path).keys())


def _from_scenes(path: Path, take: Callable[[list[Any]], list[Item]]) -> list[Item]:
    """Empty if the series cannot be made out. The pages are then read in their order."""
    with path.open("rb") as file, suppress(Damaged):
        try:
            if not ifd.Reader(file).has_loop():
                with listening(), opened(file, OmeSet(path)) as tiff:
                    return take(offered(tiff)) if tiff.series else []
        except Exception as error:
            if not failing_codec(error):
                raise
    return []


def opened(file: BinaryIO, ome: OmeSet | None, positions: bool = True) -> tifffile.TiffFile:
    """Without `ome`, every description is ignored. Without `positions`, Micro-Manager's stay an axis."""
    file.seek(0)
    if ome is None:
        flags = (f"is_{flavour}" for flavour in tifffile.TIFF.FILE_FLAGS)
        fixed = {name for name, member in vars(tifffile.TiffFile).items() if isinstance(member, property)}
        off: dict[str, Any] = {flag: False for flag in flags if flag not in fixed}
        return tifffile.TiffFile(file, **off)
    options: dict[str, Any] = {"is_uniform": False}  # tifffile's test for uniform pages looks at only a few of them.
    if positions and ome.shared_xml:
        options["omexml"] = ome.shared_xml
    if positions and len(ome.images) > 1:  # OME's description names each position, and its files.
        options["is_mmstack"] = False
    tiff = tifffile.TiffFile(file, **options)
    if tiff.is_shaped and len(tiff.series) == len(tiff.pages) > 1:
        # Written a page at a time, which marks each page as a series of its own.
        file.seek(0)
        return tifffile.TiffFile(file, is_shaped=False, **options)
    return tiff


def offered(tiff: tifffile.TiffFile, positions: bool = True) -> list[Any]:
    """A series for each scene."""
    if images := [series for series in tiff.series if series.kind == "ome"]:
        return images
    main = max(tiff.series, key=lambda each: not each.keyframe.is_reduced)
    axes = [axis for axis, letter in enumerate(main.axes) if letter in POSITION_AXES.get(main.kind, "")]
    if not (positions and axes and len(main.pages) * main.keyframe.size == math.prod(main.shape)):
        return [main]
    if any(page is None for page in main.pages):  # Its index is damaged, so each file's pages are read in their order.
        raise Damaged("some of its slices are missing")
    numbers = np.arange(len(main.pages)).reshape(main.shape[: -len(main.keyframe.shape)])
    numbers = np.moveaxis(numbers, axes, range(len(axes)))
    letters = "".join(letter for axis, letter in enumerate(main.axes) if axis not in axes)
    return [Position(main, letters, numbers[(*index, ...)]) for index in np.ndindex(numbers.shape[: len(axes)])]
