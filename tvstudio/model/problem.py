"""`Problem`: a picture and the parts of an energy, checked, in the form that solvers use."""

import copy
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from tvstudio import checks
from tvstudio.errors import InputError
from tvstudio.model.axes import checked_axes, checked_mask, from_planes, planes_of
from tvstudio.model.bound import WaveletBound
from tvstudio.model.data import L2, Data, Exact, Observed, Poisson
from tvstudio.model.priors import TV, Prior
from tvstudio.operators.base import Derivative, aligned
from tvstudio.operators.blur import Blur, Convolution
from tvstudio.properties import cached_property

_PEDESTAL = 2  # Values centred more than this many ranges from zero would waste two or more of float32's bits.


@dataclass(frozen=True, eq=False)
class Problem:
    """Minimise `data(r) + prior(u)`, where `r = blur(u) − image` over the known pixels.

    `mask` is True where pixels are missing; a NaN or infinity is missing too. `levels` restricts the result
    to those values, by rounding at `thresholds`: the share of the way from each level to the next, as one
    number or one for each interval. `nonnegative` holds `u ≥ 0`. Values are taken as they are, never rescaled.

    `axes` names those of a volume as `Picture` does, such as "ZYX". C or S holds the channels; every other axis is
    one of space, and differences along it are divided by its `spacing`.

    Solvers work on planar arrays with `offset` taken out, so that float32 resolves small detail on a large
    pedestal. `planar` and `picture` convert.
    """

    image: np.ndarray = field(repr=False)
    data: Data = field(default_factory=lambda: L2(0.05))
    prior: Prior = field(default_factory=TV)
    blur: Blur | None = None
    mask: np.ndarray | None = field(default=None, repr=False)
    bound: WaveletBound | None = None
    levels: Any = None
    thresholds: Any = 0.5
    nonnegative: bool = field(default=False, kw_only=True)
    axes: str | None = field(default=None, kw_only=True)
    spacing: Any = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        image = checks.picture(self.image) if self.axes is None else checks.real_array("picture", self.image)
        if self.axes is not None and checked_axes(self.axes, image.shape) in ("YX", "YXS"):
            object.__setattr__(self, "axes", None)
        object.__setattr__(self, "image", _frozen(image))
        if self.spacing is not None:
            object.__setattr__(self, "spacing", checks.spacing(self.spacing, len(self.shape) - 1))
        object.__setattr__(self, "mask", self._missing())
        self._check_parts()
        if self.levels is not None:
            object.__setattr__(self, "levels", _checked_levels(self.levels, self.thresholds))
        if isinstance(self.data, Poisson):
            self._check_counts()
        self._check_sign()

    @property
    def shape(self) -> tuple[int, ...]:
        """(channels, height, width) of the observed picture, or (channels, depth, height, width) of a volume."""
        return self._planes(self.image).shape

    @property
    def on_square_pixels(self) -> bool:
        """Whether it is a flat picture with a spacing of 1, which is all that most solvers take."""
        return len(self.shape) == 3 and self.spacing in (None, (1, 1))

    @property
    def formula(self) -> str:
        """The energy and its constraints, as one line of text."""
        return self.formula_in(1)

    def formula_in(self, factor: float, observed: str | None = None) -> str:
        """`formula` for a picture whose values are `factor` times as large. `observed` says what `f` is."""
        data = self.data if self.prior.constraint else self.data.in_units(factor)  # Alone, its weight is arbitrary.
        terms: list[Data | Prior] = [self.prior.in_units(factor), data]
        held = [term.formula for term in terms if term.constraint]
        held += [replace(self.bound, threshold=self.bound.threshold * factor).formula] if self.bound else []
        held += [f"u takes {len(self.levels)} levels"] if self.levels is not None else []
        held += ["u ≥ 0"] if self.nonnegative else []
        energy = " + ".join(term.formula for term in terms if not term.constraint)
        residual = ("k ∗ u − f" if self.blur else "u − f") + ("" if self.mask is None else " on known pixels")
        residual += f" and f is {observed}" if observed else ""
        return f"min {energy}{', subject to ' if held else ''}{' and '.join(held)}, where r = {residual}"

    @cached_property
    def convolution(self) -> Convolution | None:
        return Convolution(self.blur, self.shape[1:]) if self.blur else None

    @cached_property
    def derivative(self) -> Derivative:
        periodic = self.blur is not None and self.blur.border == "periodic"
        derivative = self.prior.derivative(self.scene(self.observed(np.float32).f), periodic)
        return derivative if self.on_square_pixels else derivative.spaced(self.spacing or (1.0, 1.0, 1.0))

    @cached_property
    def extremes(self) -> tuple[np.ndarray, np.ndarray]:
        """The least and greatest known value of each channel, each shaped to broadcast against the planes."""
        planes = self._planes(self.image)
        if self.mask is not None:
            missing = np.broadcast_to(self._planes(self.mask), self.shape)
            planes = [plane[~gone] for plane, gone in zip(planes, missing, strict=True)]
        ends = np.array([(plane.min(), plane.max()) for plane in planes], np.float64)
        low, high = ends.T.reshape(2, -1, *[1] * (len(self.shape) - 1))
        return low, high

    @cached_property
    def spread(self) -> float:
        """The range of the known values, or 1 for a flat picture."""
        low, high = self.extremes
        return float((high - low).max()) or 1.0

    @cached_property
    def offset(self) -> np.ndarray:
        """What is taken out of each channel of `u`: zero unless the values sit far from it."""
        low, high = self.extremes
        far = (low * high > 0) & (np.abs(low + high) / 2 > _PEDESTAL * (high - low))
        return np.where(far & (not isinstance(self.data, Poisson)), low, 0) / self.gain

    @property
    def gain(self) -> float:
        """What the blur multiplies a constant by."""
        return float(self.blur.psf.sum()) if self.blur else 1.0

    def floor(self, dtype: Any) -> np.ndarray:
        """What zero is in each channel of a solver's array, shaped like the `extremes`."""
        return (0 - self.offset).astype(dtype)

    def value_range(self, dtype: Any) -> tuple[np.ndarray, np.ndarray] | None:
        """Limits on each channel of a solver's array within which a minimiser lies; None if none are known.

        Without a blur or a wavelet bound, clipping to the observed range raises neither term of most models.
        """
        if self.blur or self.bound or not (self.prior.clipping_helps and self.data.clipping_helps):
            return None
        low, high = self.extremes
        if self.nonnegative and low.min() < 0:
            if self.data.constraint:  # It ties the pixels together, so they cannot be clipped one by one.
                return None
            low, high = np.maximum(low, 0), np.maximum(high, 0)
        low, high = ((end - self.offset).astype(dtype) for end in (low, high))
        return low, high

    def reweighted(self, weight: float) -> "Problem":
        """With another weight on the data term. What was worked out from the picture is shared, not redone."""
        other = copy.copy(self)
        vars(other).update(data=replace(self.data, weight=weight), _observed=self._observed)  # type: ignore[type-var]
        return other

    def restated(self, data: Data, prior: Prior) -> "Problem":
        """With another prior, and another data term of the same kind. The picture and the blur are shared."""
        assert type(data) is type(self.data) and prior.constraint == self.prior.constraint
        other = copy.copy(self)
        vars(other).update(data=data, prior=prior, _observed=self._observed)
        vars(other).pop("derivative", None)
        return other

    def observed(self, dtype: Any) -> Observed:
        """The picture for a solver that iterates in `dtype`. Solvers must not write to it."""
        dtype = np.dtype(dtype)
        if dtype not in self._observed:
            self._observed[dtype] = self._observe(dtype)
        return self._observed[dtype]

    def planar(self, picture: np.ndarray, dtype: Any) -> np.ndarray:
        """A picture like `image`, as a new solver's array."""
        return self.scene(_shifted(self._planes(picture), self.offset, dtype))

    def scene(self, frame: np.ndarray) -> np.ndarray:
        """A planar frame, extended if the scene beyond it is unknown."""
        return self.convolution.scene(frame) if self.convolution else frame

    def picture(self, x: np.ndarray) -> np.ndarray:
        """A solver's array as a new picture like `image`: float32 if both are, else float64."""
        u = x[: self.shape[0]][self.convolution.frame if self.convolution else ...]
        out = np.empty(self.image.shape, np.float32 if x.dtype == self.image.dtype == np.float32 else np.float64)
        for target, plane, offset in zip(self._planes(out), u, self.offset, strict=True):
            target[...] = plane + offset if offset.any() else plane
        if self.nonnegative:
            np.maximum(out, 0, out=out)
        if self.levels is not None:
            return self.rounded(out).astype(out.dtype)
        if isinstance(self.data, Exact) and not self.blur and not self.prior.constraint:
            known = True if self.mask is None else ~self._planes(self.mask)
            np.copyto(self._planes(out), self._planes(self.image), where=known)
        return out

    def view(self, x: np.ndarray) -> np.ndarray:
        """`picture`, but without a copy where that can be: for reading at once, not for keeping."""
        if self.blur or self.nonnegative or self.levels is not None or self.offset.any() or x.dtype != self.image.dtype:
            return self.picture(x)
        return from_planes(x[: self.shape[0]], self.axes, self.image.shape)

    def rounded(self, values: np.ndarray) -> np.ndarray:
        """`values`, in the picture's own units, rounded to the levels."""
        cuts = self.levels[:-1] + np.asarray(self.thresholds) * np.diff(self.levels)
        return self.levels[np.searchsorted(cuts, values)]

    def blurred(self, u: np.ndarray) -> np.ndarray:
        return self.convolution.forward(u) if self.convolution else u

    def residual(self, x: np.ndarray) -> np.ndarray:
        """`blur(u) − f`, zero on missing pixels."""
        seen = self.observed(x.dtype)
        return seen.masked(self.blurred(x[: self.shape[0]]) - seen.f)

    @cached_property
    def _observed(self) -> dict[np.dtype, Observed]:
        return {}

    def _observe(self, dtype: np.dtype) -> Observed:
        with np.errstate(over="ignore", invalid="ignore"):
            f = _shifted(self._planes(self.image), self.offset * self.gain, dtype)
        if self.mask is None:
            return Observed(f, None, f.size)
        missing = np.broadcast_to(self._planes(self.mask), f.shape)
        for plane, gone in zip(f, missing, strict=True):
            plane[gone] = plane[~gone].mean(dtype=np.float64)
        return Observed(f, aligned(~missing, dtype), f.size - int(np.count_nonzero(missing)))

    def _planes(self, picture: np.ndarray) -> Any:
        return planes_of(picture, self.axes)

    def _missing(self) -> np.ndarray | None:
        mask, shape = self.mask, self.image.shape
        if mask is not None:
            mask = checked_mask(mask, self.axes, shape) if self.axes else checks.mask(mask, shape)
        if self.image.dtype.kind == "f" and not (finite := np.isfinite(self.image)).all():
            given = False if mask is None else np.atleast_3d(mask)
            mask = (~np.atleast_3d(finite) | given).reshape(self.image.shape)
        if mask is None or not mask.any():
            return None
        if any(plane.all() for plane in self._planes(mask)):
            raise InputError("Every pixel is masked or NaN. Leave some known pixels to restore from.")
        return _frozen(mask)

    def _check_parts(self) -> None:
        for name, kind, example in (
            ("data", Data, "L2(0.05)"),
            ("prior", Prior, "TV()"),
            ("blur", Blur | None, "Blur(psf)"),
            ("bound", WaveletBound | None, "WaveletBound(50)"),
        ):
            if not isinstance(getattr(self, name), kind):
                raise InputError(f"{name} must be a part such as {example}, not {type(getattr(self, name)).__name__}.")
        if self.data.constraint and self.prior.constraint:
            raise InputError("Both terms are constraints, which leaves nothing to minimise. Use a weighted data term.")
        if not self.on_square_pixels:
            self._check_volume()
        guide = getattr(self.prior, "guide", None)
        if guide is not None and guide.shape[:2] != self.shape[1:]:
            raise InputError(f"The guide has shape {guide.shape[:2]}, the picture {self.shape[1:]}. They must match.")
        _ = self.convolution  # Refuses a PSF that does not fit.

    def _check_volume(self) -> None:
        if self.bound and len(self.shape) > 3:
            raise InputError("The wavelet bound takes no volume. Leave it out, or solve slice by slice.")
        if hasattr(self.prior, "guide"):  # Its graph would be built before it could refuse.
            raise InputError("NonlocalTV takes neither a volume nor a spacing. Use TV, TVBall or Hessian.")
        _ = self.derivative

    def _check_sign(self) -> None:
        if not isinstance(self.nonnegative, bool | np.bool_):
            raise InputError(f"nonnegative must be True or False, not {self.nonnegative!r}.")
        if self.nonnegative and self.levels is not None and self.levels[0] < 0:
            raise InputError(f"A nonnegative result cannot take the level {self.levels[0]:g}. Leave one of them out.")
        if self.nonnegative and self.data.constraint and not self.blur:
            seen = self.observed(np.float64)
            if self.data.violation(seen.masked(np.maximum(self.floor(np.float64) - seen.f, 0)), seen):
                raise InputError(
                    f"No nonnegative picture holds {self.data.formula}, as the values go down to "
                    f"{self.extremes[0].min():g}. Use a weighted data term, or clip the picture at zero."
                )

    def _check_counts(self) -> None:
        least = float(self.extremes[0].min())
        if least < 0:
            raise InputError(
                f"Poisson data are counts and cannot be negative, but the least is {least:g}. "
                "Clip them at zero, or add back the background that was subtracted."
            )
        if self.gain < 0:
            raise InputError("Poisson data need a PSF with a positive sum.")


def _frozen(array: np.ndarray) -> np.ndarray:
    """A copy, since what is worked out from it is kept, and the caller may go on to change theirs."""
    copied = array.copy()
    copied.flags.writeable = False
    return copied


def _shifted(planes: np.ndarray, offset: np.ndarray, dtype: Any) -> np.ndarray:
    return aligned(planes - offset if offset.any() else planes, dtype)


def _checked_levels(levels: Any, thresholds: Any) -> np.ndarray:
    values = np.unique([checks.number("Each level", level, -np.inf) for level in np.ravel(levels)])
    if not values.size:
        raise InputError("levels is empty. List at least one grey value, or pass None.")
    shares = [checks.number("Each threshold", share, 0, 1) for share in np.ravel(thresholds)]
    if len(shares) not in (1, values.size - 1):
        raise InputError(f"{values.size} levels need one threshold or {values.size - 1}, not {len(shares)}.")
    return values
