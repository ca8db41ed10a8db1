"""Finding dust in a film scan's infrared channel. Dyes let infrared through, so it shows just what lies on top."""

import numpy as np
import scipy

_SAMPLES = 512  # The channel is judged on about this many rows and columns.
# The most noise, as a fraction of clear film's value. With more, the channel shows a picture: it is silver film, or not
# infrared at all.
_MOST_SCATTER = 0.04
_MOST_DARK = 0.2  # The fraction of the scan that may be dust.
_BLOCK = 64  # Clear film's value is the median over squares of this side, since the lamp is uneven.
_SCATTERS, _FAINTEST = 5, 0.04  # Dust is darker than clear film by this many σ, and by this fraction.
_LOG_ODDS = 4  # The log-odds for each such step of darkness, which puts it on the network's scale.
_MAD_TO_SIGMA = 1.4826


def is_infrared(channel: np.ndarray, red: np.ndarray) -> bool:
    """Whether a fourth channel is clear film with some specks, as against transparency, an ink or another stain."""
    step = 1 + max(channel.shape) // _SAMPLES
    values, red = (each[::step, ::step].astype(np.float32) for each in (channel, red))
    if not (np.isfinite(values).all() and np.isfinite(red).all() and np.median(values) > 0 and np.ptp(values)):
        return False
    darkness, scatter = _darkness(values, red)
    dark = values < np.median(values) / 2
    if scatter > _MOST_SCATTER or dark.mean() > _MOST_DARK:
        return False
    if np.mean(values == values.max()) < 0.5:  # Transparency has no noise.
        return True
    marked, detail = darkness > _FAINTEST, np.abs(red - scipy.ndimage.median_filter(red, 9))
    return bool(marked.any() and detail[marked].mean() > 2 * detail.mean())  # The marks show in the picture too.


def infrared_log_odds(channel: np.ndarray, red: np.ndarray) -> np.ndarray:
    """The log-odds that each pixel lies under dust."""
    darkness, scatter = _darkness(*(np.nan_to_num(each.astype(np.float32)) for each in (channel, red)))
    return _LOG_ODDS * (darkness / np.float32(max(_SCATTERS * scatter, _FAINTEST)) - 1)


def _darkness(values: np.ndarray, red: np.ndarray) -> tuple[np.ndarray, float]:
    """The fraction by which each pixel is darker than clear film, and its σ there.

    The cyan dye, which the red channel shows, takes a little infrared too. That ghost is fitted and taken out.
    """
    some = np.s_[:: 1 + len(values) // _SAMPLES, :: 1 + values.shape[1] // _SAMPLES]
    clear = values[some] >= 0.7 * np.median(values[some])
    x, y = red[some][clear].astype(float), values[some][clear].astype(float)
    slope = np.mean((x - x.mean()) * y) / x.var() if x.var() else 0.0
    values = values - np.float32(slope) * (red - np.float32(x.mean()))
    tops, lefts = (range(0, max(side - _BLOCK // 2, 1), _BLOCK) for side in values.shape)
    medians = np.array([[np.median(values[i : i + _BLOCK, j : j + _BLOCK]) for j in lefts] for i in tops])
    film = scipy.ndimage.zoom(medians, np.divide(values.shape, medians.shape), order=1, mode="nearest", grid_mode=True)
    darkness = 1 - values / np.maximum(film, np.float32(abs(y.mean()) / 2 + 1e-30))
    return darkness, _MAD_TO_SIGMA * float(np.median(np.abs(darkness[some])))
