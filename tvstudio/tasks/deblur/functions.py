"""The public functions `deblur` and `estimate_psf`."""

import warnings
from typing import Any

import numpy as np

from tvstudio.engine.steps.arrays import run
from tvstudio.engine.steps.dimensions import has_default_names, is_data_array
from tvstudio.engine.steps.docstrings import documented
from tvstudio.engine.steps.inputs import Input
from tvstudio.engine.steps.slices import Slices
from tvstudio.errors import InputError
from tvstudio.files import Picture
from tvstudio.tasks.blur_setting import Psf
from tvstudio.tasks.deblur.finding import EstimatedPsf, find_psf
from tvstudio.tasks.deblur.task import Deblur
from tvstudio.tasks.volume_psf import PsfStack


@documented(
    Deblur,
    psf=(
        "array_like, Picture or xarray.DataArray",
        "The point-spread function, which need not sum to 1: from `tvstudio.psf`, from `estimate_psf`, or measured. "
        "A 2-D array has y and x in the same order as the picture, and its centre is ``psf[h // 2, w // 2]``. "
        "For a stack it may be 3-D, always with axes z, y and x, or a list with a 3-D PSF for each channel.",
    ),
    mask=(
        "array_like, Picture or xarray.DataArray",
        "True at pixels to ignore, which are filled in. A stack's mask covers one slice or the whole stack.",
    ),
)
def deblur(
    image: Any, psf: Any, strength: float = 1.0, noise: str = "auto", mask: Any = None, *, amount: Any = 1.0,
    axes: str | None = None, return_report: bool = False, **settings: Any,
) -> Any:  # fmt: skip
    """Deconvolve a picture or a volume whose point-spread function (PSF) is known.

    Parameters
    ----------
    {parameters}

    Returns
    -------
    {result}
    {report}

    See Also
    --------
    estimate_psf : The PSF, from the blurred picture alone.
    psf : The PSFs of common blurs and of microscopes.

    Notes
    -----
    The noise is measured, and sets the data term and its weight: L2 for Gaussian noise, L1 for impulses [2]_, and the
    Poisson likelihood for photon counts. Total variation (TV) [1]_ regularises the deconvolution. The scene beyond
    the frame is solved for as well, so the border does not ring.

    The automatic model then refines the TV solution with a patch filter in the manner of BM3D [3]_. A named `model`,
    or a `weight`, gives the solution of one variational problem, as does a 3-D PSF. ``model="ball"`` is refused,
    since a blurred picture does not tell the sharp one's total variation.

    References
    ----------
    .. [1] L. Rudin, S. Osher and E. Fatemi, "Nonlinear total variation based noise removal algorithms", Physica D 60,
       1992, 259–268.
    .. [2] Y. Dong, M. Hintermüller and M. Neri, "An efficient primal-dual method for L1-TV image restoration", SIAM
       Journal on Imaging Sciences 2, 2009, 1168–1189.
    .. [3] K. Dabov, A. Foi, V. Katkovnik and K. Egiazarian, "Image denoising by sparse 3-D transform-domain
       collaborative filtering", IEEE Transactions on Image Processing 16, 2007, 2080–2095.

    Examples
    --------
    >>> import numpy as np
    >>> import tvstudio as tv
    >>> from scipy.ndimage import convolve
    >>> clean = np.full((64, 64), 50.0)
    >>> clean[16:48, 16:48] = 200
    >>> psf = tv.psf.gaussian(1.5)
    >>> blurred = convolve(clean, psf) + np.random.default_rng(0).normal(0, 1, clean.shape)
    >>> sharp = tv.deblur(blurred, psf)
    >>> bool(np.std(sharp - clean) < 0.7 * np.std(blurred - clean))
    True
    """
    given = Input(image, axes)
    blur = _psf_setting(psf, given.is_transposed)
    if isinstance(psf, EstimatedPsf):
        settings.setdefault("psf_error", psf.error)
    deblurring = Deblur().replace(psf=blur, strength=strength, noise=noise, **settings)
    if flaw := blur.flaw():
        remedy = "Mend it with tv.psf.centred(tv.psf.without_background(psf))."
        remedy = "Mend it with tv.psf.from_beads(psf)." if blur.is_volume else remedy
        warnings.warn(f"{flaw} {remedy}", RuntimeWarning, stacklevel=2)
    result, report = run(deblurring, given.picture, given.aligned("mask", mask), given.aligned("amount", amount))
    return (given.same_kind(result), report) if return_report else given.same_kind(result)


@documented(Deblur)
def estimate_psf(image: Any, *, axes: str | None = None) -> np.ndarray:
    """Estimate the point-spread function (PSF) of a blurred picture from the picture alone.

    Parameters
    ----------
    {parameters}

    Returns
    -------
    psf : ndarray
        The 2-D PSF, with y and x in the same order as `image`, summing to 1. It also carries its likely error, which
        `deblur` allows for.

    Raises
    ------
    InputError
        If `image` is a stack, whose slices may be blurred differently. Pass one slice.

    Warns
    -----
    RuntimeWarning
        If the estimate has failed or is unsure.

    Notes
    -----
    On the part of the picture with the most edges, and from coarse to fine, it alternates between estimating a sharp
    picture with few edges and a sparse PSF. A Gaussian, a disk or a straight streak replaces the free-form PSF if it
    explains the picture as well. The blur is taken to be the same all over the frame.

    Examples
    --------
    >>> import numpy as np
    >>> import tvstudio as tv
    >>> from scipy.ndimage import convolve
    >>> rng = np.random.default_rng(0)
    >>> clean = np.kron(rng.uniform(0, 255, (8, 8)), np.ones((12, 12)))
    >>> blurred = convolve(clean, tv.psf.disk(3)) + rng.normal(0, 1, clean.shape)
    >>> psf = tv.estimate_psf(blurred)
    >>> psf.ndim, round(float(psf.sum()), 3)
    (2, 1.0)
    """
    given = Input(image, axes)
    slices = Slices(given.picture)
    if (count := slices.picture.slices) > 1:
        raise InputError(f"A PSF is estimated from one picture, but this is a stack of {count}. Pass one slice.")
    estimate = find_psf(slices.source(slices.middle))
    if estimate.note and estimate.outcome != "sharp":
        warnings.warn(estimate.note, RuntimeWarning, stacklevel=2)
    psf = estimate.psf.array().view(EstimatedPsf)
    psf.error = estimate.error
    return psf.T if given.is_transposed else psf


def _psf_setting(psf: Any, is_transposed: bool) -> Psf:
    """The `psf` argument as a setting. A `Picture` or a `DataArray` brings its own axes and spacing.

    A plain 2-D array has x before y if the picture `is_transposed`.
    """
    if isinstance(psf, Psf):
        return psf
    if not (isinstance(psf, Picture) or (is_data_array(psf) and not has_default_names(psf.dims))):
        blur = Psf.of(psf)
        return Psf.of(np.asarray(psf).T) if is_transposed and not blur.is_volume else blur
    picture = Input(psf).picture
    if picture.slices > 1:
        return Psf(shape="custom", stack=PsfStack.of_picture(picture))
    return Psf.of(np.asarray(picture.pixels).reshape(*picture.size, -1).mean(axis=2))
