from math import factorial, log

import pytest
from pytest import approx

import psa_dist as psa
from tests.by_fields import solve_directly

MM1 = psa.ShortestQueue(queues=1)


def direct(queues, load, name):
    return solve_directly({"kind": "shortest-queue", "queues": queues}, load, [name])[name].value


@pytest.mark.parametrize(
    ("model", "target", "load"),
    [
        (MM1, "mean_wait <= 3", 0.75),
        (MM1, "mean_customers < 1/9", 0.1),
        (MM1, "mean_customers \u2264 199", 0.995),
        (MM1, ["mean_wait <= 3", "p_no_wait >= 40%"], 0.6),
        (MM1, f"sojourn_quantile:0.99 <= {log(100) / 0.2}", 0.8),
        (psa.ShortestQueue(queues=1, capacity=1), "p_blocked <= 0.75", 3.0),
    ],
)
def test_the_highest_load_of_one_queue(model, target, load):
    found = psa.size(model, target)
    assert found.decided
    assert found.load == found.bounds[0] == approx(load, rel=1e-4)
    assert found.bounds[0] <= load <= found.bounds[1]


def test_the_search_ends_where_the_model_does():
    """At load 0.5 a customer arrives in every slot."""
    model = psa.Slotted(batches=[[1, 0], [0, 1]], probabilities=[0.5, 0.5])
    found = psa.size(model, "mean_wait <= 1")
    assert found.decided
    assert found.bounds == approx((0.5, 0.5), rel=2e-4)


def test_the_bounds_hold_the_direct_answer_even_if_starved():
    model = psa.ShortestQueue(queues=4, service_rate=2)
    sharp = psa.size(model, "mean_wait <= 0.25")
    with pytest.warns(psa.ConvergenceWarning, match="Undecided"):
        starved = psa.size(model, "mean_wait <= 0.25", order=25)
    assert (sharp.decided, starved.decided) == (True, False)
    assert sharp.arrival_rate == approx(8 * sharp.load)
    for found in (sharp, starved):
        low, high = (direct(4, load, "mean_wait") for load in found.bounds)
        assert low - 1e-8 <= 0.5 <= high + 1e-8


@pytest.mark.parametrize("bound", [0.001, 0.05, 0.5, 30])
def test_the_fewest_servers_are_erlangs(bound):
    def wait(servers, offered=7.5):
        full = offered**servers / factorial(servers) / (1 - offered / servers)
        delayed = full / (full + sum(offered**k / factorial(k) for k in range(servers)))
        return delayed / (servers - offered)

    found = psa.size(psa.CommonQueue(queues=1), f"mean_wait <= {bound}", arrival_rate=7.5)
    assert found.decided
    assert found.queues == found.model.queues == next(n for n in range(8, 30) if wait(n) <= bound)
    assert found.estimates["mean_wait"].value == approx(wait(found.queues), rel=1e-9)


def test_a_common_queue_is_sized_beyond_the_most_shortest_queues():
    """The first stable size waits less than 1 / (301 - 300)."""
    found = psa.size(psa.CommonQueue(queues=1), "mean_wait <= 1", arrival_rate=9000)
    assert (found.queues, found.decided) == (9001, True)


def test_a_loss_system_stays_one(cli):
    lost, lines = 1.0, 0
    while lost > 0.01:
        lines += 1
        lost = 2500 * lost / (lines + 2500 * lost)
    ran = cli("size common-queue --capacity 1 --arrival-rate 2500 --target 'p_blocked <= 1%'")
    assert ran.status == 0
    assert f"The fewest servers is {lines}," in ran.out


@pytest.mark.parametrize(
    ("fields", "targets"),
    [
        ({"patience": 2}, ["p_wait_above:0.1 <= 0.2", "p_abandon <= 0.02"]),
        ({"patience": 2}, ["p_abandon <= 0.5", "utilization:1 >= 0.99"]),
        ({"capacity": 30}, ["p_wait_above:0.1 <= 0.2", "p_blocked <= 0.02"]),
        ({"capacity": 30}, ["p_blocked <= 1e-4"]),
        # More servers fill this room, since a service outlasts the patience.
        ({"capacity": 28, "patience": 0.1}, ["p_abandon <= 0.2", "p_blocked <= 0.002"]),
        ({"capacity": 28, "patience": 0.1}, ["p_abandon <= 0.02", "p_blocked <= 0.002"]),
    ],
)
def test_several_targets_against_trying_every_size(fields, targets):
    def meets(queues):
        found = psa.solve(psa.CommonQueue(queues=queues, **fields), 20 / queues).at(20 / queues)
        return all(
            (found[name].value <= float(bound)) == (sign == "<=")
            for name, sign, bound in map(str.split, targets)
        )

    fewest = next(filter(meets, range(1, fields.get("capacity", 40) + 1)), None)
    found = psa.size(psa.CommonQueue(queues=2, **fields), targets, arrival_rate=20)
    assert (found.queues, found.decided) == (fewest, True)


def test_the_highest_load_of_a_call_centre_may_exceed_one():
    """The servers are next to never idle there, so they serve 1 / load of the callers."""
    found = psa.size(psa.CommonQueue(queues=500, patience=4), "p_abandon <= 20%")
    assert (found.load, found.decided) == (approx(1.25, rel=1e-4), True)


def test_a_method_without_a_curve_is_asked_for_few_loads():
    """M/D/1 waits load / (2 (1 - load))."""
    found = psa.size(psa.Polling(arrival_rates=1, service_scv=0), "mean_wait <= 1", method="direct")
    assert found.decided
    assert found.bounds[0] <= 2 / 3 <= found.bounds[1]
    assert len(found._trials[0].solution._answers.methods[0].found) <= 16


def test_the_command_counts_servers(cli):
    ran = cli("size shortest-queue --arrival-rate 2.5 --target 'mean_wait<=0.2' --format json")
    queues = ran.json["queues"]
    assert ran.status == 0
    enough, fewer = (direct(n, 2.5 / n, "mean_wait") for n in (queues, queues - 1))
    assert enough <= 0.2 < fewer


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--arrival-rate 0.75 --target 'mean_wait <= 3'", "Undecided: 2 servers"),
        ("--queues 2 --target 'mean_sojourn <= 0.5'", "even in light traffic"),
        ("--arrival-rate 1 --max-queues 3 --target 'mean_sojourn <= 0.5'", "Even 3 servers miss"),
    ],
)
def test_an_open_or_impossible_question_says_so(cli, options, words):
    ran = cli(f"size shortest-queue {options}")
    assert (ran.status, words in ran.out) == (3, True)


@pytest.mark.parametrize(
    ("model", "target", "options", "named"),
    [
        (MM1, "mean_wait = 2", {}, "target"),
        (MM1, "mean_wait <= nan", {}, "target"),
        (MM1, "mean_wait <= 0,5", {}, "decimal comma"),
        (MM1, [], {}, "target"),
        (MM1, "mean_wiat <= 2", {}, "'mean_wait'"),
        (MM1, "mean_wait <= 2", {"rtoll": 1}, "'rtol'"),
        (MM1, "mean_wait <= 2", {"stor": 1}, "no option 'stor'(?!.*store)"),
        (MM1, "mean_wait <= 2", {"store": "run.zarr"}, "no store"),
        (MM1, "mean_wait <= 2", {"arrival_rate": 500}, "max_queues = 100"),
        (MM1, "mean_wait <= 2", {"arrival_rate": 1, "max_queues": 201}, "max_queues.*at most 200"),
        (psa.ShortestQueue(service_rates=[1, 2]), "mean_wait <= 2", {"arrival_rate": 1}, "add="),
    ],
)
def test_refusals(model, target, options, named):
    with pytest.raises(psa.InputError, match=named):
        psa.size(model, target, **options)


def test_a_model_whose_arrivals_depend_on_its_state():
    """With discouraged arrivals the queue length is Poisson, and its mean is the load."""
    model = psa.CustomModel(
        queues=1,
        arrival_rate=lambda lengths, j: 1 / (1 + lengths[0]),
        departure_rate=lambda lengths, j: 1.0,
        load_limit=float("inf"),
    )
    found = psa.size(model, "mean_customers <= 1.5")
    assert (found.load, found.arrival_rate) == (approx(1.5, rel=1e-4), None)
    assert "The highest load is 1.49" in found._repr_html_()


def test_only_remedies_that_can_help_are_named(cli):
    line = "size shortest-queue --target 'mean_wait < 1' --arrival-rate 300"
    assert "raise --max-queues" in cli(line).err
    assert "raise --max-queues" not in cli(f"{line} --max-queues 200").err
    assert "--add RATE" in cli(f"{line} --service-rates 1 2").err
    polling = "size polling --arrival-rates 1 1 --target 'mean_wait < 1' --arrival-rate 3"
    assert "add" not in cli(polling).err


@pytest.mark.parametrize(
    "targets",
    [
        ["mean_customers <= 5"],
        ["mean_customers <= 9", "p_blocked <= 0.65"],
        ["mean_customers <= 10.3", "p_blocked <= 0.05"],
        ["mean_customers <= 9", "p_blocked <= 0.05"],
    ],
)
@pytest.mark.parametrize(
    "model",
    [
        psa.CommonQueue(queues=1, capacity=1),
        psa.LoadBalancer(queues=1, routing="random", buffers=3),
    ],
)
def test_a_bound_on_the_customers_where_some_are_lost(model, targets):
    """By trying every size, with Erlang's loss formula or that of a finite single queue."""

    def meets(servers):
        if isinstance(model, psa.CommonQueue):
            weights, hosts = [10**k / factorial(k) for k in range(servers + 1)], 1
        else:
            weights, hosts = [(10 / servers) ** k for k in range(4)], servers
        figures = {
            "mean_customers": hosts * sum(k * w for k, w in enumerate(weights)) / sum(weights),
            "p_blocked": weights[-1] / sum(weights),
        }
        return all(figures[name] <= float(most) for name, _, most in map(str.split, targets))

    found = psa.size(model, targets, arrival_rate=10, max_queues=150)
    assert (found.queues, found.decided) == (next(filter(meets, range(1, 151)), None), True)
