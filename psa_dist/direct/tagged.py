"""How long a tagged customer stays, as the lifetime of a chain that follows it."""

from collections.abc import Callable, Hashable, Iterable, Sequence

import numpy as np

from psa_dist.direct.clock import check_time
from psa_dist.direct.refine import TooLarge
from psa_dist.measures.uniformization import Lifetime

Steps = Iterable[tuple[Hashable, float]]  # To other states at these rates. None is the end.

_MAX_STATES, _MAX_STEPS = 1_000_000, 1_000_000
NEGLECTED = 1e-20  # Of the mass, at the longest times.


def lifetime(
    starts: Sequence[tuple[Hashable, float]], steps: Callable[[Hashable], Steps]
) -> Lifetime:
    """`starts` has the first states, each with a weight. They may repeat."""
    from scipy import sparse

    states: list[Hashable] = [None]
    index: dict[Hashable, int] = {None: 0}

    def number(state: Hashable) -> int:
        if index.setdefault(state, len(states)) == len(states):
            states.append(state)
        return index[state]

    firsts, moves = [number(state) for state, _ in starts], [(0, 0, 1.0)]
    for source, state in enumerate(states):
        if source:
            moves += [(source, number(to), rate) for to, rate in steps(state) if rate > 0]
        if not source % 256:
            check_time()
        if source > _MAX_STATES:
            raise TooLarge("a request's time has too many states to solve directly; simulate it")
    sources, targets, rates = map(np.array, zip(*moves, strict=True))
    shape = (len(states),) * 2
    leaving = sparse.diags_array(np.bincount(sources, rates, len(states)))
    generator = sparse.csr_array((rates, (sources, targets)), shape) - leaving
    mass = np.bincount(firsts, [weight for _, weight in starts], len(states))
    return Lifetime(mass[1:] / mass.sum(), generator[1:, 1:], NEGLECTED, _MAX_STEPS, check_time)
