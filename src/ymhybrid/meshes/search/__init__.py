"""Point location: finding the cells that contain given points, or that a path crosses."""
