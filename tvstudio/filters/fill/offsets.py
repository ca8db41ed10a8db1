"""How well a hole's surroundings repeat at each offset.

Rails, courses of bricks and horizons repeat at a few offsets, which He and Sun saw are the ones to fill a hole from.
One patch is too small to tell them; the whole rim of the hole is not.
"""

import numpy as np
import scipy

# An offset that compares less than this fraction of the rim is drawn towards the typical mismatch.
_LEAST_OVERLAP = 0.2
_STEPS = 64  # Penalties are rounded to this many steps a unit, so that the transform's last bit decides nothing.
_LIKELY = 400  # How many of the best offsets are tried on purpose.
_BEST = 0.05  # Keeps the best offsets from ruling out all others, whatever their patches look like.


def offset_penalties(target: np.ndarray, rim: np.ndarray, donor: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Factors that grow with the mismatch of the `rim` of `target` with what is `known` of `donor`; 1 is typical.

    The pictures are (H, W, C). The entry for the offset (y, x) from target to donor is at (y + H, x + W).
    """
    shape = [scipy.fft.next_fast_len(a + b, real=True) for a, b in zip(rim.shape, known.shape, strict=True)]

    def spectra(pixels: np.ndarray, flags: np.ndarray) -> list[np.ndarray]:
        planes = np.moveaxis(pixels, 2, 0) * flags.astype(float)
        return [scipy.fft.rfft2(plane, shape) for plane in (flags.astype(float), (planes**2).sum(axis=0), *planes)]

    (here, here_squares, *ours), (there, there_squares, *theirs) = (
        [each.conj() for each in spectra(target, rim)], spectra(donor, known)
    )  # fmt: skip
    products = sum(a * b for a, b in zip(ours, theirs, strict=True))
    squares, counts = (
        np.roll(scipy.fft.irfft2(each, shape), rim.shape, (0, 1))
        for each in (here_squares * there + here * there_squares - 2 * products, here * there)
    )
    squares, counts = np.maximum(squares, 0), np.rint(counts)
    typical = squares.sum() / max(counts.sum(), 1) + 1e-9
    lacking = np.maximum(_LEAST_OVERLAP * np.count_nonzero(rim) - counts, 0) + 1
    mismatch = np.sqrt((squares / typical + lacking) / (counts + lacking))
    penalties = (_BEST + np.rint(_STEPS * mismatch) / _STEPS).astype(np.float32)
    return penalties * np.sqrt(penalties)


def likeliest(penalties: np.ndarray, target_shape: tuple[int, ...]) -> np.ndarray:
    """The (N, 2) offsets of least penalty, best first."""
    flat = penalties.ravel()
    count = min(_LIKELY, flat.size - 1)
    best = np.flatnonzero(flat <= np.partition(flat, count)[count])
    best = best[np.argsort(flat[best], kind="stable")]
    return np.ascontiguousarray(np.transpose(np.unravel_index(best, penalties.shape)) - np.array(target_shape))
