"""What is known about a target without a search: its trend, and whether anything can meet it."""

from typing import Any

from psa_dist.analysis.solver import Solver
from psa_dist.analysis.targets import Standing, Target, Targets
from psa_dist.measures.family import Scope
from psa_dist.measures.names import family_of, gives_a_time
from psa_dist.models.base import Model
from psa_dist.models.common_queue import CommonQueue
from psa_dist.models.load_balancer import LoadBalancer
from psa_dist.models.shortest_queue import ShortestQueue
from psa_dist.models.traffic import TRAFFIC_FIELDS, Traffic
from psa_dist.results.values import Estimate
from psa_dist.systems.service import FittedService
from psa_dist.text.digits import deciding

# A field that is not listed here switches the knowledge off, so that a new one is safe.
_PLAIN_FIELDS = {"kind", "time_unit", "queues", "service_rate", "service_rates"}
_SERVICE_KEEPING_FIELDS = _PLAIN_FIELDS | {
    *("weights", "capacity", "routing", "choices", "replacement"),
    *("servers", "buffers", "discipline", *TRAFFIC_FIELDS),
}
_OF_THE_SOJOURN = ("mean_sojourn", "p_sojourn_above", "sojourn_quantile")


def _fields(model: Model) -> dict[str, Any] | None:
    """None unless it is one of the three pooled models itself. A subclass may have other rules."""
    return model.to_dict() if type(model) in (CommonQueue, ShortestQueue, LoadBalancer) else None


def _scope(model: Model) -> Scope | None:
    """The least scope of the table of measures that includes this model."""
    if (fields := _fields(model)) is None or len(set(fields.get("service_rates", ()))) > 1:
        return None
    others = fields.keys() - _PLAIN_FIELDS
    if not others or (others == {"routing"} and fields["routing"] == "shortest"):
        return Scope.LOSSLESS
    if isinstance(model, CommonQueue) and others <= {"patience", "capacity"}:
        return Scope.CAPACITY if "capacity" in others else Scope.PATIENCE
    return None


def _hardening(target: Target, sign: int) -> int:
    """The target's trend, given that of its measure."""
    return sign if target.is_ceiling else -sign


def trends_with_load(model: Model, targets: Targets) -> dict[Target, int]:
    """1 for a target that surely gets harder, -1 for one that gets easier, and 0 if unknown."""
    scope, trends = _scope(model), {}
    for target in targets.each:
        family = family_of(target.measure)
        trends[target] = _hardening(target, family.with_load.within(scope) if family else 0)
    return trends


def trends_with_servers(model: Model, targets: Targets) -> dict[Target, int]:
    """Likewise, as servers like the model's own are added at a fixed arrival rate."""
    scope, trends = _scope(model), {}
    for target in targets.each:
        family = family_of(target.measure)
        sign = family.with_servers.within(scope) if family else 0
        if target.measure == "p_blocked" and scope and "patience" not in model.to_dict():
            sign = -1  # each further server only raises the rates of departure
        trends[target] = _hardening(target, sign)
    return trends


def obstacle(
    model: Model, targets: Targets, added: float | None = None, rate: float | None = None
) -> str | None:
    """Why no load and no number of servers can meet one of the targets, if that is so.

    `added` is the service rate of further servers, and `rate` a fixed arrival rate.
    """
    fields = _fields(model)
    for target in targets.each:
        why = _out_of_range(target)
        if not why and target.is_ceiling and fields and fields.keys() <= _SERVICE_KEEPING_FIELDS:
            assert isinstance(model, Traffic)
            why = _service_alone(target, model, added, rate)
        if why is not None:
            return f"{target.typed}: {why}"
    return None


def _out_of_range(target: Target) -> str | None:
    if (family := family_of(target.measure)) is None:
        return None
    best = family.range[0 if target.is_ceiling else 1]
    if target.standing(Estimate(best, 0.0, True)) == Standing.MET:
        return None
    return f"that measure is never {'below' if target.is_ceiling else 'above'} {best:g}"


def _service_alone(
    target: Target, model: Traffic, added: float | None, rate: float | None
) -> str | None:
    """Where nobody gives up, a sojourn is at least a service at the fastest server."""
    fields, service = model.to_dict(), model._service()
    fastest, scv = max(*model._given_rates(), added or 0.0), service.scv
    name, _, argument = target.measure.partition(":")
    loses_none = not fields.keys() & {"capacity", "buffers"}
    if target.measure == "mean_customers" and rate is not None and loses_none:
        least = rate / fastest
    elif name not in _OF_THE_SOJOURN:
        return None
    elif name == "p_sojourn_above" and scv == 0:
        least = float(fastest * float(argument) < 1 - 1e-12)
    elif name == "mean_sojourn" or scv == 0:
        least = 1 / fastest
    elif isinstance(service, FittedService):
        least = None
    elif name == "p_sojourn_above":
        least = service.above(fastest * float(argument))
    else:
        least = service.quantile(float(argument)) / fastest
    if least is None:
        alone = LoadBalancer(queues=1, service_rate=fastest, service_scv=scv)
        found = Solver("size", {})(alone, 0.0, [target.measure])._estimate(0.0, target.measure)
    else:
        found = Estimate(least, 1e-12 * least, True)
    # Somebody waits at any load, so a mean stays strictly above that of the service.
    is_tied = name.startswith("mean_") and loses_none and 0 < found.value == target.bound
    if target.standing(found) != Standing.MISSED and not is_tied:
        return None
    unit = (
        f" {fields['time_unit']}" if "time_unit" in fields and gives_a_time(target.measure) else ""
    )
    figure = deciding(found.value, found.error, [target.bound], 4)
    return f"the service alone, with no wait, gives {figure}{unit}"
