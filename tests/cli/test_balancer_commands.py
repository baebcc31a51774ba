"""compare, size and asymptotics on load balancers."""

import json

import numpy as np
import pytest

import psa_dist as psa
from psa_dist import LoadBalancer
from psa_dist.simulation import replications

P99 = "sojourn_quantile:0.99"


def test_compare_marks_the_rules_that_overload(cli):
    rules = ("random", "round-robin", "least-delay")
    models = {rule: LoadBalancer(service_rates=[1, 3], routing=rule) for rule in rules}
    table = psa.compare(models, arrival_rates=[2.4, 1], measures="mean_sojourn")
    assert table.converged.values[..., 0].tolist() == [[False, True], [False, True], [True, True]]
    assert table.value.sel(model="random", arrival_rate=1).item() == pytest.approx(1.2)
    assert "overloads host 1" in table.attrs["unstable"]
    line = "compare load-balancer --service-rates 1 3 --vary routing random least-delay --load 0.6"
    status, out, err = cli(line)
    assert (status, "unstable" in out, "overloads host 1" in err) == (0, True, True)
    with pytest.raises(psa.InputError, match="not stable"):
        psa.compare(models, 1.0)


def test_size_finds_the_hosts_for_a_p99():
    model = LoadBalancer(queues=1, routing="random", service_rate=12.5)
    found = psa.size(model, f"{P99} <= 1", arrival_rate=1000)
    assert found.decided
    assert found.queues == int(1000 / (12.5 - np.log(100))) + 1


def test_size_simulates_no_more_digits_than_decide():
    """By direct solves, the p99 is 7.51 with three hosts and 5.86 with four."""
    model = LoadBalancer(queues=1, routing="choices")
    found = psa.size(model, f"{P99} <= 5.95", arrival_rate=2, method="simulation")
    assert (found.queues, found.decided, found.estimates[P99].converged) == (4, True, False)
    assert found._trials[0].rtol > found._trials[1].rtol > 1e-3


def test_size_starts_below_the_number_of_choices():
    found = psa.size(LoadBalancer(queues=9, choices=5), "mean_sojourn <= 1.2", arrival_rate=0.5)
    assert (found.queues, found.decided) == (2, True)


def test_asymptotics_shows_how_far_off_the_limit_is(cli):
    line = "asymptotics load-balancer --queues 4 --replacement true --load 0.7"
    status, out, _ = cli(line)
    assert (status, "-17.4%" in out) == (0, True)
    [row] = json.loads(cli(f"{line} --format json")[1])["results"]
    limit = sum(0.7 ** (2**k - 2) for k in range(1, 9))
    assert (row["value"], row["limit"]) == pytest.approx((1.367952 / 0.7, limit), rel=1e-3)
    assert "give a load balancer" in cli("asymptotics shortest-queue --queues 2 --load 0.5")[2]


def test_what_only_a_simulation_can_take_is_planned_and_gets_all_the_time(cli, monkeypatch):
    model, patiences = LoadBalancer(queues=50, choices=2), []
    plan = psa.plan(model, 0.7)
    assert (plan.method, plan.forecasts["simulation"]["seconds"]) == ("simulation", plan.seconds)
    simulate = replications.simulate
    monkeypatch.setattr(
        replications,
        "simulate",
        lambda *given, **how: patiences.append(how["patience"]) or simulate(*given, **how),
    )
    monkeypatch.setattr("psa_dist.methods.simulation._UNASKED_SECONDS", 0)
    monkeypatch.setattr("psa_dist.methods.direct.run", pytest.fail)
    found = psa.solve(model, 0.7, measures="mean_sojourn", rtol=0.05, max_time="1h")
    assert (found.converged, patiences) == (True, [np.inf])


def test_without_a_series_a_direct_solve_is_set_beside_a_simulation(cli):
    line = "verify load-balancer --service-scv 2 --load 0.4 --measure mean_sojourn --rtol 0.05"
    found = cli(f"{line} --queues 2 --format json").json
    assert (found["run"]["method"], found["second"]) == ("direct", "simulation")
    assert found["verdict"] == "agree"
    assert "only a simulation" in cli(f"{line} --queues 30").err


def test_a_hosts_workers_are_not_lent_as_servers(cli):
    line = "compare load-balancer --queues 3 --routing random --versus common-queue --load 0.5"
    assert cli(line).status == 0
    assert "another thing for CommonQueue" in cli(f"{line} --servers 2").err


def test_size_starts_below_the_choices(cli):
    line = "size load-balancer --choices 3 --arrival-rate 0.5 --target 'mean_wait < 0.5'"
    assert cli(f"{line} --format json").json["queues"] == 2
