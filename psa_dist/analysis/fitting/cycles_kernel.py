"""The forward and backward passes of a hidden cycle of states (Baum and Welch)."""

from math import log

import numpy as np

from psa_dist.runtime.compiled.jit import kernel


@kernel
def weigh_states(
    codes: np.ndarray,
    chances: np.ndarray,
    leaving: np.ndarray,
    weights: np.ndarray,
    work: np.ndarray,
) -> float:
    """The logarithm of the likelihood.

    `chances[codes[t], k]` is that of window t's count in state k, which `leaving[k]` is the chance
    of leaving after a window. `weights[t, k]` gets the chance of that state, given all counts. Row
    0 of `work` comes with the law of the first state, and row 2 gets the mean number of exits.
    """
    windows, states = weights.shape
    total, product = 0.0, 1.0
    for t in range(windows):
        scale, code = 0.0, codes[t]
        for k in range(states):
            before = k - 1 if k else states - 1
            if t:
                mass = (
                    weights[t - 1, k] * (1 - leaving[k]) + weights[t - 1, before] * leaving[before]
                )
            else:
                mass = work[0, k]
            weights[t, k] = mass * chances[code, k] + 1e-200
            scale += weights[t, k]
        for k in range(states):
            weights[t, k] /= scale
        product *= scale
        if product < 1e-100:
            total, product = total + log(product), 1.0
    for k in range(states):
        work[0, k], work[2, k] = 1.0, 0.0
    for t in range(windows - 2, -1, -1):
        scale, code = 0.0, codes[t + 1]
        for k in range(states):
            work[1, k] = work[0, k] * chances[code, k]
        for k in range(states):
            after = k + 1 if k + 1 < states else 0
            work[0, k] = work[1, k] * (1 - leaving[k]) + work[1, after] * leaving[k]
            scale += weights[t, k] * work[0, k]
        scale = 1 / scale
        for k in range(states):
            after = k + 1 if k + 1 < states else 0
            work[2, k] += weights[t, k] * leaving[k] * work[1, after] * scale
            work[0, k] *= scale
            weights[t, k] *= work[0, k]
    return total + log(product)
