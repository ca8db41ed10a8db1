"""`Problem`: a picture and the parts of an energy, checked, in the form that solvers use."""

import copy
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from tvstudio import checks
from tvstudio.errors import InputError
from tvstudio.model import fitting, validation
from tvstudio.model.axes import checked_axes, checked_mask, from_planes, planes_of
from tvstudio.model.bound import WaveletBound
from tvstudio.model.data import L2, Data, Exact, Observed
from tvstudio.model.data_maps import Counts
from tvstudio.model.measured import PlanarOperator, checked_measurements
from tvstudio.model.priors import TV, Prior
from tvstudio.operators.base import Derivative, LinearMap, aligned
from tvstudio.operators.blur import Blur, Convolution
from tvstudio.operators.general import Operator
from tvstudio.properties import cached_property

_PEDESTAL = 2  # Values centred more than this many ranges from zero would waste two or more of float32's bits.
_FLAT = 1e-14  # Measurements this near those of a flat picture, relative to their size, differ only by rounding.


@dataclass(frozen=True, eq=False)
class Problem:
    """The problem of minimising `data(r) + prior(u)` over pictures `u`, where `r = A u − image` on the known samples.

    `A` is the `blur` or the `operator`, or else the identity. Values are taken as they are, and never rescaled.

    Parameters
    ----------
    image : array
        The observed picture, (height, width) or (height, width, channels). With an `operator` it holds the measurements
        instead, which have any shape and may be complex. A NaN or an infinity is missing.
    data : L2, L1, Poisson, NoiseLevel or Exact, optional
        What the residual costs. By default `L2(0.05)`, which suits noise of σ 20.
    prior : Prior, optional
        What the picture costs. By default `TV()`.
    blur : Blur, optional
        A convolution between the picture and what was observed.
    mask : array of bool, optional
        True where a pixel or a measurement is missing.
    bound : WaveletBound, optional
        A limit on the residual's wavelet coefficients.
    levels : sequence of float, optional
        The only values that the result may take. It is rounded to them.
    thresholds : float or sequence of float, optional
        The fraction of the way from each level to the next at which rounding goes up.
    nonnegative : bool, optional
        Holds `u ≥ 0`.
    axes : str, optional
        The names of a volume's axes, such as "ZYX". C or S holds the channels, and every other axis is one of space.
    spacing : sequence of float, optional
        The distance between samples along each axis of space. Differences are divided by it.
    operator : Operator or Blur, optional
        Any linear map from the picture to the measurements. `axes`, `spacing` and the prior refer to its picture.

    Notes
    -----
    Solvers work on planar arrays, which have the channels first and `offset` taken out, so that float32 resolves small
    detail on a large pedestal. `planar` and `picture` convert, and `forward`, `adjoint` and `residual` act on them. A
    term with a value for each sample is replaced in `data` or `prior` by its planar form.

    Examples
    --------
    >>> import numpy as np, tvstudio as tv
    >>> tv.Problem(np.tri(8), tv.L2(4), tv.TV()).formula
    'min Σ |∇u| + 4/2 · ‖r‖², where r = u − f'
    >>> matrix = np.random.default_rng(0).normal(size=(40, 64))
    >>> problem = tv.Problem(matrix @ np.tri(8).ravel(), tv.L2(10), operator=tv.Operator(matrix, (8, 8)))
    >>> tv.solve(problem).image.shape
    (8, 8)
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
    operator: Operator | None = field(default=None, kw_only=True)
    _stated: fitting.Stated = field(default_factory=dict, repr=False, kw_only=True)

    def __post_init__(self) -> None:
        stated = fitting.as_stated(self)
        vars(self).update(stated)
        validation.check_kinds(self)
        if isinstance(self.operator, Blur):
            vars(self).update(blur=self.operator, operator=None)
        if self.operator:
            image = checked_measurements(self.image, self.operator)
        else:
            image = checks.picture(self.image) if self.axes is None else checks.real_array("picture", self.image)
        vars(self).update(image=_frozen(image))
        self._name_axes()
        if self.spacing is not None:
            vars(self).update(spacing=checks.spacing(self.spacing, len(self.shape) - 1))
        if self.levels is not None:
            vars(self).update(levels=validation.checked_levels(self.levels, self.thresholds))
        vars(self).update(mask=self._missing())
        vars(self).update(data=fitting.fitted_data(self), prior=fitting.fitted_prior(self))
        vars(self).update(_stated=fitting.replaced(self, stated))
        validation.check_fit(self)

    @property
    def picture_shape(self) -> tuple[int, ...]:
        """The shape of the result."""
        return self.operator.shape if self.operator else self.image.shape

    @cached_property
    def shape(self) -> tuple[int, ...]:
        """(channels, height, width) of the picture, or (channels, depth, height, width) of a volume."""
        return self._planes(np.broadcast_to(False, self.picture_shape)).shape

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
        residual = "A u − f" if self.operator else "k ∗ u − f" if self.blur else "u − f"
        residual += "" if self.mask is None else " on known measurements" if self.operator else " on known pixels"
        residual += f" and f is {observed}" if observed else ""
        return f"min {energy}{', subject to ' if held else ''}{' and '.join(held)}, where r = {residual}"

    @cached_property
    def convolution(self) -> Convolution | None:
        return Convolution(self.blur, self.shape[1:]) if self.blur else None

    @cached_property
    def linear_map(self) -> LinearMap | None:
        """`A` on planar arrays, whether it is a blur or an operator; None for the identity."""
        return PlanarOperator(self.operator, self.axes) if self.operator else self.convolution

    @property
    def norm(self) -> float:
        """An upper bound on the norm of `forward`."""
        return self.linear_map.norm if self.linear_map else 1.0

    def forward(self, u: np.ndarray) -> np.ndarray:
        """`A u` for a planar picture, laid out as `observed(…).f`. Missing samples are not zeroed."""
        return self.linear_map.forward(u) if self.linear_map else u

    def adjoint(self, y: np.ndarray) -> np.ndarray:
        """`Aᵀ y` as a planar picture."""
        return self.linear_map.adjoint(y) if self.linear_map else y

    def laid_out(self, values: np.ndarray) -> np.ndarray:
        """An array in the shape of `image`, in the layout of `observed(…).f`. It may be a view."""
        return self.linear_map.rows(values) if isinstance(self.linear_map, PlanarOperator) else self._planes(values)

    def first_guess(self, dtype: Any) -> np.ndarray:
        """The planar scene from which a cold solve starts. It may be shared, so solvers must copy it."""
        if self.operator:
            return self._least_squares.astype(dtype, copy=False)
        f = self.observed(dtype).f
        return self.scene(f / self.gain) if self.blur else f

    @cached_property
    def derivative(self) -> Derivative:
        periodic = self.blur is not None and self.blur.border == "periodic"
        derivative = self.prior.derivative(self._guide(), periodic)
        return derivative if self.on_square_pixels else derivative.spaced(self.spacing or (1.0, 1.0, 1.0))

    @cached_property
    def extremes(self) -> tuple[np.ndarray, np.ndarray]:
        """The least and greatest known value of each channel, each shaped to broadcast against the planes.

        Under an operator they are those of the first guess.
        """
        planes: Any = self._least_squares + self.offset if self.operator else self._planes(self.image)
        if self.mask is not None and not self.operator:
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
        if isinstance(self.data, Counts) or not self.prior.ignores_constants:
            return np.zeros((self.shape[0], *[1] * (len(self.shape) - 1)))
        if isinstance(self.linear_map, PlanarOperator):
            seen = self._filled(np.array(self.laid_out(self.image), np.float64))
            return self.linear_map.pedestal(seen.f, seen.known, self.shape)
        low, high = self.extremes
        far = (low * high > 0) & (np.abs(low + high) / 2 > _PEDESTAL * (high - low))
        return np.where(far, low, 0) / self.gain

    @property
    def gain(self) -> float:
        """What the blur multiplies a constant by. An operator need not keep constants, and has 1 here."""
        return float(self.blur.psf.sum()) if self.blur else 1.0

    def floor(self, dtype: Any) -> np.ndarray:
        """What zero is in each channel of a solver's array, shaped like the `extremes`."""
        return (0 - self.offset).astype(dtype)

    def value_range(self, dtype: Any) -> tuple[np.ndarray, np.ndarray] | None:
        """Limits on each channel of a solver's array within which a minimiser lies; None if none are known.

        Without a linear map or a wavelet bound, clipping to the observed range raises neither term of most models.
        """
        if self.linear_map or self.bound or not (self.prior.clipping_helps and self.data.clipping_helps):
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
        vars(other).update(_stated=fitting.reweighted(self, other.data))
        return other

    def restated(self, data: Data, prior: Prior) -> "Problem":
        """With another prior, and another data term of the same kind. The picture and the blur are shared."""
        assert type(data) is type(self.data) and prior.constraint == self.prior.constraint
        assert prior.ignores_constants == self.prior.ignores_constants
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
        """A picture of `picture_shape`, as a new solver's array."""
        return self.scene(_shifted(self._planes(picture), self.offset, dtype))

    def scene(self, frame: np.ndarray) -> np.ndarray:
        """A planar frame, extended if the scene beyond it is unknown."""
        return self.convolution.scene(frame) if self.convolution else frame

    def picture(self, x: np.ndarray) -> np.ndarray:
        """A solver's array as a new picture of `picture_shape`: float32 if it and `image` are, else float64."""
        u = x[: self.shape[0]][self.convolution.frame if self.convolution else ...]
        out = np.empty(self.picture_shape, np.float32 if x.dtype == self.image.dtype == np.float32 else np.float64)
        for target, plane, offset in zip(self._planes(out), u, self.offset, strict=True):
            target[...] = plane + offset if offset.any() else plane
        if self.nonnegative:
            np.maximum(out, 0, out=out)
        if self.levels is not None:
            return self.rounded(out).astype(out.dtype)
        if isinstance(self.data, Exact) and not self.linear_map and not self.prior.constraint:
            known = True if self.mask is None else ~self._planes(self.mask)
            np.copyto(self._planes(out), self._planes(self.image), where=known)
        return out

    def view(self, x: np.ndarray) -> np.ndarray:
        """`picture`, but without a copy where that can be: for reading at once, not for keeping."""
        is_altered = self.nonnegative or self.levels is not None or self.offset.any() or x.dtype != self.image.dtype
        if self.linear_map or is_altered:
            return self.picture(x)
        return from_planes(x[: self.shape[0]], self.axes, self.image.shape)

    def rounded(self, values: np.ndarray) -> np.ndarray:
        """`values`, in the picture's own units, rounded to the levels."""
        cuts = self.levels[:-1] + np.asarray(self.thresholds) * np.diff(self.levels)
        return self.levels[np.searchsorted(cuts, values)]

    blurred = forward  #: Its name in the released versions.

    def residual(self, x: np.ndarray) -> np.ndarray:
        """`A u − f` for a solver's array, zero on missing samples."""
        seen = self.observed(x.dtype)
        return seen.masked(self.forward(x[: self.shape[0]]) - seen.f)

    @cached_property
    def _observed(self) -> dict[np.dtype, Observed]:
        return {}

    @cached_property
    def _least_squares(self) -> np.ndarray:
        seen = self.observed(np.float64)
        assert isinstance(self.linear_map, PlanarOperator)
        return self.linear_map.least_squares(seen.f - getattr(self.data, "background", 0), seen.known)

    def _guide(self) -> np.ndarray:
        """What the scene looks like, for a prior that adapts to it."""
        return self._least_squares if self.operator else self.scene(self.observed(np.float32).f)

    def _observe(self, dtype: np.dtype) -> Observed:
        is_mapped = self.operator and self.offset.any()
        pedestal = self.forward(np.broadcast_to(self.offset, self.shape)) if is_mapped else self.offset * self.gain
        with np.errstate(over="ignore", invalid="ignore"):
            seen = self._filled(_shifted(self.laid_out(self.image), pedestal, dtype))
        if is_mapped and np.abs(seen.f).max() < _FLAT * np.abs(pedestal).max():
            seen.f[...] = 0
        return seen

    def _filled(self, f: np.ndarray) -> Observed:
        """It overwrites the missing samples of `f`."""
        if self.mask is None:
            return Observed(f, None, self.image.size)
        missing = np.broadcast_to(self.mask.ravel() if self.operator else self._planes(self.mask), f.shape)
        for plane, gone in zip(f, missing, strict=True):
            plane[gone] = plane[~gone].mean(dtype=np.float64)
        return Observed(f, aligned(~missing, f.dtype), int(np.count_nonzero(~missing)) * self.image.size // f.size)

    def _planes(self, picture: np.ndarray) -> Any:
        return planes_of(picture, self.axes)

    def _name_axes(self) -> None:
        shape = self.picture_shape
        if self.axes is not None:
            axes = checked_axes(self.axes.upper() if isinstance(self.axes, str) else self.axes, shape)
            vars(self).update(axes=None if axes in ("YX", "YXS") else axes)
        elif len(shape) > 3:
            raise InputError(f'The picture has shape {shape}. Name its axes, as in axes="CZYX".')
        elif self.operator:
            checks.warn_if_volume(shape, stacklevel=5)

    def _missing(self) -> np.ndarray | None:
        mask, shape = self.mask, self.image.shape
        if mask is not None and self.operator:
            mask = fitting.for_each_measurement(self, "mask", checks.real_array("mask", mask) != 0)
        elif mask is not None:
            mask = checked_mask(mask, self.axes, shape) if self.axes else checks.mask(mask, shape)
        invalid = ~np.isfinite(self.image) if self.image.dtype.kind in "fc" else None
        for more in (invalid, fitting.weightless(self)):
            if more is not None and more.any():
                mask = more if mask is None else (np.atleast_3d(more) | np.atleast_3d(mask)).reshape(shape)
        if mask is None or not mask.any():
            return None
        if any(plane.all() for plane in ([mask] if self.operator else self._planes(mask))):
            raise InputError("Every pixel is masked or NaN. Leave some known pixels to restore from.")
        return _frozen(mask)


def _frozen(array: np.ndarray) -> np.ndarray:
    """A copy, since what is worked out from it is kept, and the caller may go on to change theirs."""
    copied = array.copy()
    copied.flags.writeable = False
    return copied


def _shifted(planes: np.ndarray, offset: np.ndarray, dtype: Any) -> np.ndarray:
    return aligned(planes - offset if offset.any() else planes, dtype)
