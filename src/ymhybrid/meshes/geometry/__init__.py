"""Cell geometry and topology: vertex order, cell maps, metrics and connectivity."""
