"""Built-in domains, mesh files, and the view of a mesh that the solver works with."""
