"""Destripe: finding stripes, measuring them, and the problem whose solution is taken out of the picture."""
