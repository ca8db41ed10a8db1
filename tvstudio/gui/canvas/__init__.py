"""The picture on screen, and what the mouse does to it."""
