"""Adaptive meshes: when to look, which cells to refine, and how a run moves to them."""
