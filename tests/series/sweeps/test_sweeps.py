"""Both sweeps against exact rational arithmetic, the textbook recursion and each other."""

from fractions import Fraction
from itertools import product
from random import Random

import numpy as np
import pytest

import psa_dist as psa
from benchmarks import textbook_jsq
from psa_dist.models.shortest_queue.chain import ShortestQueueChain
from psa_dist.models.shortest_queue.fleet import Fleet
from psa_dist.series.sweeps.general.recursion import GeneralRecursion
from psa_dist.series.sweeps.lumped.recursion import LumpedRecursion
from psa_dist.series.sweeps.recursion import SweepSettings
from psa_dist.series.sweeps.serial import sweep_serially

USUAL = (
    *("mass", "magnitude", "empty", "idle", "idle_customers", "idle_customers2", "no_wait"),
    *("at_cap", "spread", "spread_above_one", "excess2:0", "wasted", "wasting"),
)


def exactly(sums):
    return np.array([[sum(map(Fraction, words)) for words in row] for row in sums.tolist()])


def assert_close(found, expected, digits):
    """Relative to each hyperplane's size. The magnitude itself has one word only."""
    size = found[:, 1, :1] * 1e3
    gap = np.abs(exactly(found) - exactly(expected)).astype(float) / size
    assert np.delete(gap, 1, axis=1).max() < 10.0**-digits


def rational_mass(queues, order):
    """The mass at G = 1, from the unlumped balance equations in fractions."""
    states = sorted(product(range(order // queues + 3), repeat=queues), key=sum, reverse=True)
    u, masses = {states[-1]: Fraction(1, 2)}, [Fraction(1)]
    for _ in range(order):
        flow = dict.fromkeys(states, Fraction(0))
        for n, value in u.items():
            shortest = [j for j in range(queues) if n[j] == min(n)]
            flow[n] -= queues * value
            for j in shortest:
                flow[(*n[:j], n[j] + 1, *n[j + 1 :])] += queues * value / len(shortest)
        c = {}
        for n in (n for n in states[:-1] if flow[n]):
            c[n] = flow[n] / np.count_nonzero(n).item()
            for j in np.flatnonzero(n):
                flow[(*n[:j], n[j] - 1, *n[j + 1 :])] += c[n]
        masses.append(sum(c.values()))
        u = {n: (u.get(n, 0) + c.get(n, 0)) / 2 for n in {*u, *c}}
    return masses


@pytest.mark.parametrize(("words", "digits"), [(1, 14), (2, 29), (4, 60)])
@pytest.mark.parametrize("is_tuned", [True, False])
def test_each_word_adds_its_digits(words, digits, is_tuned):
    model, settings = psa.ShortestQueue(queues=3), SweepSettings(USUAL, None, words, 1.0)
    tuned = model._recursion(settings)
    found = sweep_serially(
        tuned if is_tuned else GeneralRecursion(model._chain(None), settings), 16
    )
    errors = exactly(found)[:, 0] / np.array(rational_mass(3, 16)) - 1
    assert max(map(abs, errors)) < Fraction(1, 10**digits)


@pytest.mark.parametrize(("queues", "order"), [(2, 60), (5, 70), (10, 80)])
def test_the_tuned_sweep_equals_the_textbook(queues, order):
    recursion = psa.ShortestQueue(queues=queues)._recursion(SweepSettings(USUAL, None, 2, 1.5))
    mass, _, count = textbook_jsq.series(queues, order)
    np.testing.assert_allclose(sweep_serially(recursion, order)[:, 0, 0], mass, rtol=1e-10)
    assert sum(recursion.states(m) - 1 for m in range(order + 1)) == count


def random_shapes():
    random = Random(7)
    for _ in range(14):
        queues, cap = random.choice([2, 3, 4, 7, 12]), random.choice([None, 2, 3, 4, 5, 7])
        order = random.randint(queues, 40) + (3 * queues if cap and cap < 5 else 0)
        yield queues, cap, order, random.choice([64, 300, 5000])
    yield from [(25, None, 110, 3000), (40, 3, 170, 2000), (130, 2, 400, 3000), (2, 17, 70, 64)]
    yield from [(12, 5, 110, 1 << 22), (14, None, 112, 1 << 22)]  # c wraps around its ring


@pytest.mark.parametrize(("queues", "cap", "order", "shard_states"), list(random_shapes()))
def test_the_general_sweep_equals_the_tuned_one(queues, cap, order, shard_states):
    """Whatever the sharding, and also for a sum that the tuned sweep has no short cut for."""
    model = psa.ShortestQueue(queues=queues)
    settings = SweepSettings((*USUAL, "waiting"), cap, 2, 1.5, shard_states=shard_states)
    tuned = model._recursion(settings)
    assert isinstance(tuned, LumpedRecursion)
    general = GeneralRecursion(
        model._chain(cap), SweepSettings(settings.sums, cap, 2, 1.5, 1, 4000)
    )
    assert tuned.states(order) == general.states(order)
    assert_close(sweep_serially(tuned, order), sweep_serially(general, order), 27 - queues // 2)


@pytest.mark.parametrize(("cap", "capacity"), [(None, None), (2, None), (3, 11)])
def test_lumped_classes_equal_the_unlumped_model(cap, capacity):
    rates, weights = (1.0, 1.0, 0.5, 0.5, 0.5), (1.0, 1.0, 0.25, 0.25, 0.25)
    lumped = psa.ShortestQueue(service_rates=rates, weights=weights, capacity=capacity)._fleet()
    apart = Fleet(tuple(range(5)), (1,) * 5, rates, weights, 1.0, capacity)
    sums = ("mass", "magnitude", "idle", "waiting", "work2", "spread", "at_cap", "no_wait")
    settings = SweepSettings(sums, cap, 2, 2.0)
    assert lumped.sizes == (2, 3)
    found = [GeneralRecursion(ShortestQueueChain(f, cap), settings) for f in (lumped, apart)]
    assert_close(*(sweep_serially(recursion, 24) for recursion in found), 15)


@pytest.mark.parametrize("cap", [None, 4])
def test_a_higher_order_leaves_the_earlier_bits_alone(cap):
    settings = SweepSettings(USUAL, cap, 2, 1.5, shard_states=4000)
    recursion = psa.ShortestQueue(queues=8)._recursion(settings)
    assert np.array_equal(sweep_serially(recursion, 45), sweep_serially(recursion, 75)[:46])
