"""Measuring a picture: its noise, the right strength, its impulses, its blur."""
