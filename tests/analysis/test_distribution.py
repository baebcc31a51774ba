import itertools

import pytest
from pytest import approx

import psa_dist as psa
from psa_dist.analysis.distribution import _arranged, _arrangements, _lumped


def test_one_line_is_geometric(cli):
    table = psa.distribution(psa.CommonQueue(queues=1), "90%", down_to=1e-6)
    exact = {n: 0.1 * 0.9**n for n in range(200) if 0.1 * 0.9**n >= 1e-6}
    assert table["probability"].to_dict() == approx(exact)
    assert (table.index.name, *table) == ("customers", "probability", "error", "converged")
    out = cli("distribution common-queue --queues 1 --load 0.5 --down-to 20% --format csv").out
    assert [line.split(",")[:2] for line in out.split()[1:]] == [["0", "0.5"], ["1", "0.25"]]


def test_independent_queues_have_the_product_form():
    model = psa.CustomModel(
        queues=2, arrival_rate=lambda n, j: (1, 0.4)[j], departure_rate=lambda n, j: 1, load_limit=1
    )
    table = psa.distribution(model, 0.5, down_to=1e-3)
    exact = {(i, j): 0.4 * 0.5**i * 0.2**j for i in range(20) for j in range(20)}
    assert table["probability"].to_dict() == approx(
        {k: p for k, p in exact.items() if p >= 1e-3}, rel=1e-4
    )
    assert list(table.index.names) == ["queue_1", "queue_2"]


def test_identical_queues_show_in_every_order():
    table = psa.distribution(psa.ShortestQueue(queues=3, capacity=4), 0.8, down_to=1e-7)
    chances = table["probability"]
    assert chances.sum() == approx(1, abs=1e-6)
    assert chances[2, 1, 0] == chances[0, 1, 2]
    assert table["converged"].all()


@pytest.mark.parametrize("classes", [[0, 0, 0], [0, 1, 0, 1], [0, 1, 2]])
def test_every_state_is_reached_once(classes):
    lumped = [s for spreads in (range(3), range(3, 8)) for s in _lumped(classes, 7, spreads)]
    every = [s for s in itertools.product(range(8), repeat=len(classes)) if sum(s) == 7]
    assert sorted(each for s in lumped for each in _arranged(classes, s)) == every
    assert sum(_arrangements(classes, s) for s in lumped) == len(every)
