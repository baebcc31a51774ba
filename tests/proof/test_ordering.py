"""Each step of the proof's ordering, on every state of small systems."""

from itertools import combinations_with_replacement, product

import numpy as np
import pytest

from psa_dist.proof.certificate import LOWER, UPPER, BoundingChain
from tests.proof.plain import arrival, departure, lengths_of, spread_at_most, step


def is_below(x, y):
    """For every t, x has no more customers beyond place t than y."""
    beyond = [[sum(max(n - t, 0) for n in state) for t in range(8)] for state in (x, y)]
    return all(a <= b for a, b in zip(*beyond, strict=True))


def states(queues, longest):
    return list(combinations_with_replacement(range(longest, -1, -1), queues))


@pytest.mark.parametrize(("queues", "longest"), [(1, 5), (2, 6), (3, 5), (4, 3), (5, 2)])
def test_every_event_keeps_two_states_in_order(queues, longest):
    pairs = [pair for pair in product(states(queues, longest), repeat=2) if is_below(*pair)]
    assert len(pairs) > len(states(queues, longest))
    for x, y in pairs:
        assert is_below(arrival(x), arrival(y))
        assert all(is_below(departure(x, k), departure(y, k)) for k in range(queues))


@pytest.mark.parametrize("queues", [2, 3, 5])
def test_each_change_of_a_move_goes_the_right_way(queues):
    for x, k in product(states(queues, 5), range(queues)):
        assert is_below(departure(x, 0), departure(x, k))
        assert is_below(departure(x, k), x)
        assert is_below(arrival(x), arrival(x, k))


@pytest.mark.parametrize("side", [LOWER, UPPER])
@pytest.mark.parametrize(("queues", "cap"), [(1, 1), (2, 3), (3, 2), (5, 3)])
def test_the_chains_make_the_moves_that_the_proof_names(queues, cap, side):
    shapes, find = spread_at_most(queues, cap)
    chain = BoundingChain(queues, shapes, find, side)
    assert chain.is_valid
    for row, level in product(range(len(shapes)), range(3)):
        x, made = lengths_of(shapes[row], level), []
        for moves in (each for each in chain.moves if level >= each.first_level):
            for k in np.flatnonzero(moves.source == row):
                target = lengths_of(shapes[moves.target[k]], level + int(moves.rise[k]))
                made += [target] * (1 if moves.servers is None else moves.servers[k])
        wanted = [arrival(x), *(step(x, k, cap, side) for k in range(queues))]
        assert sorted(made) == sorted(y for y in wanted if y != x)
        assert chain.waiting(level)[row] == sum(max(n - 1, 0) for n in x)
