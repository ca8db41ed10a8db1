"""The public functions `denoise` and `estimate_noise`."""

from typing import Any

import numpy as np

from tvstudio.engine.sources.scene import scene_of
from tvstudio.engine.sources.series import Series, channel_of
from tvstudio.engine.steps.arrays import apply
from tvstudio.engine.steps.docstrings import documented
from tvstudio.engine.steps.inputs import Input
from tvstudio.engine.steps.slices import Slices
from tvstudio.tasks.denoise.noise import measure_noise
from tvstudio.tasks.denoise.task import Denoise


@documented(Denoise)
def denoise(
    image: Any, strength: float = 1.0, model: str = "auto", *, amount: Any = 1.0, axes: str | None = None,
    return_report: bool = False, **settings: Any,
) -> Any:  # fmt: skip
    """Remove noise from a picture, a volume or a time-lapse. The noise is measured, so no setting is needed.

    Parameters
    ----------
    {parameters}

    Returns
    -------
    {result}
    {report}

    See Also
    --------
    estimate_noise : The noise level alone.
    despeckle : For impulse noise and hot pixels.
    solve : To minimise an energy that you state yourself.

    Notes
    -----
    The automatic model measures the noise's spectrum and how it depends on brightness. It then filters groups of
    similar 8×8 patches together, in the manner of BM3D [2]_, as strongly as Stein's unbiased risk estimate advises,
    and removes the filter's ripples with a little total variation (TV).

    ``model="tv"``, or a `weight`, gives the minimiser of the ROF energy [1]_, ``TV(u) + weight / 2 · Σ (u − image)²``.
    ``model="ball"`` projects onto the pictures of a given total variation [3]_.

    A stack is restored across its depth or time, with TV or a Hessian prior, if its slices have enough in common.
    Anything doubtful about a result, such as a solve that was cut short, is reported as a `RuntimeWarning`.

    References
    ----------
    .. [1] L. Rudin, S. Osher and E. Fatemi, "Nonlinear total variation based noise removal algorithms", Physica D 60,
       1992, 259–268.
    .. [2] K. Dabov, A. Foi, V. Katkovnik and K. Egiazarian, "Image denoising by sparse 3-D transform-domain
       collaborative filtering", IEEE Transactions on Image Processing 16, 2007, 2080–2095.
    .. [3] J. M. Fadili and G. Peyré, "Total variation projection with first order schemes", IEEE Transactions on Image
       Processing 20, 2011, 657–669.

    Examples
    --------
    >>> import numpy as np
    >>> import tvstudio as tv
    >>> clean = np.full((64, 64), 50.0)
    >>> clean[16:48, 16:48] = 200
    >>> noisy = clean + np.random.default_rng(0).normal(0, 10, clean.shape)
    >>> bool(np.std(tv.denoise(noisy) - clean) < 3)
    True

    Solve the ROF model with a given weight, and see how the solve ended:

    >>> result, report = tv.denoise(noisy, model="tv", weight=0.05, return_report=True)
    >>> report["converged"], report["gap_covers"]
    (True, 'result')
    """
    denoising = Denoise().replace(strength=strength, model=model, **settings)
    return apply(denoising, image, amount=amount, axes=axes, return_report=return_report)


@documented(Denoise)
def estimate_noise(image: Any, *, axes: str | None = None) -> float:
    """Estimate the standard deviation of a picture's noise.

    Parameters
    ----------
    {parameters}

    Returns
    -------
    sigma : float
        The standard deviation in the picture's own units, as the root mean square over pixels and channels. For a
        stack, it is taken over up to seven slices of each channel, leaving out blank ones.

    Notes
    -----
    This is the estimate that `denoise` uses on a slice. Margins, labels and outliers are left out. A regression on
    the spectra of 32×32 cells tells noise from texture, so the noise need not be white or equally strong everywhere.

    Examples
    --------
    >>> import numpy as np
    >>> import tvstudio as tv
    >>> noisy = np.random.default_rng(0).normal(100, 5, (128, 128))
    >>> round(tv.estimate_noise(noisy))
    5
    """
    picture = Input(image, axes).picture
    slices = Slices(picture)
    one_per_channel = {repr(channel_of(picture, index)): index for index in np.ndindex(picture.stack_shape)}
    probes = [index for each in one_per_channel.values() for index in Series(picture, each).probes]
    sigmas = []
    for index in probes or [slices.middle]:
        source = scene_of(slices.source(index), "kept")
        source.check_something_is_known()
        sigmas.append(measure_noise(source).sigma * source.units.span)
    return float(np.hypot.reduce(sigmas)) / len(sigmas) ** 0.5
