"""One model with any number of servers, as `size` tries them."""

from typing import Any

from psa_dist.analysis.targets import Target
from psa_dist.display.results import describe
from psa_dist.driver.request import whole
from psa_dist.errors import InputError
from psa_dist.models.base import Model
from psa_dist.models.common_queue.model import MOST_SERVERS, CommonQueue
from psa_dist.models.registry import from_dict
from psa_dist.models.servers import Servers

_MOST_BY_DEFAULT = 100  # where each size costs a sweep
_OF_CROWDING = (
    "p_blocked",
    "mean_customers",
    "mean_sojourn",
    "p_sojourn_above",
    "sojourn_quantile",
)


class Sizes:
    """They go up to `most`. `remedy` says how to allow more, as the start of a list of choices."""

    def __init__(self, model: Model, max_queues: Any) -> None:
        self._spec = model.to_dict()
        lists = [value for value in self._spec.values() if isinstance(value, list) and value[1:]]
        if not isinstance(model, Servers) or lists:
            raise InputError(
                f"the servers of {describe(model)} cannot be counted up or down: give a model of "
                "identical servers, or leave out the arrival rate to find the highest load"
            )
        self._common = common = model if isinstance(model, CommonQueue) else None
        self.is_loss_system = common is not None and common.capacity == common._servers()
        if max_queues is None:
            max_queues = MOST_SERVERS if common else _MOST_BY_DEFAULT
        self.most = whole("max_queues", max_queues, 1, MOST_SERVERS)
        self.remedy = "raise max_queues, or " * (self.most < MOST_SERVERS)
        if common and common.capacity and not self.is_loss_system and common.capacity < self.most:
            self.most, self.remedy = common.capacity, "raise capacity, which counts them too, or "
        try:
            self.model(self.most)
        except InputError as error:
            raise InputError(f"max_queues is beyond this model, as {error}") from None

    def model(self, queues: int) -> Model:
        room = {"capacity": queues} if self.is_loss_system else {}
        return from_dict(self._spec | {"queues": queues} | room)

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
