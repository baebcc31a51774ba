"""Compiled kernels and their cache, for all methods. Start at jit.py."""
