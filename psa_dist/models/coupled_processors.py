"""Queues that share one processor by weights, also known as generalised processor sharing."""

from collections.abc import Iterator
from typing import ClassVar

import numpy as np

from psa_dist.models.base import Rates
from psa_dist.models.shared_server import SharedServer
from psa_dist.models.weights import Column
from psa_dist.systems.description import SharedServerSystem


class CoupledProcessors(SharedServer):
    """The non-empty queues share one processor in proportion to their `weights` (default 1).

    Queue j has Poisson arrivals at `arrival_rates[j]`, and exponential service at
    `service_rates[j]` (default 1) while it has the whole processor. The load is the sum of arrival
    rate over service rate.
    """

    kind: ClassVar[str] = "coupled-processors"
    weights: Rates = (1.0,)

    def _without_effect(self) -> Iterator[tuple[str, str]]:
        if len(self._each("weights")) == 1:
            yield "weights", "one queue has the processor to itself: leave it out"

    def _claims(self, queues: Column) -> Column:
        return np.array(self._each("weights"))[:, None]

    def _description(self) -> SharedServerSystem:
        return self._shared(self._each("weights"))
