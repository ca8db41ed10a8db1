"""Filling holes: the smooth, edge-steered fill and the patch-based textured fill."""
