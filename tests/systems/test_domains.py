"""No method may answer for a system that has something which it does not know."""

import dataclasses
from dataclasses import dataclass, replace

import pytest

import psa_dist as psa
from psa_dist.direct import is_stable, solve_directly
from psa_dist.models.kinds import KINDS, class_of
from psa_dist.simulation.loops import loop_for
from psa_dist.systems.arrivals import Poisson
from psa_dist.systems.domain import Domain, objection
from psa_dist.systems.pool import Host, Pool
from psa_dist.systems.routing import Least, RoundRobin

POOLED = [
    psa.ShortestQueue(service_rates=[1, 2, 3]),
    psa.CommonQueue(queues=3),
    psa.LoadBalancer(queues=3),
    psa.LoadBalancer(queues=3, routing="random"),
    psa.LoadBalancer(queues=6, routing="choices"),
]


def later(monkeypatch, kind, value=1):
    """As if `kind` had gained the field `novelty`, which is 0 by default and set in models."""

    @dataclass
    class Novel:
        novelty: int = 0

    def fields(part):
        return dataclasses.fields(part) + dataclasses.fields(Novel) * (type(part) is kind)

    default = Poisson()
    monkeypatch.setattr("psa_dist.systems.domain.fields", fields)
    monkeypatch.setattr(Pool.__dataclass_fields__["arrivals"], "default", default)
    novelty = property(lambda self: int(value and self is not default))
    monkeypatch.setattr(kind, "novelty", novelty, raising=False)


@pytest.mark.parametrize("kind", [Pool, Host, Poisson])
@pytest.mark.parametrize("model", POOLED, ids=repr)
def test_every_method_declines_a_field_that_is_added_later(model, kind, monkeypatch):
    later(monkeypatch, kind)
    for method in ("series", "direct", "simulation", "auto"):
        with pytest.raises(psa.InputError, match=r"does not take .*novelty = 1"):
            psa.solve(model, 0.5, method=method)
    with pytest.raises(psa.InputError, match="does not take"):
        psa.solve(model, 0.5, method="decomposition")
    for solver in (solve_directly, loop_for):
        with pytest.raises(psa.InputError, match="novelty"):
            solver(model._description(), 0.5, ["mean_wait"])
    assert is_stable(model._description(), 0.5) is None
    if isinstance(model, psa.LoadBalancer):
        with pytest.raises(psa.InputError, match="limit of many hosts"):
            psa.many_hosts(model, 0.5)


def test_a_later_field_at_its_default_changes_nothing(monkeypatch):
    later(monkeypatch, Host, 0)
    assert psa.solve(psa.CommonQueue(queues=1), 0.5).at(0.5)["mean_wait"].value == 1


def test_a_later_type_is_declined_though_it_derives_from_a_known_one():
    @dataclass(frozen=True)
    class Sticky(Least):
        pass

    pool = Pool.of([Host()], 3)
    domain = Domain({Pool: "classes order routing", Host: "rate", Least: ""})
    assert domain.takes(pool) and not domain.takes(replace(pool, routing=Sticky()))
    why = objection("this solver", [domain], replace(pool, routing=RoundRobin()))
    assert why == "this solver does not take routing = RoundRobin(): use another method"


LAW = {"initial": [1, 0], "generator": [[-2, 2], [0, -2]]}
BASES = {
    "shortest-queue": {"queues": 2},
    "common-queue": {"queues": 2},
    "load-balancer": {"queues": 4, "routing": "choices"},
    "longest-queue": {"arrival_rates": [0.1, 0.2]},
    "coupled-processors": {"arrival_rates": [0.1, 0.2]},
    "polling": {"arrival_rates": [0.1, 0.2], "switchover_means": 1},
    "slotted": {"batches": [[0], [2]], "probabilities": [0.8, 0.2]},
    "clocked-switch": {},
}
BURSTS = {"burst_rates": [1, 2], "burst_durations": [1, 1]}
NEEDS = {
    "service_law": {"service_scv": 2},
    "service_counts": {"service_durations": [1, 2]},
    "burst_rates": BURSTS,
    "burst_durations": BURSTS,
}
# A new field needs a value here, and then fails below until the description has it.
CHANGES = {
    **dict.fromkeys(("queues", "service_rate", "choices", "servers", "buffers"), 3),
    **dict.fromkeys(("capacity", "patience", "switchover_means"), 5),
    **dict.fromkeys(("service_scv", "switchover_scv", "bernoulli"), 0.5),
    **dict.fromkeys(("service_laws", "switchover_laws"), LAW),
    "service_rates": [2],
    "weights": [1, 2],
    "arrival_rates": [0.2, 0.1],
    "routing": "random",
    "replacement": True,
    "discipline": "sharing",
    "polling discipline": "gated",
    "transfer_rate": lambda counts, i, j: 1.0,
    "service_durations": [1, 2],
    "service_counts": [1, 3],
    "service_law": "gamma",
    "burst_rates": [1, 3],
    "burst_durations": [2, 1],
    "batches": [[0], [1]],
    "probabilities": [0.9, 0.1],
}


@pytest.mark.filterwarnings("ignore::psa_dist.UnusedFieldWarning")
@pytest.mark.parametrize("kind", KINDS)
def test_every_field_of_a_model_reaches_its_description(kind):
    model = class_of(kind)
    for field in model.model_fields.keys() - {"time_unit"}:
        base = BASES[kind] | NEEDS.get(field, {})
        value = CHANGES.get(f"{kind} {field}") or CHANGES[field]
        assert model(**base | {field: value})._description() != model(**base)._description(), field


def test_the_pooled_models_describe_one_system_alike():
    fields = {"service_rates": [1, 2, 1]}
    assert psa.LoadBalancer(**fields)._description() == psa.ShortestQueue(**fields)._description()
    assert psa.CommonQueue(**fields)._description().class_of == (0, 1, 0)
