"""Rules that the approximants overlook while they follow another."""

from functools import partial

import numpy as np
import pytest

import psa_dist as psa
from psa_dist.direct import solve_directly
from tests.estimates import is_answer, is_refusal

series = partial(psa.solve, method="series")


@pytest.mark.parametrize(
    ("room", "threshold", "factor", "load"), [(15, 11, 5.3, 0.18), (18, 14, 6.5, 0.222)]
)
@pytest.mark.parametrize("rtol", [1e-5, 1e-8])
def test_the_estimate_covers_a_change_of_speed_before_the_buffer(
    room, threshold, factor, load, rtol
):
    model = psa.CustomModel(
        queues=1,
        arrival_rate=lambda n, j: float(n[0] < room),
        departure_rate=lambda n, j: factor if n[0] >= threshold else 1.0,
    )
    lengths = np.arange(room + 1)
    weights = load**lengths / factor ** np.maximum(lengths - threshold + 1, 0)
    exact = weights @ lengths / weights.sum()
    found = series(model, load, measures="mean_customers", rtol=rtol).at(load)["mean_customers"]
    assert found.converged
    assert abs(found.value - exact) <= found.error + 1e-15


@pytest.mark.parametrize(
    ("arrive", "serve", "change", "room", "load"),
    [
        ((9.6, 0.4), (7.0, 4.8), (0.74, 0.013), 20, 10),
        ((0.85, 33.0), (11.0, 40.0), (2.4e-5, 1.4e-5), 26, 11),
        ((0.85, 33.0), (11.0, 2.7), (2.4e-2, 1.4e-2), 26, 9),
    ],
)
@pytest.mark.filterwarnings("ignore::psa_dist.ConvergenceWarning")
def test_a_crowded_phase_does_not_hide_the_buffer_in_a_lighter_one(
    arrive, serve, change, room, load
):
    model = psa.CustomModel(
        queues=1,
        phases=2,
        arrival_rate=lambda n, j, phase: arrive[phase] * (n[0] < room),
        departure_rate=lambda n, j, phase: serve[phase],
        phase_rate=lambda n, to, phase: change[phase] * (to != phase),
    )
    assert is_refusal(series(model, load, measures="mean_customers").at(load)["mean_customers"])
    found = psa.solve(model, load, measures="mean_customers").at(load)["mean_customers"]
    exact = solve_directly(model._description(), load, ["mean_customers"])["mean_customers"]
    assert found.converged and is_answer(found, *exact)


def test_a_crowded_queue_does_not_hide_the_buffer_of_a_lighter_one():
    model = psa.CustomModel(
        queues=2,
        arrival_rate=lambda n, j: (18.0, 0.092)[j] * (n[j] < (18, 15)[j]),
        departure_rate=lambda n, j: (0.034, 0.26)[j],
    )
    weights = (0.9 * 0.092 / 0.26) ** np.arange(16)
    name = "mean_queue_length:2"
    with pytest.warns(psa.ConvergenceWarning, match="overload is too deep"):
        solution = series(model, 0.9, measures=name)
    assert solution.to_dict()["run"]["order"] < 200
    assert is_refusal(solution.at(0.9)[name])
    found = psa.solve(model, 0.9, measures=name).at(0.9)[name]
    assert found.converged and is_answer(found, weights @ np.arange(16) / weights.sum(), 1e-15)


def beside_a_full_queue(overload, room, speed=lambda n: 1.0):
    return psa.CustomModel(
        queues=2,
        arrival_rate=lambda n, j: (1.0, overload * (n[1] < room))[j],
        departure_rate=lambda n, j: (speed(n), 1.0)[j],
        own_measures={"longest": max},
    )


@pytest.mark.filterwarnings("ignore::psa_dist.ConvergenceWarning")
@pytest.mark.parametrize("method", ["series", "auto"])
@pytest.mark.parametrize(
    ("overload", "room", "load", "name"),
    [(100, 6, 0.8, "longest"), (3, 10, 0.5, "longest"), (1e4, 6, 0.7, "mean_spread")],
)
def test_a_measure_may_compare_a_queue_with_a_full_one(overload, room, load, name, method):
    model = beside_a_full_queue(overload, room)
    found = psa.solve(model, load, measures=name, method=method, max_time=20).at(load)[name]
    first, second = np.ogrid[:300, : room + 1]
    weights = load**first * (overload * load) ** second
    values = np.maximum(first, second) if name == "longest" else abs(first - second)
    if method == "series" and overload > 1e3:
        assert is_refusal(found)
    else:
        assert is_answer(found, (weights * values).sum() / weights.sum(), 1e-13)
    assert found.converged or method == "series"


@pytest.mark.filterwarnings("ignore::psa_dist.ConvergenceWarning")
@pytest.mark.parametrize(
    ("model", "load", "name"),
    [
        (beside_a_full_queue(1e3, 5, lambda n: 1 + 2 * (n[0] > n[1])), 0.2, "mean_queue_length:1"),
        (
            psa.Polling(
                arrival_rates=[1, 1e4], service_rates=[1, 10], buffers=[None, 5], discipline=1
            ),
            350,
            "mean_spread",
        ),
    ],
)
def test_the_series_refuses_a_queue_that_passes_a_full_one(model, load, name):
    assert is_refusal(series(model, load, measures=name).at(load)[name])


@pytest.mark.parametrize("order", [22, 30])
def test_a_room_that_is_not_yet_passed_weighs_on_the_second_moment(order):
    solution = series(psa.ShortestQueue(queues=1, capacity=20), 0.3, order=order, atol=1e-6)
    lengths = np.arange(21)
    exact = np.sqrt(np.cov(lengths, aweights=0.3**lengths, ddof=0))
    found = solution.at(0.3)["sd_customers"]
    assert abs(found.value - exact) <= found.error < 1e-5
