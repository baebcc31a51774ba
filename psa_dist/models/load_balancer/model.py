"""The fields of the load balancer, and which formulas serve them."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from math import inf
from typing import Annotated, Any, ClassVar, Self

from pydantic import Field, model_validator

from psa_dist.errors import InputError
from psa_dist.models.base import (
    MOST_QUEUES,
    Count,
    PerQueue,
    for_each_queue,
    one_of,
)
from psa_dist.models.load_balancer.blind import single_queues
from psa_dist.models.load_balancer.chain import BalancerChain
from psa_dist.models.load_balancer.identical import IDENTICAL, has_own_rule, with_identical_hosts
from psa_dist.models.load_balancer.measures import (
    HEADLINE,
    NO_SOURCE,
    OF_THE_LINE,
    OF_THE_ORDER,
    BalancerMeasures,
)
from psa_dist.models.load_balancer.own_rules import RoutingField, TransferField, check
from psa_dist.models.load_balancer.series import SeriesMeasures
from psa_dist.models.load_balancer.stability import bottleneck, loads_of
from psa_dist.models.parts import Catalogue, Parts
from psa_dist.models.shortest_queue.bursts import with_bursts
from psa_dist.models.shortest_queue.model import DOMAIN as SHORTEST_QUEUE
from psa_dist.models.shortest_queue.model import ShortestQueue
from psa_dist.models.traffic import Traffic
from psa_dist.series.acceleration.resolution import SeriesTraits
from psa_dist.series.form import Limit, SeriesForm
from psa_dist.systems.arrivals import BURSTS
from psa_dist.systems.chain import Chain
from psa_dist.systems.counts import CountFunction
from psa_dist.systems.domain import Domain
from psa_dist.systems.loads import Loads
from psa_dist.systems.long_hosts import safe_load
from psa_dist.systems.modulated import under
from psa_dist.systems.pool import Host, Pool
from psa_dist.systems.routing import RULES, Key, Least, Routing, Transfer, Weighted

DISCIPLINES = ("fcfs", "sharing")
_MOST_WORKERS, _MOST_BUFFER = 10_000, 100_000
# The series is calibrated up to here.
_MOST_SERIES_HOSTS, _MOST_SERIES_CLASSES, _MOST_SERIES_RATIO = 40, 6, 30.0
_MOST_SERIES_SECONDS = 100.0  # each further digit takes several times the states
_SERIES = Domain(
    {
        Pool: "classes order routing discipline arrivals",
        **BURSTS,
        Host: "rate workers buffer",
        Least: "key sample replacement",
        Key: "only_busy per_speed",
    }
)


PerHost = Field(min_length=1, max_length=MOST_QUEUES)
Workers = Annotated[tuple[Annotated[Count, Field(le=_MOST_WORKERS)], ...], PerQueue, PerHost]
Buffers = Annotated[tuple[Annotated[Count, Field(le=_MOST_BUFFER)], ...], PerQueue, PerHost]


class LoadBalancer(Traffic):
    """Requests are routed at once to hosts, each of which has its own queue.

    Give `queues` hosts and each worker's `service_rate` (default 1), or `service_rates`. A host has
    `servers` workers and holds at most `buffers` requests: one routed to a full host is lost. The
    load is the arrival rate over the total service rate, and the sojourn is the response time.
    The fields of `Traffic` give bursts and other service times.
    """

    kind: ClassVar[str] = "load-balancer"
    _synonyms: ClassVar[Mapping[str, str]] = {"hosts": "queues"}
    _python_only: ClassVar[tuple[str, ...]] = ("transfer_rate",)
    _domain: ClassVar[Domain] = NO_SOURCE  # the series and the closed forms have narrower ones
    routing: RoutingField = "shortest"
    choices: Count = 2
    replacement: bool = False
    servers: Workers = (1,)
    buffers: Buffers | None = None
    discipline: Annotated[str, one_of(DISCIPLINES)] = "fcfs"
    transfer_rate: TransferField = None

    @model_validator(mode="before")
    @classmethod
    def _implies_its_routing(cls, fields: Any) -> Any:
        is_sampled = isinstance(fields, dict) and fields.keys() & {"choices", "replacement"}
        return {"routing": "choices"} | fields if is_sampled else fields

    @model_validator(mode="after")
    def _fits_its_hosts(self) -> Self:
        hosts = self._description()
        for host in (host for host in hosts.kinds if (host.buffer or inf) < host.workers):
            raise InputError(
                f"buffers = {host.buffer} is less than servers = {host.workers}: give at least as "
                "many, since a buffer counts the requests in service too"
            )
        # Two choices are the default, so they must do for one host too.
        if self._takes_choices() and not self.replacement and self.choices > max(hosts.count, 2):
            raise InputError(
                f"choices = {self.choices} is more than the {hosts.count} hosts: give at most "
                f"{hosts.count}, or replacement = true"
            )
        if self.choices > MOST_QUEUES:
            raise InputError(f"choices = {self.choices} is too many: give at most {MOST_QUEUES:,}")
        check(self._functions(), hosts)
        return self

    def to_dict(self) -> dict[str, Any]:
        """The routing is always stated, since the other fields may imply another."""
        fields = super().to_dict() | {"routing": self.routing}
        if isinstance(rule := self._rule(), Weighted):
            fields["routing"] = rule.weight.name(rule.safe_load)
        return fields | ({"transfer_rate": self.transfer_rate.name()} if self.transfer_rate else {})

    @property
    def notes(self) -> list[str]:
        slow = [f.field for f in self._functions() if f.frozen and not f.is_compiled]
        return super().notes + [
            f"{field} runs in Python, as numba cannot compile it" for field in slow
        ]

    def _without_effect(self) -> Iterator[tuple[str, str]]:
        yield from super()._without_effect()
        sampling = " or ".join(repr(name) for name, rule in RULES.items() if rule.takes_choices)
        if not self._takes_choices():
            for field in ("choices", "replacement"):
                yield field, f"routing {self.routing!r} takes no sample: use routing {sampling}"
        elif self.choices == 1:
            yield "replacement", "choices = 1 samples only once: give 2 or more"
        if len(self._rates()) == 1:
            yield "routing", "there is only one host: leave it out"
        if self._description().transfer is None:
            yield "transfer_rate", "no request can wait at one host while another has room"

    def _functions(self) -> list[CountFunction]:
        return [f for f in (self.routing, self.transfer_rate) if isinstance(f, CountFunction)]

    def _parts(self) -> Parts:
        """A model from a store has its results, but not the code to solve it again."""
        parts = super()._parts()
        return parts if all(f.frozen for f in self._functions()) else parts._replace(reference=None)

    def _takes_choices(self) -> bool:
        return isinstance(self.routing, str) and RULES[self.routing].takes_choices

    def _rule(self) -> Routing:
        if isinstance(self.routing, CountFunction):
            return Weighted(self.routing, safe_load(self.routing, len(self._rates())))
        named = RULES[self.routing]
        if isinstance(named.rule, Least) and named.takes_choices:
            return replace(named.rule, sample=self.choices, replacement=self.replacement)
        return named.rule

    def _description(self) -> Pool:
        rates = self._rates()
        servers = for_each_queue("servers", self.servers, len(rates))
        buffers = for_each_queue("buffers", self.buffers or (None,), len(rates))
        can_move = self.transfer_rate and len(rates) > 1 and buffers != servers
        return Pool.of(
            map(Host, rates, servers, buffers),
            routing=self._rule(),
            discipline=self.discipline,
            transfer=Transfer(self.transfer_rate) if can_move else None,
            **self._traffic(),
        ).simplified()

    def _arrival_rate(self) -> float:
        return self._description().speed

    def _loads(self) -> Loads:
        return loads_of(self._description(), self.routing)

    def _load_limit(self) -> float | None:
        return self._loads().limit

    def _shortest_queue(self) -> ShortestQueue | None:
        """The model with the same lengths, if there is one."""
        if not SHORTEST_QUEUE.takes(replace(self._description(), discipline="fcfs")):
            return None
        try:
            return ShortestQueue(**self.model_dump(include=set(Traffic.model_fields)))
        except InputError:  # too many for it
            return None

    def _catalogue(self) -> Catalogue:
        hosts = self._description()
        if plain := self._shortest_queue():
            return self._borrowed(plain._catalogue())
        if closed := single_queues(hosts):
            return closed.catalogue(self.kind, is_closed=True)
        measures = SeriesMeasures if _has_series(hosts) else BalancerMeasures
        return measures(hosts).catalogue(self.kind)

    def _borrowed(self, theirs: Catalogue) -> Catalogue:
        own = BalancerMeasures(self._description())
        differ = (OF_THE_LINE + OF_THE_ORDER) * (self.discipline == "sharing")

        def on_request(name: str) -> Any:
            return (own if name.partition(":")[0] in differ else theirs).on_request(name)

        defaults = {name: each for name, each in theirs.defaults.items() if name not in differ}
        return Catalogue(self.kind, defaults, [k for k in HEADLINE if k in defaults], on_request)

    def _series(self) -> SeriesForm | None:
        if plain := self._shortest_queue():
            return plain._series()
        hosts = self._description()
        if not _has_series(hosts) or (form := super()._series()) is None:
            return None
        measures, limit = SeriesMeasures(hosts), form.limit
        return replace(
            with_identical_hosts(with_bursts(form, hosts, bottleneck(hosts).load), hosts),
            limit=limit or Limit(1.0, bottleneck(hosts).load, 1.0),
            identities=measures.identities(),
            sentinels=measures.sentinels(),
            may_turn=False,
            most_seconds=_MOST_SERIES_SECONDS,
        )

    def _chain(self, spread_cap: int | None) -> Chain:
        hosts = self._description()
        return under(hosts.arrivals, BalancerChain(hosts), 1 / max(h.rate for h in hosts.kinds))

    def _shape(self) -> SeriesTraits:
        """The last rule begins when all buffers are full, or when the last worker gets work."""
        hosts = self._description()
        onset = hosts.workers if hosts.workers > hosts.count else 0
        rule = hosts.routing
        if isinstance(rule, Least) and rule.key.per_speed:
            slowest = min(host.speed for host in hosts.kinds)
            onset = max(onset, round(hosts.speed / slowest))
        sample = rule.sample if isinstance(rule, Least) else None
        stride = min(2 * sample - 2, hosts.count) if sample and sample > 1 else hosts.count
        shape = SeriesTraits(stride, max(onset, hosts.room or 0), is_finite=hosts.room is not None)
        if hosts.room and has_own_rule(hosts):  # which may change anywhere, and use one host alone
            return replace(shape, stride=hosts.count, crowded_load=1 / hosts.count, late_phases=1)
        return shape


def _has_series(hosts: Pool) -> bool:
    speeds = [host.speed for host in hosts.kinds]
    is_alike = len(speeds) <= _MOST_SERIES_CLASSES and max(speeds) <= _MOST_SERIES_RATIO * min(
        speeds
    )
    is_taken = IDENTICAL.takes(hosts) if has_own_rule(hosts) else _SERIES.takes(hosts)
    is_apart = hosts.is_blind and hosts.transfer is None
    return is_taken and not is_apart and is_alike and hosts.count <= _MOST_SERIES_HOSTS
