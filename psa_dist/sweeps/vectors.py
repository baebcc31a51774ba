"""Vectors as the kernels take them."""

import numpy as np

from psa_dist.kernels.multiword import frozen
from psa_dist.sweeps.recursion import Vector


def padded(u: Vector, words: int, length: int) -> Vector:
    """u with zeros for the states that this hyperplane adds."""
    if u.shape != (words, length):
        longer = np.zeros((words, length))
        longer[:, : u.shape[-1]] = u
        u = longer
    return frozen(u)
