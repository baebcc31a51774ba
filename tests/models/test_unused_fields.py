import warnings

import pytest

import psa_dist as psa

LAW = {"initial": [1], "generator": [[-2]]}
RATES = {"arrival_rates": [0.1, 0.2]}


@pytest.mark.parametrize(
    ("model", "fields", "field"),
    [
        (psa.LoadBalancer, {"queues": 4, "routing": "round-robin", "choices": 2}, "choices"),
        (psa.LoadBalancer, {"queues": 4, "routing": "random", "replacement": True}, "replacement"),
        (psa.LoadBalancer, {"queues": 4, "choices": 1, "replacement": True}, "replacement"),
        (psa.LoadBalancer, {"queues": 1, "routing": "idle-first"}, "routing"),
        (psa.LoadBalancer, {"queues": 3, "buffers": 1, "transfer_rate": max}, "transfer_rate"),
        (psa.ShortestQueue, {"queues": 1, "weights": 2}, "weights"),
        (psa.CommonQueue, {"queues": 3, "capacity": 3, "patience": 1}, "patience"),
        (psa.CoupledProcessors, {"arrival_rates": 0.5, "weights": 2}, "weights"),
        (psa.Polling, RATES | {"service_laws": LAW, "service_scv": 2}, "service_scv"),
        (psa.Polling, RATES | {"switchover_laws": LAW, "switchover_means": 1}, "switchover_means"),
        (psa.Polling, RATES | {"switchover_scv": 0}, "switchover_scv"),
        (psa.Polling, RATES | {"discipline": 1, "bernoulli": 0.5}, "bernoulli"),
        (psa.Polling, RATES | {"discipline": "gated", "bernoulli": 0}, "discipline"),
    ],
)
def test_a_field_without_effect_is_named(model, fields, field):
    with pytest.warns(psa.UnusedFieldWarning, match=f"^{field} has no effect") as caught:
        given = model(**fields)
    assert [each.filename for each in caught] == [__file__]
    with warnings.catch_warnings(action="error"):
        without = model(**{name: value for name, value in fields.items() if name != field})
    load, name = 0.3, "mean_customers"
    one, other = (psa.solve(each, load, measures=name).at(load)[name] for each in (given, without))
    assert abs(one.value - other.value) <= one.error + other.error


def test_a_field_that_matters_at_one_queue_is_not():
    with warnings.catch_warnings(action="error"):
        psa.Polling(**RATES, service_laws=[LAW, None], service_scv=2)
        psa.LoadBalancer(queues=4, routing="choices-delay", choices=3, replacement=True)


def test_a_copy_and_a_file_warn_too(tmp_path):
    with pytest.warns(psa.UnusedFieldWarning, match="choices"):
        psa.LoadBalancer(queues=4, choices=3).model_copy(update={"routing": "random"})
    file = tmp_path / "model.toml"
    file.write_text('kind = "load-balancer"\nqueues = 4\nrouting = "random"\nchoices = 3\n')
    with pytest.warns(psa.UnusedFieldWarning, match="choices"):
        psa.read_model(file)
