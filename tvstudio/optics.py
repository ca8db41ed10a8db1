"""The point-spread functions of widefield and confocal microscopes. Lengths are in µm, and axes are z, y, x.

The model is the scalar one of S. F. Gibson and F. Lanni, Journal of the Optical Society of America A 9, 1992, with
the coverslip as the objective was designed for it.
"""

import math
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from tvstudio import checks
from tvstudio.errors import InputError

OIL, USUAL_DEPTH = 1.515, 5.0  #: The default immersion, and how far below the coverslip a specimen is taken to lie.
_WAVELENGTHS = 0.1, 20  # From the far ultraviolet to the thermal infrared.
_RADIAL_STEPS = 40  # In λ/NA, which is about the width of the focus.
_AXIAL_WIDTHS = {False: 6, True: 4}  # How far a default shape reaches from the focus: widefield, and confocal.
_AIRY_RADII = 5  # The same across, for a confocal PSF. A widefield one reaches as far as its cone of light.
_WIDEST_HALF, _MOST_VOXELS = 64, 2**27  # The first caps a default shape.
_MOST_SUBSAMPLES = 8


@dataclass(frozen=True)
class Microscope:
    """An objective and the light through it. Without a `pinhole`, it is widefield."""

    na: float
    wavelength: float
    immersion: float = OIL
    sample: float | None = None
    depth: float = USUAL_DEPTH
    pinhole: float | None = None
    excitation: float | None = None

    def __post_init__(self) -> None:
        checks.number("The NA", self.na, 0.01)
        checks.number("The immersion's refractive index", self.immersion, 1, 3)
        checks.number("The sample's refractive index", self.immersion if self.sample is None else self.sample, 1, 3)
        checks.number("The depth", self.depth, 0, 1000)
        checks.number("The pinhole, in Airy units,", 0 if self.pinhole is None else self.pinhole, 0, 20)
        for wavelength in (self.wavelength, *([] if self.excitation is None else [self.excitation])):
            check_wavelength(wavelength)
        if self.na > self.immersion:
            raise InputError(
                f"The NA ({self.na:g}) is above the immersion's refractive index ({self.immersion:g}), which no lens "
                "can reach. The index is 1 for air, 1.33 for water and 1.515 for oil."
            )

    @property
    def resolution(self) -> tuple[float, float]:
        """The finest periods that a widefield microscope passes, along the axis and across it."""
        sag = self.immersion - math.sqrt(self.immersion**2 - self.na**2)
        return self.wavelength / sag, self.wavelength / (2 * self.na)

    def sampling_note(self, spacing: tuple[float, ...]) -> str | None:
        """A warning if a voxel is larger than the finest period, which is twice what Nyquist allows."""
        along, across = (period / (1 if self.pinhole is None else 2**0.5) for period in self.resolution)
        if spacing[0] <= along and max(spacing[1:]) <= across:
            return None
        return (
            f"The sampling ({written(spacing)}) is too coarse for these optics, so deconvolution cannot reach their "
            f"resolution. That needs {written((along / 2, across / 2, across / 2))} or finer."
        )

    def usual_shape(self, spacing: tuple[float, ...], half_depth: int | None = None) -> tuple[int, ...]:
        """One that holds the light out to `half_depth` planes from the focus; by default, to a few times its length."""
        confocal, widths = self.pinhole is not None, _AXIAL_WIDTHS[self.pinhole is not None]
        shift = abs(1 - (self.sample or self.immersion) / self.immersion) * self.depth  # Aberration draws it out.
        half_depth = half_depth or min(math.ceil((widths * self.resolution[0] + shift) / spacing[0]), _WIDEST_HALF)
        cone = half_depth * spacing[0] * math.tan(math.asin(min(self.na / self.immersion, 0.95)))
        radius = _AIRY_RADII * 0.61 * self.wavelength / self.na + (0 if confocal else cone)
        return 2 * half_depth + 1, *(2 * min(math.ceil(radius / step), _WIDEST_HALF) + 1 for step in spacing[1:])

    def psf(self, spacing: tuple[float, ...], shape: tuple[int, ...]) -> np.ndarray:
        """It sums to 1. A pixel too wide for Nyquist is averaged over its area."""
        z, y, x = ((np.arange(size) - size // 2) * step for size, step in zip(shape, spacing, strict=True))
        counts = [min(math.ceil(2 * step / self.resolution[1]), _MOST_SUBSAMPLES) for step in spacing[1:]]
        y, x = (
            (centres[:, None] + ((np.arange(count) + 0.5) / count - 0.5) * step).ravel()
            for centres, count, step in zip((y, x), counts, spacing[1:], strict=True)
        )
        # Under very wide pixels the subsamples must still land on the focus.
        shrink = min(1, *(self.resolution[1] * count / step for count, step in zip(counts, spacing[1:], strict=True)))
        distances, step = np.hypot(y[:, None], x) * shrink, self.wavelength / self.na / _RADIAL_STEPS
        pinhole = (self.pinhole or 0) * 0.61 * self.wavelength / self.na
        radii = np.arange(0, distances.max() + pinhole + 2 * step, step)
        profiles = self._intensity(self.wavelength, z, radii)
        if self.pinhole is not None:
            lit = profiles if self.excitation is None else self._intensity(self.excitation, z, radii)
            profiles = lit * (profiles @ _pinhole_weights(radii, pinhole).T if pinhole > 2 * step else profiles)
        below, share = np.divmod(distances / step, 1)
        pixels = (np.arange(len(y)) // counts[0] * shape[2])[:, None] + np.arange(len(x)) // counts[1]
        places = np.tile(pixels.ravel(), 2), np.concatenate([below, below + 1]).ravel().astype(int)
        weights = np.concatenate([1 - share, share]).ravel()
        psf = (scipy.sparse.csr_array((weights, places), (shape[1] * shape[2], len(radii))) @ profiles.T).T
        return np.asarray(psf.reshape(shape) / psf.sum())

    def _intensity(self, wavelength: float, z: np.ndarray, radii: np.ndarray) -> np.ndarray:
        """At each `z` from the best focus, and each radius: the pupil's rings, summed by Gauss's rule."""
        sample, k = self.sample or self.immersion, 2 * np.pi / wavelength
        depth = 0 if sample == self.immersion else self.depth
        # The focus lies within this much stage travel of the coverslip.
        travel = depth * max(1, self.immersion / sample) * 1.5
        turns = (self.na * radii[-1] + self.immersion * (np.abs(z).max() + travel)) / wavelength
        nodes, weights = scipy.special.roots_legendre(64 + int(5 * turns))
        # Rays are evenly spaced in their cosine, which keeps the phase smooth up to an NA that equals the index.
        lowest = math.sqrt(self.immersion**2 - self.na**2)
        axial = lowest + (self.immersion - lowest) * (nodes + 1) / 2
        lateral = np.sqrt(self.immersion**2 - axial**2)
        pupil = weights * axial * np.exp(1j * k * depth * np.sqrt(sample**2 - lateral**2 + 0j))
        stage = np.arange(0, travel + 1e-9, self.resolution[0] / 50)
        focus = stage[np.abs(np.exp(-1j * k * np.outer(stage, axial)) @ pupil).argmax()]
        field, rings = (
            pupil * np.exp(-1j * k * np.outer(z + focus, axial)),
            scipy.special.j0(k * np.outer(lateral, radii)),
        )
        return np.asarray((field.real @ rings) ** 2 + (field.imag @ rings) ** 2)


def check_wavelength(wavelength: Any) -> None:
    if checks.positive("The wavelength", wavelength) > _WAVELENGTHS[1]:
        raise InputError(f"The wavelength is in µm, and {wavelength:g} looks like nm. Write {wavelength / 1000:g}.")
    checks.number("The wavelength, in µm,", wavelength, *_WAVELENGTHS)


def written(spacing: tuple[float, ...]) -> str:
    return " × ".join(f"{step:.3g}" for step in spacing) + " µm"


def widefield(
    na: float, wavelength: float, spacing: Any, immersion: float = OIL, sample: float | None = None, shape: Any = None,
    *, depth: float = USUAL_DEPTH,
) -> np.ndarray:  # fmt: skip
    """Compute the 3-D PSF of a widefield microscope from its optics.

    Parameters
    ----------
    na : float
        The objective's numerical aperture.
    wavelength : float
        The emission wavelength, in µm.
    spacing : (float, float, float)
        The size of a voxel along z, y and x, in µm. Sampling too coarse for the optics gets a `RuntimeWarning`.
    immersion : float, default 1.515
        The refractive index of the immersion medium: 1 for air, 1.33 for water and 1.515 for oil.
    sample : float, optional
        The refractive index of the sample, by default that of the immersion. A difference causes spherical aberration.
    shape : (int, int, int), optional
        The PSF's depth, height and width. The default holds the focus and the nearer haze. To deconvolve a real stack
        of n planes, give it a depth of 2n − 1.
    depth : float, default 5.0
        How far below the coverslip the point lies, in µm. It matters only if `sample` differs from `immersion`.

    Returns
    -------
    psf : ndarray
        The PSF, with its best focus at the centre and summing to 1. Its axes are z, away from the objective, y and x.

    Notes
    -----
    This is the scalar diffraction model of [1]_, with the coverslip that the objective was designed for.

    References
    ----------
    .. [1] S. F. Gibson and F. Lanni, Journal of the Optical Society of America A 9, 1992.

    Examples
    --------
    >>> import tvstudio as tv
    >>> tv.psf.widefield(1.4, 0.52, (0.2, 0.08, 0.08), shape=(15, 21, 21)).shape
    (15, 21, 21)
    """
    return _sampled(Microscope(na, wavelength, immersion, sample, depth), spacing, shape)


def confocal(
    na: float, wavelength: float, spacing: Any, pinhole: float = 1.0, immersion: float = OIL,
    sample: float | None = None, shape: Any = None, *, depth: float = USUAL_DEPTH, excitation: float | None = None,
) -> np.ndarray:  # fmt: skip
    """Compute the 3-D PSF of a confocal microscope from its optics.

    Parameters
    ----------
    na : float
        The objective's numerical aperture.
    wavelength : float
        The emission wavelength, in µm.
    spacing : (float, float, float)
        The size of a voxel along z, y and x, in µm. Sampling too coarse for the optics gets a `RuntimeWarning`.
    pinhole : float, default 1.0
        The pinhole's diameter, in Airy units.
    immersion : float, default 1.515
        The refractive index of the immersion medium: 1 for air, 1.33 for water and 1.515 for oil.
    sample : float, optional
        The refractive index of the sample, by default that of the immersion. A difference causes spherical aberration.
    shape : (int, int, int), optional
        The PSF's depth, height and width. The default reaches a few times the size of the focus each way.
    depth : float, default 5.0
        How far below the coverslip the point lies, in µm. It matters only if `sample` differs from `immersion`.
    excitation : float, optional
        The excitation wavelength in µm, by default the same as `wavelength`.

    Returns
    -------
    psf : ndarray
        The PSF, with its best focus at the centre and summing to 1. Its axes are z, away from the objective, y and x.

    Notes
    -----
    It is the PSF of the excitation times that of the emission as seen through the pinhole. Both follow the scalar
    diffraction model of [1]_.

    References
    ----------
    .. [1] S. F. Gibson and F. Lanni, Journal of the Optical Society of America A 9, 1992.

    Examples
    --------
    >>> import tvstudio as tv
    >>> psf = tv.psf.confocal(1.2, 0.52, (0.2, 0.08, 0.08), immersion=1.33, shape=(9, 15, 15))
    >>> bool(psf[4, 7, 7] == psf.max())
    True
    """
    pinhole = checks.number("The pinhole", pinhole)
    return _sampled(Microscope(na, wavelength, immersion, sample, depth, pinhole, excitation), spacing, shape)


def _sampled(microscope: Microscope, spacing: Any, shape: Any) -> np.ndarray:
    spacing = checks.spacing(spacing, 3)
    if shape is not None and (
        np.shape(shape) != (3,) or math.prod(checks.whole("shape", n, 1) for n in shape) > _MOST_VOXELS
    ):
        raise InputError(f"The shape is a depth, a height and a width, of at most {_MOST_VOXELS} voxels: got {shape}.")
    if note := microscope.sampling_note(spacing):
        warnings.warn(note, RuntimeWarning, stacklevel=3)
    return microscope.psf(spacing, microscope.usual_shape(spacing) if shape is None else tuple(map(int, shape)))


def _pinhole_weights(radii: np.ndarray, pinhole: float) -> np.ndarray:
    """For a pinhole centred at each radius, the length of each ring that lies within it."""
    centre, ring = np.maximum(radii, 1e-9)[:, None], np.maximum(radii, 1e-9)
    return np.asarray(ring * np.arccos(np.clip((centre**2 + ring**2 - pinhole**2) / (2 * centre * ring), -1, 1)))
