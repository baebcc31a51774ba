"""Pictures of solutions. matplotlib is an extra, and is imported only to draw."""
