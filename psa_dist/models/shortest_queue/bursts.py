"""The power series of a pool whose arrivals come in bursts."""

from dataclasses import replace

from psa_dist.models.lengths import NEVER
from psa_dist.models.shortest_queue.chain import ShortestQueueChain
from psa_dist.models.shortest_queue.fleet import Fleet
from psa_dist.models.shortest_queue.measures import ShortestQueueMeasures
from psa_dist.series.driver.stiffness import critical_load
from psa_dist.series.form import SeriesForm
from psa_dist.series.measure import ONLY_DIRECT, Measure
from psa_dist.systems.modulated import under
from psa_dist.systems.pool import Host, Pool

_OF_ONE_STATE = ("p_customers", "p_queue_length", "p_state")


class BurstMeasures(ShortestQueueMeasures):
    """Moments follow from flow balance as ever, but high levels no longer fall by the load."""

    def on_request(self, name: str) -> Measure | None:
        found, family = super().on_request(name), name.partition(":")[0]
        is_of_a_law = family in _OF_ONE_STATE or family.endswith(("_above", "_quantile"))
        is_continued = is_of_a_law and self.fleet.capacity is None
        return ONLY_DIRECT if found and found is not NEVER and is_continued else found

    def identities(self) -> dict[str, Measure]:
        return {k: v for k, v in super().identities().items() if k != "level crossing"}

    def sentinels(self) -> list[Measure]:
        return [Measure(self.customers)]


def with_bursts(form: SeriesForm, pool: Pool, limit: float = 1.0) -> SeriesForm:
    """The series is not trusted from the load at which a long burst overloads the hosts.

    While all hosts are busy they act as one fast server, so that server's rates are searched for
    such a spell. `limit` is the load at which steady arrivals would overload some of the hosts.
    """
    if not pool.has_bursts:
        return form
    one = under(
        pool.arrivals, ShortestQueueChain(Fleet.of(Pool.of([Host()])), None), 1 / pool.speed
    )
    critical = critical_load(replace(form, chain=lambda _: one, limit=None, may_turn=True))
    return replace(form, turn=min(form.turn, limit * critical))
