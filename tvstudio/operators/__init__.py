"""Linear maps with their adjoints. All act on planar arrays: (channels, height, width)."""
