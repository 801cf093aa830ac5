read_mesh=None
