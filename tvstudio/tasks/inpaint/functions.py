"""The public functions `inpaint` and `find_defects`."""

from typing import Any

import numpy as np

from tvstudio import checks
from tvstudio.engine.geometry.mask import Mask
from tvstudio.engine.steps.arrays import run
from tvstudio.engine.steps.docstrings import documented
from tvstudio.engine.steps.inputs import Input
from tvstudio.engine.steps.slices import Slices
from tvstudio.tasks.inpaint.defects import NATIVE_SIZE, defect_mask
from tvstudio.tasks.inpaint.task import Inpaint

_MASK = "array_like, Picture or xarray.DataArray"


@documented(
    Inpaint,
    mask=(
        _MASK,
        "True at the pixels to fill, of shape (H, W); or of the picture's whole shape, to flag single samples or to "
        "give each slice of a stack its own mask. With None, only NaN and what `find_defects` finds are filled.",
    ),
    within=(_MASK, Inpaint.specs()["within"].help),
    spared=(_MASK, Inpaint.specs()["spared"].help),
)
def inpaint(
    image: Any, mask: Any, *, amount: Any = 1.0, axes: str | None = None, return_report: bool = False, **settings: Any
) -> Any:
    """Fill the masked pixels of a picture, and any NaN, from their surroundings. All others stay as they are.

    Parameters
    ----------
    {parameters}

    Returns
    -------
    {result}
    {report}

    See Also
    --------
    find_defects : A mask of dust and scratches.

    Notes
    -----
    The automatic model fills narrow holes smoothly, by an anisotropic thin-plate spline that follows the local edges.
    Wide holes in photographs get texture, from similar patches nearby that PatchMatch finds. Texture is invented, so
    stacks, calibrated micrographs and pictures with NaN get it only with ``model="textured"``.

    ``model="tv"`` minimises the total variation subject to the known pixels, and ``model="ball"`` fits the known
    pixels within a ball of total variation [1]_. The dictionary models are refused, since they would move known
    pixels. A stack is filled slice by slice.

    References
    ----------
    .. [1] J. M. Fadili and G. Peyré, "Total variation projection with first order schemes", IEEE Transactions on Image
       Processing 20, 2011, 657–669.

    Examples
    --------
    >>> import numpy as np
    >>> import tvstudio as tv
    >>> ramp = np.tile(np.arange(48.0), (48, 1))
    >>> mask = np.zeros(ramp.shape, bool)
    >>> mask[20:23, 10:40] = True
    >>> filled = tv.inpaint(np.where(mask, 255, ramp), mask)
    >>> bool(np.abs(filled - ramp).max() < 1)
    True
    """
    given = Input(image, axes)
    for name in ("within", "spared"):
        if not isinstance(settings.get(name), Mask | None):
            settings[name] = Mask.of(checks.mask(given.aligned(name, settings[name]), given.picture.size))
    task, picture, mask = Inpaint().replace(**settings), given.picture, given.aligned("mask", mask)
    filled, report = run(task, picture, mask, given.aligned("amount", amount))
    is_per_sample = np.shape(mask) in (picture.pixels.shape, picture.pixels.shape[-3:]) and picture.channels > 1
    if is_per_sample and not task.makes_mask:  # The other channels of a masked pixel are known.
        np.copyto(filled.pixels, picture.pixels, where=(np.asarray(mask) == 0) & np.isfinite(picture.pixels))
    return (given.same_kind(filled), report) if return_report else given.same_kind(filled)


@documented(Inpaint)
def find_defects(image: Any, sensitivity: float = 1.0, size: int = NATIVE_SIZE, *, axes: str | None = None) -> Any:
    """Find the dust, hairs and scratches in a scan, as a mask for `inpaint`.

    Parameters
    ----------
    {parameters}

    Returns
    -------
    mask : ndarray or xarray.DataArray
        True at the defects, with one flag for each pixel of each slice. It is a `DataArray` if `image` is one.

    Notes
    -----
    A small convolutional network (a U-Net), fitted to simulated damage, scores each pixel. If a fourth channel, or the
    alpha of a `Picture`, is a film scanner's infrared, then dust is what is darker there than clear film.

    Examples
    --------
    >>> import numpy as np
    >>> import tvstudio as tv
    >>> scan = np.random.default_rng(0).normal(90, 2, (96, 96)).astype(np.uint8)
    >>> scan[40:43, 50:53] = 250
    >>> mask = tv.find_defects(scan)
    >>> bool(mask[41, 51]), bool(mask[10, 10])
    (True, False)
    >>> bool(tv.inpaint(scan, mask)[41, 51] < 100)
    True
    """
    task, given = Inpaint(sensitivity=sensitivity, size=size), Input(image, axes)
    slices, stack_shape = Slices(given.picture), given.picture.stack_shape
    masks = [defect_mask(slices.source(index), task.sensitivity, task.size) for index in np.ndindex(stack_shape)]
    return given.as_mask(np.reshape(masks, stack_shape + given.picture.size))
