from math import factorial, log

import numpy as np
import pytest
from pytest import approx

import psa_dist as psa
from psa_dist.analysis.sizing.trials import Judge
from psa_dist.simulation import replications
from psa_dist.text.digits import deciding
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


@pytest.fixture
def trials(monkeypatch):
    """The models and loads that a search tries."""
    made, refined = [], Judge._refined

    def recorded(judge, model, load, *others, **keywords):
        made.append((model, load))
        return refined(judge, model, load, *others, **keywords)

    monkeypatch.setattr(Judge, "_refined", recorded)
    return made


def test_a_method_without_a_curve_is_asked_for_few_loads(trials):
    """M/D/1 waits load / (2 (1 - load))."""
    found = psa.size(psa.Polling(arrival_rates=1, service_scv=0), "mean_wait <= 1", method="direct")
    assert found.decided
    assert found.bounds[0] <= 2 / 3 <= found.bounds[1]
    assert len(trials) <= 20
    assert "Higher loads were sampled up to 0.9687" in found.verdict


def test_a_monotone_target_takes_few_solves(trials):
    centre = psa.CommonQueue(queues=1, service_time="5min", patience="1min")
    for calls in range(1000, 1400, 40):
        found = psa.size(centre, "p_wait_above:20s <= 10%", arrival_rate=f"{calls}/h")
        assert found.decided and "sampled" not in found.verdict
    assert len(trials) <= 50


def test_a_target_that_also_fails_in_light_traffic():
    """A customer who finds both servers free takes the slow one half of the time."""
    found = psa.size(psa.CommonQueue(service_rates=[10, 1]), "mean_sojourn <= 0.4")
    assert (found.load, found.decided) == (approx(0.695159, abs=1e-6), True)
    assert "also fails in light traffic: it is missed at load 0.106, and met again" in found.verdict


@pytest.mark.parametrize("least", [0.5, 0.803])
def test_targets_that_leave_a_window_of_loads(least):
    found = psa.size(psa.ShortestQueue(queues=2), [f"utilization:1 >= {least}", "mean_wait <= 2"])
    assert found.decided
    assert found.bounds[0] <= 0.803435 <= found.bounds[1]
    assert "also fails in light traffic" in found.verdict


def test_targets_that_leave_no_window():
    found = psa.size(psa.CommonQueue(queues=1), ["utilization:1 >= 0.8", "mean_wait <= 3"])
    assert (found.load, found.decided) == (None, True)
    assert "no load up to 0.9999 meets all" in found.verdict


def test_a_dip_between_two_marks_is_found():
    model, loads = psa.CommonQueue(service_rates=[10, 1]), np.linspace(0.3, 0.5, 101)
    sojourns = psa.solve(model, loads, measures="mean_sojourn").to_pandas()["value"]
    found = psa.size(model, f"mean_sojourn <= {sojourns.min() * (1 + 1e-7)}")
    assert found.load == approx(loads[sojourns.argmin()], abs=3e-3)
    below = psa.size(model, f"mean_sojourn <= {sojourns.min() * (1 - 1e-5)}")
    assert below.load is None
    assert "loads that were tried" in below.verdict


def test_a_verdict_says_where_the_sampling_had_to_stop(monkeypatch):
    monkeypatch.setattr(Judge, "look", lambda *_: None)
    model = psa.CommonQueue(service_rates=[10, 1])
    found = psa.size(model, "mean_sojourn <= 0.4")
    assert "sampled up to 0.75; allow more time" in found.verdict
    with pytest.warns(psa.ConvergenceWarning, match="Undecided"):
        assert psa.size(model, "mean_sojourn <= 0.2").bounds == (0, 1)


def test_max_queues_is_not_ignored_in_silence(cli):
    ran = cli("size common-queue --queues 2 --max-queues 4 --target 'mean_wait < 1'")
    assert (ran.status, "--max-queues has no effect" in ran.err) == (0, True)
    with pytest.warns(UserWarning, match="max_queues = 5 has no effect"):
        assert psa.size(psa.CommonQueue(queues=1), "mean_wait <= 1", max_queues=5).decided


def test_one_server_may_meet_a_target_that_more_miss():
    found = psa.size(psa.CommonQueue(queues=1, patience=0.1), "sd_sojourn <= 0.6", arrival_rate=5)
    assert (found.queues, found.decided) == (1, True)
    assert found.estimates["sd_sojourn"].value == approx(0.562, abs=1e-3)


@pytest.mark.parametrize(
    ("fields", "target", "why"),
    [
        # A tenth of these services, 0.10282, are exponential with a mean of 389.02 ms.
        ({"service_scv": 4.42}, "sojourn_quantile:0.99 <= 800ms", "gives 906.6 ms"),
        ({"service_scv": 0}, "p_sojourn_above:79ms <= 0.5", "gives 1"),
        ({"routing": "choices"}, "mean_sojourn <= 80ms", "gives 80"),
        ({}, "mean_customers <= 8", "gives 8.64"),
        ({}, "p_no_wait >= 80", "never above 1"),
        ({}, "mean_wait < 0ms", "never below 0"),
    ],
)
def test_a_target_that_no_size_can_meet_is_not_searched_for(trials, fields, target, why):
    model = psa.LoadBalancer(queues=12, service_time="80ms", **fields)
    found = psa.size(model, target, arrival_rate="108/s")
    assert (found.queues, found.decided, trials) == (None, True, [])
    assert found.verdict.startswith("No number of servers can meet") and why in repr(found)


def test_a_subclass_is_sized_by_its_own_rules():
    class Relabelled(psa.CommonQueue):
        def _defaults(self):
            return super()._defaults() | {"mean_wait": super()._defaults()["p_empty"]}

    found = psa.size(Relabelled(queues=1), "mean_wait <= 0.3", arrival_rate=1.5)
    assert (type(found.model), found.queues) == (Relabelled, 2)  # two servers are empty with 1 / 7


@pytest.mark.parametrize(
    ("value", "error", "shown"),
    [
        (1263.4, 28.0, "1263+/-29"),
        (1119.6, 51.2, "1120+/-52"),
        (1199.99999912, 1e-12, "1199.9999991"),
        (250.123456789, 1e-12, "250.12346"),
    ],
)
def test_a_table_shows_the_digits_that_decide(value, error, shown):
    assert deciding(value, error, [1200], 8) == shown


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
        ("--queues 2 --target 'mean_sojourn <= 0.5'", "No load can meet mean_sojourn <= 0.5"),
        ("--queues 2 --target 'p_empty >= 0.9999999999'", "even in light traffic"),
        ("--arrival-rate 1 --max-queues 3 --target 'mean_wait <= 1e-3'", "servers up to 3 meets"),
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
        (MM1, "mean_wait <= 2", {"arrival_rate": 1, "max_queues": 201}, "max_queues.*to 200"),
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


def test_bursts_are_not_sized_by_the_formulas_for_steady_traffic():
    model = psa.CommonQueue(queues=1, burst_rates=[1, 3], burst_durations=[20, 5])
    found = psa.size(model, "mean_wait <= 0.3", arrival_rate=2)
    waits = [
        psa.solve(model.model_copy(update={"queues": n}), arrival_rates=2, measures="mean_wait")
        .at(2 / n)["mean_wait"]
        .value
        for n in (found.queues - 1, found.queues)
    ]
    assert waits[0] > 0.3 > waits[1] == pytest.approx(found.estimates["mean_wait"].value, rel=1e-3)


def test_a_size_on_the_bound_is_too_close_to_tell_and_is_simulated_only_once(monkeypatch):
    """Each of 3, 4 or 5 hosts is an M/M/1 queue, with a mean wait of 2, 1 or 2/3."""
    replicate, jobs = replications.replicate, []

    def recorded(job):
        jobs.append((job.loop._setting.count, job.key))
        return replicate(job)

    monkeypatch.setattr(replications, "replicate", recorded)
    hosts = psa.LoadBalancer(queues=3, routing="random")
    with pytest.warns(psa.ConvergenceWarning, match="3 do not, and 4 is too close to tell; tight"):
        found = psa.size(hosts, "mean_wait <= 1", arrival_rate=2, method="simulation", rtol=0.02)
    assert (found.queues, found.bounds) == (5, (4, 5))
    close = next(it for it in found._trials if it.model.queues == 4).estimates["mean_wait"]
    assert abs(close.value - 1) <= close.error <= 0.0201
    assert len(jobs) == len(set(jobs)) > 0
