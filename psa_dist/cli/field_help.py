"""What `--help` says of a model's fields."""

from typing import NamedTuple

from psa_dist.systems.routing import RULES

CONVENTIONS = (
    "A queue's length counts the customer in service. Service is first come, first served, unless "
    "the model says otherwise. Numbers may be fractions or percentages, and times and rates may "
    "have units, as in 4min and 27/h."
)


class About(NamedTuple):
    meaning: str
    default: str | None  # None if the field is required
    example: str


_EACH = "one value for all queues, or one for each, where 3x2 is 2 2 2"
_SCV = "variance over its squared mean: 1 is exponential, and 0 is constant"
_LAW = '\'{"initial": [1, 0], "generator": [[-2, 2], [0, -2]]}\''

# A key with a kind before it comes first.
_FIELDS = {
    "queues": About("the number of queues", "as many as the lists have values", "3"),
    "common-queue queues": About("the number of servers", "one for each service rate", "3"),
    "load-balancer queues": About("the number of hosts", "one for each service rate", "10"),
    "service_rate": About("customers that one busy server finishes in a unit of time", "1", "15/h"),
    "service_rates": About(f"service rates: {_EACH}", "1", "1 1.5"),
    "service_time": About("the mean time of one service, in place of its rate", "1", "4min"),
    "service_times": About(f"mean service times, in place of rates: {_EACH}", "1", "4 2"),
    "arrival_rates": About(f"Poisson rates, which a load scales: {_EACH}", None, "0.2 0.1"),
    "time_unit": About(
        "the unit of plain numbers and of the results: ns, us, ms, s, min, h, d or week",
        "that of the service, if it has one",
        "min",
    ),
    "weights": About("ties between queues are broken in proportion to these", "equal", "1 2"),
    "coupled-processors weights": About(
        "the non-empty queues share the processor in proportion to these", "equal", "1 2"
    ),
    "capacity": About(
        "the most customers, with those in service; further arrivals are lost", "no limit", "20"
    ),
    "patience": About("the mean time until a waiting customer gives up", "no limit", "2"),
    "batches": About("the possible arrivals in a slot, a count for each queue", None, "0,0 1,2"),
    "probabilities": About("of each batch, adding up to 1", None, "0.8 0.2"),
    "discipline": About(
        f"exhaustive, gated, or the most services in one visit: {_EACH}", "exhaustive", "gated 2"
    ),
    "bernoulli": About("the chance that a visit goes on after a service", "1", "0 0.5"),
    "switchover_means": About("the mean time to move on from each queue", "0", "0.1 0.2"),
    "service_scv": About(f"a service time's {_SCV}", "1", "0.5"),
    "service_law": About(
        "with that scv: phase-type, lognormal or gamma", "phase-type", "lognormal"
    ),
    "service_durations": About("measured service times, in place of a law", "none", "20ms 90ms 1s"),
    "service_counts": About("how often each of those was measured", "once each", "80 19 1"),
    "burst_rates": About(
        "the arrival rate in each state of a cycle, in proportion", "steady", "1 3"
    ),
    "burst_durations": About("the mean stay in each of those states", "none", "20s 5s"),
    "switchover_scv": About(f"a switch-over time's {_SCV}", "1", "0.5"),
    "service_laws": About("phase-type laws as JSON, in place of rate and scv", "none", _LAW),
    "switchover_laws": About("the same for the switch-over times", "none", _LAW),
    "routing": About("which queue is visited next: cyclic, random or longest", "cyclic", "random"),
    "buffers": About(
        f"the most customers in a queue, with those in service: {_EACH}", "no limit", "4"
    ),
    "load-balancer routing": About(
        "how a host is picked: " + ", ".join(f"{k} ({v.meaning})" for k, v in RULES.items()),
        "shortest",
        "round-robin",
    ),
    "choices": About("how many hosts a routing with choices samples", "2", "2"),
    "replacement": About("whether it can sample a host twice", "false", "true"),
    "servers": About("workers per host: one value for all, or one for each", "1", "4"),
    "load-balancer discipline": About(
        "fcfs (first come, first served), or sharing (all requests at once)", "fcfs", "sharing"
    ),
}


def about(kind: str, field: str) -> About | None:
    return _FIELDS.get(f"{kind} {field}") or _FIELDS.get(field)


def help_text(kind: str, field: str, option: str) -> str | None:
    if (found := about(kind, field)) is None:
        return None
    default = "required" if found.default is None else f"default: {found.default}"
    return f"{found.meaning} ({default}). Example: {option} {found.example}"
