"""One model with any number of servers, as `size` tries them."""

from contextlib import suppress
from functools import cached_property
from typing import Any

from psa_dist.errors import InputError
from psa_dist.models.base import MOST_QUEUES, Model
from psa_dist.models.common_queue.model import MOST_SERVERS, CommonQueue
from psa_dist.models.servers import Servers
from psa_dist.models.shortest_queue import ShortestQueue
from psa_dist.models.traffic import TRAFFIC_FIELDS
from psa_dist.models.typed import spellings
from psa_dist.text.checks import number, whole
from psa_dist.text.names import field_name
from psa_dist.text.numbers import number_in
from psa_dist.text.results import describe

_MOST_BY_DEFAULT = 100  # where each size costs a sweep


class Sizes:
    """They go up to `most`.

    With `add`, the model's `own` servers stay, and the further ones have that rate.
    """

    def __init__(self, model: Model, max_queues: Any, add: Any = None) -> None:
        self._class, self._spec = type(model), model.to_dict()
        self.own: tuple[float, ...] = ()
        if add is not None:
            self.own, self._spec = _kept(model, add)
        self.added: float | None = self._spec["service_rate"] if self.own else None
        lists = [
            k
            for k, v in self._spec.items()
            if isinstance(v, list) and v[1:] and k not in TRAFFIC_FIELDS
        ]
        if not isinstance(model, Servers) or lists:
            remedy = "leave out the arrival rate to find the highest load"
            if _takes_more(model):
                remedy = f"give add=RATE for the further ones, or {remedy}"
            elif isinstance(model, Servers):
                remedy = f"give identical servers, or {remedy}"
            raise InputError(
                f"the servers of {describe(model)} cannot be counted up or down: {remedy}"
            )
        common = model if isinstance(model, CommonQueue) else None
        self.is_loss_system = common is not None and common.capacity == common._servers()
        if max_queues is None and model.kind == "load-balancer":
            max_queues = MOST_QUEUES
        elif max_queues is None:
            max_queues = MOST_SERVERS if common else max(_MOST_BY_DEFAULT, len(self.own))
        self.most = whole("max_queues", max_queues, len(self.own) or 1, model._most_queues)
        room = common.capacity if common and not self.is_loss_system else None
        self._is_held_by_capacity = room is not None and room <= self.most
        self.most = min(self.most, room or self.most)
        try:
            self.largest = self.model(self.most)
        except InputError as error:
            raise InputError(f"max_queues is beyond this model, as {error}") from None

    @property
    def remedy(self) -> str:
        """How to allow more, as the start of a list of choices."""
        if self._is_held_by_capacity:
            return "raise capacity, which counts them too, or "
        with suppress(InputError):
            self.model(self.most + 1)
            return "raise max_queues, or "
        return ""

    @cached_property
    def one(self) -> Model:
        """A single server of the kind that is counted."""
        return self._made({"queues": 1}) if self.own else self.model(1)

    @property
    def surplus(self) -> float:
        """How many such servers the model's own are worth, beyond their number."""
        return sum(rate / self._spec["service_rate"] - 1 for rate in self.own)

    def model(self, queues: int) -> Model:
        if self.own:
            added = [self._spec["service_rate"]] * (queues - len(self.own))
            rates = {"service_rate": None, "service_rates": [*self.own, *added]}
            return self._made(rates)
        room = {"capacity": queues} if self.is_loss_system else {}
        if self._spec.get("choices", 0) > queues and not self._spec.get("replacement"):
            room = {"choices": queues}  # a load balancer then samples all its hosts
        return self._made({"queues": queues} | room)

    def _made(self, changes: dict[str, Any]) -> Model:
        """Of the model's own class, since a user's subclass may have rules of its own."""
        return self._class(**{k: v for k, v in (self._spec | changes).items() if k != "kind"})


def with_some_servers(kind: type[Model], fields: dict[str, Any]) -> dict[str, Any]:
    """Fields whose servers are to be counted need not say how many there are, but a model must."""
    keys = spellings(kind)
    given = {keys.get(name, name) for name in map(field_name, fields)}
    if "queues" not in kind.model_fields or {"queues", "service_rates"} & given:
        return fields
    choices = number_in(str(fields.get("choices"))) or 0
    return fields | {"queues": int(choices) if 1 <= choices <= MOST_QUEUES else 1}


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
