"""The window that `tv.show` opens on a `Problem`."""
