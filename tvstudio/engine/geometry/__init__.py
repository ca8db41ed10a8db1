"""Where things lie in a picture: boxes, blocks, patches, masks and amounts."""
