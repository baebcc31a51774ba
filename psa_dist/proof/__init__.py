"""Proven bounds on the means of identical shortest queues. docs/bounds.md has the proof.

Only `certificate` has to be right. It checks a set of shapes and a potential, and turns them into
bounds. The other modules search for good ones, and a fault in them can only widen the bounds:

- `shapes` picks the likely shapes, from a rough stationary law that `law` finds.
- `poisson` finds the potentials, by solving Poisson's equation with the loops in `kernels`.
- `refine` repeats both on larger sets, until the bounds are narrow or a budget ends.
"""
