"""Finding the samples that are not the scene, before anything is measured."""
