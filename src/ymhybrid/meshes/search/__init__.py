"""Finding the cells that hold given points, or that a path crosses."""
