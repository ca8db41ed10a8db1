"""The exceptions that cross package borders."""


class InputError(ValueError):
    """Raised for bad input. The message names the cause and the remedy, and is fit to show to a user.

    It is a `ValueError`, so code that catches those catches it too.

    Parameters
    ----------
    *args
        The message, as for any exception.

    Examples
    --------
    >>> import tvstudio as tv
    >>> try:
    ...     tv.psf.gaussian(-1)
    ... except tv.InputError as error:
    ...     print(error)
    sigma must be positive, not zero or negative: got -1.
    """


class Cancelled(Exception):
    """Raised by a progress callback to abandon the work in hand."""
