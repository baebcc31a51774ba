"""The pre-emptive longest-queue model (Blanc 1987, numerical method, Example 2)."""

from typing import ClassVar

from psa_dist.models.shared_server import SharedServer
from psa_dist.models.weights import Column
from psa_dist.systems.description import SharedServerSystem


class LongestQueue(SharedServer):
    """One server always works on a longest queue. Tied queues share it equally.

    Queue j has Poisson arrivals at `arrival_rates[j]` and exponential service at
    `service_rates[j]` (default 1). The load is the sum of arrival rate over service rate.
    """

    kind: ClassVar[str] = "longest-queue"

    def _claims(self, queues: Column) -> Column:
        return queues == queues.max(axis=0)

    def _description(self) -> SharedServerSystem:
        return self._shared(None)
