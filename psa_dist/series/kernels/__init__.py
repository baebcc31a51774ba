"""Numba code only: multi-word arithmetic, ranking and sweeps."""
