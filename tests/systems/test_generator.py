import numpy as np
import pytest
from scipy.sparse import diags_array
from scipy.sparse.linalg import spsolve

import psa_dist as psa
from psa_dist.series.lattice.by_total import ByTotal
from psa_dist.systems.chain import Move
from psa_dist.systems.generator import generator
from psa_dist.systems.states import States


def test_a_single_queue_cut_off_at_one_customer():
    found = generator(psa.ShortestQueue(queues=1)._chain(None), range(2))
    assert found.q0.toarray().tolist() == [[0, 0], [1, -1]]
    assert found.q1.toarray().tolist() == [[-1, 1], [0, -1]]
    assert found.outside.lengths.tolist() == [[2]]
    assert found.flow_out(0.5).tolist() == [0, 0.5]


@pytest.mark.parametrize(
    "model",
    [
        psa.ShortestQueue(queues=3),
        psa.LoadBalancer(queues=3, routing="random"),
        psa.CoupledProcessors(arrival_rates=[0.1, 0.2]),
        psa.Polling(arrival_rates=[0.1, 0.2], discipline="gated"),
    ],
)
def test_its_stationary_law_is_that_of_a_solve(model):
    chain, load = model._chain(None), 0.3
    found = generator(chain, range(chain.lattice.size(16)))
    assert np.allclose(found.at(load).sum(axis=1), -found.flow_out(load))
    closed = found.at(load) + diags_array(found.flow_out(load))
    # States that cannot occur have no moves, so a slight decay keeps the equations regular.
    rest = (closed - 1e-13 * diags_array(np.ones(len(found.states))))[1:, 1:]
    law = np.append(1, spsolve(-rest.T.tocsc(), closed[[0], 1:].toarray()[0]))
    mean = law @ found.states.lengths.sum(axis=1) / law.sum()
    exact = psa.solve(model, load, measures="mean_customers", rtol=1e-7).at(load)["mean_customers"]
    assert mean == pytest.approx(exact.value, rel=1e-5)


def test_states_keep_their_numbers_as_the_set_grows():
    random, states, known = np.random.default_rng(1), States(30), {}
    for count in (1, 5, 300, 4000):
        lengths = 1000 + (random.random((count, 30)) < 0.05)
        phases = random.integers(2, size=count)
        rows = map(tuple, np.column_stack([lengths, phases]).tolist())
        expected = [known.setdefault(row, len(known)) for row in rows]
        assert states.add(lengths, phases).tolist() == expected
    assert list(known) == [(*n, k) for n, k in zip(states.lengths, states.phases, strict=True)]


def test_a_negative_rate_is_refused():
    class Faulty:
        lattice, phases = ByTotal((None,)), 1

        def moves(self, lengths, phase):
            yield Move(-1.0 * lengths[:, 0], np.array([-1]))

    with pytest.raises(psa.InputError, match=r"state \(1,\) in phase 0 has a move at rate -1"):
        generator(Faulty(), range(3))
