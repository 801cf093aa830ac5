"""Reading a mesh file: parsing it, cutting its cells into simplices and joining periodic sides."""
