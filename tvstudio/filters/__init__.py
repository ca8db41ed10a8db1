"""Methods that make a picture without minimising a stated energy: the patch filter, the fills and textures."""
