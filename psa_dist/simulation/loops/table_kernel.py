"""A walk on a table of states and their moves."""

import numpy as np
from numba import uint64

from psa_dist.direct.jit import compiled


@compiled
def walk(
    draws: np.ndarray,
    state: int,
    first: np.ndarray,
    targets: np.ndarray,
    chances: np.ndarray,
    visits: np.ndarray,
    seen: np.ndarray,
    count: int,
) -> tuple[int, int, int]:
    """Make a move for each draw, until a state's moves are not in the table yet.

    They begin at `first[state]`, which is 0 until then, and their `chances` are cumulative. The
    first `count` of `seen` are the states with `visits`. Gives the draws used, the state and
    the count.
    """
    here = uint64(state)
    for used in range(len(draws)):
        move, draw = uint64(first[here]), draws[used]
        if not move:
            return used, int(here), count
        if not visits[here]:
            seen[count] = here
            count += 1
        visits[here] += 1
        while draw >= chances[move]:
            move += uint64(1)
        here = uint64(targets[move])
    return len(draws), int(here), count
