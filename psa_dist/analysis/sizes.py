"""One model with any number of servers, as `size` tries them."""

from contextlib import suppress
from math import inf
from typing import Any

from psa_dist.analysis.targets import Target
from psa_dist.errors import InputError
from psa_dist.models.base import MOST_QUEUES, Model
from psa_dist.models.common_queue.model import MOST_SERVERS, CommonQueue
from psa_dist.models.registry import from_dict
from psa_dist.models.servers import Servers
from psa_dist.models.shortest_queue import ShortestQueue
from psa_dist.text.checks import number, whole
from psa_dist.text.results import describe

_MOST_BY_DEFAULT = 100  # where each size costs a sweep
_OF_THE_TOTAL = ("mean_customers", "sd_customers", "mean_work", "sd_work")
_OF_CROWDING = (
    "p_blocked",
    "mean_customers",
    "mean_sojourn",
    "p_sojourn_above",
    "sojourn_quantile",
)


class Sizes:
    """They go up to `most`. `remedy` says how to allow more, as the start of a list of choices.

    With `add`, the model's `own` servers stay, and the further ones have that rate.
    """

    def __init__(self, model: Model, max_queues: Any, add: Any = None) -> None:
        self._spec = model.to_dict()
        self.own: tuple[float, ...] = ()
        if add is not None:
            self.own, self._spec = _kept(model, add)
        lists = [value for value in self._spec.values() if isinstance(value, list) and value[1:]]
        if not isinstance(model, Servers) or lists:
            remedy = "leave out the arrival rate to find the highest load"
            if _takes_more(model):
                remedy = f"give add=RATE for the further ones, or {remedy}"
            elif isinstance(model, Servers):
                remedy = f"give identical servers, or {remedy}"
            raise InputError(
                f"the servers of {describe(model)} cannot be counted up or down: {remedy}"
            )
        self._common = common = model if isinstance(model, CommonQueue) else None
        self.is_loss_system = common is not None and common.capacity == common._servers()
        if max_queues is None and model.kind == "load-balancer":
            max_queues = MOST_QUEUES
        elif max_queues is None:
            max_queues = MOST_SERVERS if common else max(_MOST_BY_DEFAULT, len(self.own))
        self.most = whole("max_queues", max_queues, len(self.own) or 1, MOST_SERVERS)
        self.remedy = ""
        with suppress(InputError):
            self.model(self.most + 1)
            self.remedy = "raise max_queues, or "
        if common and common.capacity and not self.is_loss_system and common.capacity <= self.most:
            self.most, self.remedy = common.capacity, "raise capacity, which counts them too, or "
        try:
            self.model(self.most)
        except InputError as error:
            raise InputError(f"max_queues is beyond this model, as {error}") from None

    def one(self) -> Model:
        """A single server of the kind that is counted."""
        return from_dict(self._spec | {"queues": 1}) if self.own else self.model(1)

    @property
    def surplus(self) -> float:
        """How many such servers the model's own are worth, beyond their number."""
        return sum(rate / self._spec["service_rate"] - 1 for rate in self.own)

    def model(self, queues: int) -> Model:
        if self.own:
            added = [self._spec["service_rate"]] * (queues - len(self.own))
            rates = {"service_rate": None, "service_rates": [*self.own, *added]}
            return from_dict(self._spec | rates)
        room = {"capacity": queues} if self.is_loss_system else {}
        if self._spec.get("choices", 0) > queues and not self._spec.get("replacement"):
            room = {"choices": queues}  # a load balancer then samples all its hosts
        return from_dict(self._spec | {"queues": queues} | room)

    def has_hump(self, target: Target) -> bool:
        """Where customers are lost, more servers may hold more of them before they hold fewer."""
        is_lossy = self.one()._loads().limit == inf
        return is_lossy and "<" in target.relation and target.measure in _OF_THE_TOTAL

    def is_harmed(self, target: Target) -> bool:
        """Whether more servers surely make this target harder to meet."""
        common, is_ceiling = self._common, "<" in target.relation
        if target.measure.startswith("utilization:"):
            return not is_ceiling
        if common is None or common.patience is None or self.is_loss_system:
            return False
        # Customers who would give up sooner than a service ends stay longer if they are served.
        stay_longer = common.patience * common._given_rates()[0] < 1
        return stay_longer and is_ceiling and target.measure.partition(":")[0] in _OF_CROWDING


def _takes_more(model: Model) -> bool:
    return isinstance(model, ShortestQueue) and len(model.weights or ()) <= 1


def _kept(model: Model, add: Any) -> tuple[tuple[float, ...], dict[str, Any]]:
    """The model's own rates, and its fields with those of an added server in their place."""
    if not isinstance(model, ShortestQueue) or not _takes_more(model):
        raise InputError(
            f"servers cannot be added to {describe(model)}: give shortest queues without "
            "weights, or leave out add"
        )
    if (rate := number("add", add, 0)) == 0:
        raise InputError("add = 0 is not valid: give the service rate of the servers to add")
    counted = {"queues": None, "service_rates": None, "service_rate": rate}
    return model._rates(), model.to_dict() | counted
