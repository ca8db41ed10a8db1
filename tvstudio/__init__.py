"""TV Studio: picture restoration by total variation."""

__version__ = "1.0.0"
