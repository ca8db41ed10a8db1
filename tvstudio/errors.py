"""The exceptions that cross package borders."""


class InputError(ValueError):
    """Bad input. The message names the cause and the remedy, and is fit to show to a user."""


class Cancelled(Exception):
    """Raised by a progress callback to abandon the work in hand."""
