"""One algorithm a file, the registry, and the one loop that drives them."""
