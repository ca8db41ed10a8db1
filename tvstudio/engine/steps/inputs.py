"""Turning the argument of a public function into a `Picture`, and a result back into the argument's kind."""

import dataclasses
import re
import warnings
from typing import Any

import numpy as np

from tvstudio import checks
from tvstudio.engine.steps.dimensions import (
    axis_letters,
    calibration,
    guessed_letters,
    has_default_names,
    is_data_array,
    same_coordinates,
)
from tvstudio.errors import InputError
from tvstudio.files import Picture
from tvstudio.files.masks import mask_of, shares_of


class Input:
    """An array, a `Picture` or an xarray `DataArray`, held as `picture`.

    `axes` names the axes, in either case, and overrides those that the argument states. `stacklevel` is that of a
    warning about the array's shape, counted from the caller.
    """

    picture: Picture

    def __init__(self, image: Any, axes: str | None = None, stacklevel: int = 2) -> None:
        if not isinstance(axes, str | None):
            raise InputError(f'axes must be text with one letter for each axis, such as "ZYX", not {axes!r}.')
        axes = axes and re.sub("YXC$", "YXS", axes.upper())
        if hasattr(type(image), "data_vars"):
            raise InputError('The picture is a Dataset. Pass one of its variables, as in dataset["name"].')
        self._image, self._stacklevel = image, stacklevel
        if isinstance(image, Picture):
            self.picture = dataclasses.replace(image, axes=axes) if axes else image
            self.dtype, self._order = image.pixels.dtype, list(range(len(self.picture.axes)))
            return
        is_named = is_data_array(image) and bool(axes or not has_default_names(image.dims))
        array = checks.picture(image) if axes is None and not is_named else checks.real_array("picture", image)
        self.dtype, self._order = array.dtype, list(range(array.ndim))  # For each axis of `picture`, the argument's.
        if is_named:
            try:
                letters = axis_letters(image.dims, axes or None)
            except InputError as error:
                if axes or array.ndim != 3:
                    raise
                letters = guessed_letters(image.dims)  # Any 3-D array is a picture, whatever its dimensions are called.
                warnings.warn(f"{error} For now, they are taken as {letters}.", stacklevel=stacklevel + 1)
            self._order.sort(key=lambda axis: "YXS".find(letters[axis]))
            pixels = np.ascontiguousarray(array.transpose(self._order))
            self.picture = Picture(pixels, "".join(letters[k] for k in self._order), None, calibration(image, letters))
        else:
            self.picture = Picture(array, axes or "")
            if axes is None:
                checks.warn_if_volume(array.shape, stacklevel + 2)

    def aligned(self, name: str, values: Any) -> Any:
        """A mask or an amount map that goes with the argument, with its axes in the order of `picture`."""
        if isinstance(self._image, Picture) and is_data_array(values) and values.ndim > 1:
            return values.values if has_default_names(values.dims) else Input(values).picture.pixels
        if isinstance(values, Picture):  # It means what its file means to the command and the window.
            if values.slices == 1:
                return shares_of(values) if name == "amount" else mask_of(values)
            return np.asarray(values.pixels)
        if not is_data_array(self._image) or values is None or np.isscalar(values):
            return values
        array, own = checks.real_array(name, values), self._image.dims
        ordered, plane = [own[axis] for axis in self._order], self._plane_dims
        dims = list(values.dims) if is_data_array(values) and array.ndim else []
        if array.ndim == 3 and array.shape[2] == 1 and self._image.shape[2:] != (1,) and not self.picture.stack_shape:
            array, dims = array[..., 0], dims[:2]  # One flag serves all the samples of a pixel.
        if set(plane) <= set(dims) <= set(own):
            for dim in (dim for dim in dims if dim in values.coords and dim in self._image.coords):
                if not same_coordinates(values.coords[dim], self._image.coords[dim]):
                    self._mismatch(f"The {name} and the picture have different coordinates along {dim!r}.")
        else:  # The axes are in the argument's order: all of them, all but the samples of a pixel, or only y and x.
            if not (has_default_names(dims) or has_default_names(own)):
                self._mismatch(f"The {name} has the dimensions {values.dims}, but the picture has {own}.")
            subsets = (ordered, ordered[: len(self.picture.stack_shape) + 2], plane)
            dims = next(([dim for dim in own if dim in each] for each in subsets if len(each) == array.ndim), [])
        if not dims:
            return array
        if array.shape != (wanted := tuple(self._image.sizes[dim] for dim in dims)):
            raise InputError(f"The {name} has shape {array.shape} but the picture has {wanted}. They must match.")
        array = array.transpose([dims.index(dim) for dim in ordered if dim in dims])
        if len(dims) == 2:
            return array
        absent = [axis for axis, dim in enumerate(ordered) if dim not in dims]
        return np.broadcast_to(np.expand_dims(array, absent), self.picture.pixels.shape)

    def same_kind(self, result: Picture, dtype: Any = None, moved: bool = False) -> Any:
        """`result` as the kind of object that the argument was, with the argument's dtype unless `dtype` is given.

        A `DataArray` loses its coordinates along y and x if the size has changed or the pixels have `moved`.
        """
        if isinstance(self._image, Picture):
            return result
        pixels = result.pixels.astype(dtype or self.dtype, copy=False)
        if not is_data_array(self._image):
            return pixels
        image, pixels = self._image, pixels.transpose(np.argsort(self._order))
        if pixels.shape == image.shape and not moved:
            copy = image.copy(data=pixels)
            if pixels.dtype != image.dtype:  # A file's integer type would clip the floats when they are saved.
                copy.encoding = {}
            return copy
        coords = {name: each for name, each in image.coords.items() if not set(each.dims) & set(self._plane_dims)}
        return type(image)(pixels, coords, image.dims, image.name, dict(image.attrs))

    def as_mask(self, flags: np.ndarray) -> Any:
        """One flag for each pixel of `picture`: a `DataArray` if the argument was one, and otherwise an array."""
        if not is_data_array(self._image):
            return flags
        kept = self._order[: flags.ndim]
        template = self._image.isel({self._image.dims[axis]: 0 for axis in self._order[flags.ndim :]}, drop=True)
        return type(template)(flags.transpose(np.argsort(kept)), template.coords, template.dims)

    @property
    def is_transposed(self) -> bool:
        """Whether the argument has x before y, so that a plain PSF or a shape that goes with it has too."""
        y = len(self.picture.stack_shape)
        return self._order[y] > self._order[y + 1]

    def _mismatch(self, message: str) -> None:
        """Refuse a mask or a map whose labels differ from a stack's. A single picture takes it, as an array."""
        if self.picture.stack_shape:
            raise InputError(message)
        warnings.warn(f"{message} Their pixels are matched by position.", stacklevel=self._stacklevel + 2)

    @property
    def _plane_dims(self) -> list[Any]:
        """The names of a `DataArray`'s dimensions y and x."""
        y = len(self.picture.stack_shape)
        return [self._image.dims[axis] for axis in self._order[y : y + 2]]
