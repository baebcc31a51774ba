"""The parts of the decomposition, each against something that does not use it."""

from math import comb, sqrt
from random import Random

import numpy as np
import pytest

from psa_dist import ShortestQueue
from psa_dist.decomposition.design import design
from psa_dist.decomposition.moments import Classes, deviations, tags
from psa_dist.decomposition.truncation import SharedTruncation, labelled, unlabelled
from psa_dist.decomposition.weights import Weights
from psa_dist.direct.references.shortest_queue import ShortestQueueReference
from psa_dist.direct.shortest.levels import Levels
from psa_dist.systems.pool import Host, Pool

FLEET = Classes.of(np.linspace(1, 2, 12), [1] * 12)


def shapes_within(cap, rates):
    return ShortestQueueReference(Pool.of(map(Host, rates)), 0.5, 10**6).within(cap, exactly=True)


def assert_iteration_matches_elimination(queues, cap):
    shapes = queues.within(cap, exactly=True)
    exact, found = (Levels(queues.system, shapes, 1e-9, iterates=way) for way in (False, True))
    assert found.noise <= 1e-9
    assert found.mass == pytest.approx(exact.mass, rel=found.noise + 1e-13, abs=1e-200)


@pytest.mark.parametrize(
    ("fields", "load"),
    [
        ({"service_rates": [1, 2, 1, 3], "weights": [1, 2, 1, 1]}, 0.97),
        ({"service_rates": [1, 2, 1, 3], "capacity": 18}, 1.9),
        ({"service_rates": [1, 40, 40]}, 0.5),
        ({"queues": 8}, 1e-5),
    ],
)
def test_iteration_gives_every_state_the_probability_that_elimination_does(fields, load):
    queues = ShortestQueueReference(ShortestQueue(**fields)._description(), load, 10**6)
    assert_iteration_matches_elimination(queues, 4)


@pytest.mark.parametrize("seed", range(40))
def test_iteration_passes_over_the_shapes_that_a_small_room_cannot_hold(seed):
    random = Random(seed)
    rates = random.choices([1, 1.5, 3], k=random.randint(3, 5))
    fields = {"service_rates": rates, "capacity": random.randint(1, 4 * len(rates))}
    queues = ShortestQueueReference(
        ShortestQueue(**fields)._description(), random.choice([0.1, 0.7, 1.0, 4.0]), 10**6
    )
    assert_iteration_matches_elimination(queues, random.randint(3, 6))


def test_dealing_the_queues_to_classes_gives_each_shape_once():
    plain = shapes_within(3, [1] * 7)
    dealt, origin, chance = labelled(plain, [1, 2, 4])
    assert sorted(map(tuple, dealt)) == sorted(map(tuple, shapes_within(3, [1, 2, 2, 3, 3, 3, 3])))
    assert (np.sort(dealt, axis=1) == plain[origin]).all()
    again, totals = unlabelled(dealt, chance[:, None])
    assert (again == plain).all() and totals == pytest.approx(1)
    assert len(plain) == comb(9, 3)
    packed = SharedTruncation.of(plain, np.ones((len(plain), 2)), 0.1)
    assert (packed.rows() == plain).all()
    assert len(dealt) <= packed.labelled_sizes([[1, 2, 4]])[0] <= 2 * len(dealt)


def test_deviations_add_up_to_nothing_in_any_unit_of_time():
    rates, sizes = np.array([0.2, 1, 1.1]), [1, 5, 3]
    u, shares = deviations([Classes.of(rates * unit, sizes) for unit in (1, 3600)])
    assert u[0] == pytest.approx(u[1]) and u[0] @ shares[0] == pytest.approx(0, abs=1e-14)


@pytest.mark.parametrize("count", [0, 1, 2])
def test_the_weights_carry_a_symmetric_function_over_to_the_fleet(count):
    def values(fleet):
        rates = np.array(fleet.rates) / np.repeat(*fleet).mean()
        spread = sqrt((1 / np.repeat(rates, fleet.sizes)).mean())
        return [np.log(spread + rates[list(tag)].sum()) for tag in tags(fleet, count)]

    small = design(FLEET).fleets
    weights, errors = Weights(FLEET, small, count), []
    for used in (4, 12, 40):
        known = np.concatenate([values(each) for each in small[:used]])
        fit = weights.fit(known, 0 * known)
        errors.append(np.abs(fit.values - values(FLEET)))
        assert (errors[-1] <= 4 * fit.size * weights.remainders[:, used - 1]).all()
    assert errors[-1].max() < 1e-4 * errors[0].max() * 10**count
