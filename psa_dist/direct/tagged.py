"""How long a tagged customer stays, as a number of ticks of one fast clock."""

from collections.abc import Callable, Hashable, Iterable, Sequence

import numpy as np

from psa_dist.direct.clock import check_time
from psa_dist.direct.law import CountLaw, DelayLaw
from psa_dist.direct.refine import TooLarge

Steps = Iterable[tuple[Hashable, float]]  # To other states at these rates. None is the end.

_MAX_STATES, _MAX_TICKS = 1_000_000, 1_000_000
NEGLECTED = 1e-20  # Of the mass, at the longest times.


def lifetime(
    starts: Sequence[tuple[Hashable, float]], steps: Callable[[Hashable], Steps]
) -> DelayLaw:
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
    totals = np.bincount(sources, rates, len(states))
    clock, shape = totals[1:].max(initial=1e-300), (len(states),) * 2
    tick = sparse.csr_array((rates * (sources > 0) / clock, (targets, sources)), shape)
    stays = np.append(0.0, 1 - totals[1:] / clock)
    mass = np.bincount(firsts, [weight for _, weight in starts], len(states))
    mass = mass / mass.sum()
    ended, least = [mass[0]], NEGLECTED * mass[1:].sum()
    while mass[1:].sum() > least:
        check_time()
        if len(ended) > _MAX_TICKS:
            raise TooLarge("a request's time has too many steps to solve directly; simulate it")
        mass = tick @ mass + stays * mass
        ended.append(mass[0])
    return DelayLaw([(clock, CountLaw(np.array(ended), np.zeros(len(ended))))])
