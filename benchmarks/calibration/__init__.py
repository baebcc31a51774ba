"""Checks the error estimates against the direct solver. Each module but `study` lists a family."""
