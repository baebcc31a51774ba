"""The proven bounds, against closed forms, the published tables and the other methods."""

import csv
import json
from decimal import Decimal
from fractions import Fraction
from importlib.resources import files
from random import Random

import numpy as np
import pytest

import psa_dist as psa
from psa_dist.text.digits import outwards

MEANS = ("mean_customers", "mean_wait", "mean_sojourn")


def holds(pair, value, error=0):
    return pair.lower - error <= value <= pair.upper + error


@pytest.mark.parametrize("load", ["0", "0.001", "0.3", "0.9", "0.9999"])
def test_one_queue(load):
    found = psa.bounds(psa.ShortestQueue(queues=1, service_time="0.7s"), float(load), 1e-6)
    rho, service = Fraction(load), Fraction(7, 10)
    exact = rho / (1 - rho), service * rho / (1 - rho), service / (1 - rho)
    assert (tuple(found), found.converged, found.reason) == (MEANS, True, None)
    assert all(map(holds, found.values(), exact))


def wait_at_two_queues(load):
    """By the compensation series of Adan, Wessels and Zijm, over the shorter length and the gap."""
    shorter, gap = np.arange(800)[:, None], np.arange(1, 40)
    alpha, beta, d, law = load**2, load**2 / (2 + load), 1.0, 0.0
    for _ in range(50):
        next_alpha = 2 * load * beta**2 / alpha
        next_beta = next_alpha**2 / (2 * load + next_alpha) / beta
        c = -(next_alpha - beta) / (alpha - beta)
        law = law + d * (alpha**shorter + c * next_alpha**shorter) * beta**gap
        rise = next_alpha + load
        d *= -c * (rise / next_beta - load - 1) / (rise / beta - load - 1)
        alpha, beta = next_alpha, next_beta
    equal = np.append(law[0, 0] / 2 / load, (2 * load * law[:-1, 0] + law[1:, 0]) / (2 * load + 2))
    by_shorter = equal + law.sum(axis=1)
    return by_shorter @ shorter[:, 0] / by_shorter.sum()


@pytest.mark.parametrize("load", [0.3, 0.6, 0.98])
def test_two_queues(load):
    pair = psa.bounds(psa.ShortestQueue(queues=2), load, 1e-7)["mean_wait"]
    assert holds(pair, wait_at_two_queues(load))
    assert pair.upper - pair.lower <= 1e-7 * pair.lower + 1e-12


def check_published(is_wanted):
    """Each printed figure, or its correction, may be a unit of its last digit off."""
    cases = {}
    for row in csv.DictReader(files("psa_dist").joinpath("data/published.csv").open()):
        fields = json.loads(row["model"])
        others = fields.keys() - {"kind", "queues", "service_rate"}
        is_plain = fields.pop("kind") == "shortest-queue" and not others
        if is_plain and row["measure"] in MEANS and is_wanted(fields["queues"], float(row["load"])):
            figure = Decimal(row["corrected"] or row["printed"])
            case = psa.ShortestQueue(**fields), float(row["load"])
            cases.setdefault(case, []).append((row["measure"], figure))
    assert len(cases) >= 6
    for (model, load), figures in cases.items():
        found = psa.bounds(model, load, 1e-5)
        for name, figure in figures:
            unit = 10.0 ** figure.as_tuple().exponent
            assert holds(found[name], float(figure), unit), (model, load, name, figure, found[name])


def test_the_published_tables():
    check_published(lambda queues, load: queues <= 4 and 0.5 <= load <= 0.8)


def check_estimates(seed, most_queues, most_load):
    random = Random(seed)
    model = psa.ShortestQueue(
        queues=random.randint(2, most_queues), service_rate=10 ** random.uniform(-2, 2)
    )
    load = random.uniform(0.05, most_load)
    found = psa.bounds(model, load, 1e-6)
    for method in ("series", "direct"):
        estimates = psa.solve(model, load, measures=MEANS, method=method).at(load)
        for name, (value, error, _) in estimates.items():
            assert holds(found[name], value, error), (model, load, method, name)


@pytest.mark.parametrize("seed", range(3))
def test_the_estimates_meet_their_brackets(seed):
    check_estimates(seed, 6, 0.9)


@pytest.mark.cluster
def test_the_estimates_of_larger_systems_meet_their_brackets():
    for seed in range(10, 14):
        check_estimates(seed, 30, 0.9)
    check_published(lambda queues, load: 4 < queues <= 10 and load <= 0.9)


@pytest.mark.parametrize(
    ("budget", "why"),
    [
        ({"max_time": 0}, "raise max_time"),
        ({"max_memory": "1MB"}, "raise max_memory"),
        ({"max_memory": "136MB"}, "raise max_memory"),
    ],
)
def test_a_budget_gives_a_wider_pair_that_is_still_true(budget, why):
    with pytest.warns(psa.ConvergenceWarning, match=why):
        found = psa.bounds(psa.ShortestQueue(queues=10, service_time=4), 0.9, **budget)
    assert not found.converged and why in repr(found)
    assert holds(found["mean_wait"], 3.65245) and found["mean_wait"].upper < 36.001


@pytest.mark.parametrize(("load", "rtol"), [(0.5, 1e-14), (1 - 1e-16, 1e-4)])
def test_it_ends_where_rounding_allows_no_more(load, rtol):
    with pytest.warns(psa.ConvergenceWarning, match="rounding"):
        found = psa.bounds(psa.ShortestQueue(queues=1), load, rtol, atol=0)
    assert holds(found["mean_wait"], Fraction(load) / (1 - Fraction(load)))


def test_the_same_system_under_other_names():
    wanted = dict(psa.bounds(psa.ShortestQueue(queues=3, service_rate=2), 0.5))
    for model in (
        psa.ShortestQueue(service_rates=[2, 2, 2], weights=[5, 5, 5]),
        psa.LoadBalancer(queues=3, service_rate=2),
        psa.LoadBalancer(queues=3, service_rate=2, choices=3),
    ):
        assert dict(psa.bounds(model, arrival_rate=3, workers=1)) == wanted


class OwnRules(psa.ShortestQueue):
    def _arrival_rate(self):
        return 1.0


@pytest.mark.parametrize(
    "model",
    [
        psa.ShortestQueue(service_rates=[1, 2]),
        psa.ShortestQueue(queues=2, capacity=9),
        psa.ShortestQueue(queues=2, weights=[1, 2]),
        psa.CommonQueue(queues=2),
        psa.LoadBalancer(queues=3, choices=2),
        psa.LoadBalancer(queues=3, routing="idle-first"),
        psa.LoadBalancer(queues=3, servers=2),
        psa.LoadBalancer(queues=3, buffers=4),
        psa.LoadBalancer(queues=3, service_scv=2),
        psa.LoadBalancer(queues=3, discipline="sharing"),
        psa.LongestQueue(arrival_rates=[0.3, 0.2]),
        OwnRules(queues=2),
    ],
    ids=repr,
)
def test_any_other_model_is_refused(model):
    with pytest.raises(psa.InputError, match=r"no bounds can be proven.*identical shortest queues"):
        psa.bounds(model, 0.5)


@pytest.mark.parametrize(
    ("options", "named"),
    [
        ({"load": 1}, "not stable"),
        ({"load": [0.1, 0.2]}, "one load"),
        ({}, "load is missing"),
        ({"load": 0.5, "rtol": -1}, "rtol"),
        ({"load": 0.5, "workers": 0}, "workers"),
    ],
)
def test_bad_input(options, named):
    with pytest.raises(psa.InputError, match=named):
        psa.bounds(psa.ShortestQueue(queues=2), **options)


def test_printed_bounds_are_rounded_outwards():
    assert outwards(3.6524499, 3.6524831) == ("3.652449", "3.652484")
    random = Random(0)
    for _ in range(300):
        lower = 10 ** random.uniform(-20, 20)
        upper = lower * (1 + 10 ** random.uniform(-16, 2))
        low, high = map(Decimal, outwards(lower, upper))
        assert low <= Decimal(lower) and Decimal(upper) <= high


def test_the_command(cli):
    line = "bounds shortest-queue --queues 1 --service-time 2min --arrival-rate 24/h 15/h"
    ran = cli(f"{line} --format json")
    waits = [row for row in ran.json["results"] if row["measure"] == "mean_wait"]
    assert (ran.status, ran.json["time_unit"]) == (0, "min")
    assert all(
        row["lower"] <= wait <= row["upper"] for row, wait in zip(waits, (8, 2), strict=True)
    )
    assert "are proven" in cli(line).out
    late = cli(f"{line} --max-time 0 --format csv")
    assert (late.status, "raise --max-time" in late.err) == (3, True)
    assert late.out.startswith("load,measure,lower,upper,converged\n0.8,mean_customers,")
    assert cli("bounds common-queue --queues 2 --load 0.5").status == 2
