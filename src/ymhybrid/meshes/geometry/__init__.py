"""The solver's view of a mesh: its cells, their maps and metrics, and how they connect."""
