"""many_hosts: what a load balancer's figures tend to as its hosts multiply."""

from collections.abc import Iterable

from psa_dist.api import solve
from psa_dist.errors import InputError
from psa_dist.models.base import Model
from psa_dist.models.load_balancer import LoadBalancer
from psa_dist.models.load_balancer.mean_field import ManyHosts
from psa_dist.results.solution import Solution
from psa_dist.results.values import Estimate
from psa_dist.text.results import describe


def many_hosts(
    model: Model, load: float, measures: str | Iterable[str] | None = None
) -> dict[str, Estimate]:
    """The limits at one load, as each host of a load balancer is replaced by ever more like it.

    The errors are those of the limits. They say nothing of how far the model itself is from them.
    """
    solution = limits_of(model, [load], measures)
    return dict(solution.at(solution.loads[0]))


def limits_of(
    model: Model, loads: Iterable[float], measures: str | Iterable[str] | None
) -> Solution:
    if not isinstance(model, LoadBalancer):
        raise InputError(f"{describe(model)} has no limit of many hosts: give a load balancer")
    fields = {name: value for name, value in model.to_dict().items() if name != "kind"}
    return solve(ManyHosts(**fields), loads, measures=measures)
