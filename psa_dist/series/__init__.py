"""The power-series algorithm, from the lattice of states to accelerated values with errors.

The stationary probabilities are expanded in powers of the load, and the coefficients follow by
recursion, one hyperplane after another. Imports point down this list:

    driver/        chooses the order, the cap, the precision and G that meet a tolerance
    form.py        what a model hands to the series
    acceleration/  turns the series of a few sums into values and error estimates
    measure.py     a measure, as a formula over those sums
    engine/        runs a sweep as Dask tasks, with checkpoints in the store
    planning/      what a sweep will cost
    sweeps/        the recursions: each joins a lattice to a kernel
    lattice/       counts, ranks and shards the states
    kernels/       the numba code
"""
