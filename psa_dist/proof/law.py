"""A rough stationary law. It tells which shapes matter, and weights the states within a group."""

from collections.abc import Callable

import numpy as np

from psa_dist.proof import kernels
from psa_dist.proof.grid import Grid

_ROUNDS = 12  # of two passes each way. More hardly change which shapes are chosen


def rough_law(grid: Grid, guess: np.ndarray, check_time: Callable[[], None]) -> np.ndarray:
    """Passes even out the states within a group, and a birth-death chain weights the groups."""
    law, (up, down) = np.maximum(guess, kernels.FLOOR), grid.rates()
    for _ in range(_ROUNDS):
        check_time()
        rising, falling = (np.maximum(grid.sums(law * each), kernels.FLOOR) for each in (up, down))
        logs = np.append(0.0, np.cumsum(np.log(rising[:-1]) - np.log(falling[1:])))
        law *= np.exp(logs - (logs + np.log(grid.sums(law) + kernels.FLOOR)).max())[grid.group]
        kernels.balance(grid.moves, grid.stay, law, np.zeros_like(law), np.zeros(law.shape[1]))
    return law / law.sum()
