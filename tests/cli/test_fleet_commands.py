"""plan, size, compare and plot on unequal servers."""

import json
from pathlib import Path

import pytest

import psa_dist as psa
from psa_dist.direct import solve_directly


def test_plan_shows_each_forecast_and_the_jobs(cli):
    status, out, _ = cli(
        "plan shortest-queue --service-rates 5x1 5x1.1 5x1.2 5x1.4 5x1.5 5x2 --load 0.9"
    )
    assert status == 0 and "direct: out of reach" in out
    assert "decomposition: about" in out and "independent jobs" in out


def test_size_adds_the_fewest_servers_to_a_fleet(cli):
    def wait(added):
        rates = [1, 1, 1.5] + [2] * added
        model = psa.ShortestQueue(service_rates=rates)
        return solve_directly(model._description(), 3.6 / sum(rates), ["mean_wait"], rtol=1e-3)

    assert wait(2)["mean_wait"].value < 0.15 < wait(1)["mean_wait"].value
    command = "size shortest-queue --service-rates 2x1 1.5 --add 2 --method direct --format json"
    status, out, _ = cli(f"{command} --arrival-rate 3.6 --target 'mean_wait <= 0.15'")
    found = json.loads(out)
    assert (status, found["added"], found["queues"]) == (0, 2, 5)
    assert found["verdict"] == "Add 2 servers: 5 in all, at load 0.48."


def test_size_adds_no_slow_server_to_a_fleet_that_meets_the_target():
    pair = psa.ShortestQueue(queues=2)
    found = psa.size(pair, "mean_wait <= 3", arrival_rate=1.7, add=0.05, method="direct")
    assert (found.added, found.decided) == (0, True)
    for options, why in [({"add": 2}, "arrival rate"), ({"add": 0, "arrival_rate": 1}, "add = 0")]:
        with pytest.raises(psa.InputError, match=why):
            psa.size(pair, "mean_wait <= 3", **options)


@pytest.mark.parametrize(
    ("fields", "rate", "add", "target", "added"),
    [
        ({"queues": 3, "capacity": 6}, 4.5, 0.5, "mean_customers <= 4.52", 3),
        ({"queues": 2, "capacity": 10}, 1.9, 0.05, "sojourn_quantile:0.9 <= 5.61", 1),
    ],
)
def test_slow_servers_help_only_up_to_a_point(fields, rate, add, target, added):
    """By a plain chain at each size."""
    found = psa.size(psa.ShortestQueue(**fields), target, arrival_rate=rate, add=add, max_queues=9)
    assert (found.added, found.decided) == (added, True)


def test_fleets_are_compared_and_drawn(cli):
    Path("more.toml").write_text('kind = "shortest-queue"\nservice_rates = [1, 1.1, 1.2, 1.3, 1.4]')
    fleets = "shortest-queue --service-rates 1 1.1 1.2 1.3 1.5 --versus more.toml --rtol 1e-2"
    fleets += " --method decomposition --load 0.3"
    found = cli(f"compare {fleets} --measure mean_wait --format csv")
    waits = [float(line.split(",")[-3]) for line in found.out.splitlines()[1:]]
    assert found.status == 0 and waits[0] < waits[1] < 1.05 * waits[0]
    assert cli(f"plot {fleets} --against time --measure p_wait_above:3").status == 0
    assert Path("plot.png").stat().st_size
