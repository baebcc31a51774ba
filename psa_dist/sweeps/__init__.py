"""A lattice joined to a kernel: the recursions that the engine runs."""
