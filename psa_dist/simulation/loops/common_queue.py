"""One line for all servers. The chain's lengths are the busy servers of each rate, and the line."""

from collections.abc import Iterator, Sequence
from functools import partial
from math import inf
from typing import ClassVar

import numpy as np

from psa_dist.measures.names import key_of
from psa_dist.simulation.balance import Balance
from psa_dist.simulation.loop import Statistic
from psa_dist.simulation.loops.chain import ChainLoop
from psa_dist.simulation.loops.delays import SampledDelay
from psa_dist.simulation.loops.lengths import LengthEstimators, deviation
from psa_dist.simulation.loops.pooled import WAITS, WASTE
from psa_dist.simulation.loops.table import Lengths, State, TabledChain
from psa_dist.systems.pool import Pool

_OF_THE_TOTAL = ("p_empty", "mean_customers", "sd_customers", "p_customers:n", "mean_sojourn")
_OF_THE_LINE = ("p_no_wait", "mean_wait", "p_blocked", "p_abandon", "service_level:t")
_IF_PATIENT = ("sd_wait", "p_wait_above:t", "wait_quantile:q")


def common_queue_loop(pool: Pool, load: float, names: Sequence[str]) -> ChainLoop:
    measures = _Line(pool, load, names)
    return ChainLoop(partial(_system, measures), measures)


class _Line(LengthEstimators):
    FAMILIES: ClassVar[dict[str, tuple[str, ...]]] = {
        **dict.fromkeys((*_OF_THE_TOTAL, *_OF_THE_LINE, *_IF_PATIENT), ()),
        "utilization:j": ("first",),
        "p_join:j": ("first",),
    }

    def __init__(self, pool: Pool, load: float, names: Sequence[str]) -> None:
        self.rates = pool.each("rate")
        self.groups, self.arriving = pool.members(), load * self.rates.sum()
        self.capacity, self.patience = pool.capacity, pool.patience or inf
        zeros = [*WASTE, *["p_blocked"] * (not pool.capacity), *["p_abandon"] * (not pool.patience)]
        zeros += ["p_abandon", *WAITS] * (self.capacity == len(self.rates))
        super().__init__(list(np.arange(len(self.groups) + 1)[:, None]), names, zeros)

    def knows(self, name: str) -> bool:
        return super().knows(name) and (self.patience == inf or key_of(name) not in _IF_PATIENT)

    def _found(self, at: Balance) -> np.ndarray:
        """The law of the total that an admitted customer finds."""
        return at.law[:, : self.capacity] / at.law[:, : self.capacity].sum(axis=1, keepdims=True)

    def _time(self, at: Balance, customers: np.ndarray) -> Statistic:
        admitted = self.arriving * at.law[:, : self.capacity].sum(axis=1)
        return Statistic((at.law * customers).sum(axis=1) / admitted, 1 / self.rates.min())

    def _stages(self, at: Balance) -> np.ndarray:
        """The law of the number of services that an admitted customer waits for."""
        found, servers = self._found(at), len(self.rates)
        return np.hstack([found[:, :servers].sum(axis=1, keepdims=True), found[:, servers:]])

    def p_no_wait(self, at: Balance) -> Statistic:
        return Statistic(self._stages(at)[:, 0])

    def p_blocked(self, at: Balance) -> Statistic:
        return self.p_customers(at, self.capacity or 0)

    def p_abandon(self, at: Balance) -> Statistic:
        return Statistic(self.mean_wait(at).values / self.patience)

    def service_level(self, at: Balance, time: float) -> Statistic:
        """A customer in place k of the line moves up or gives up at the rate speed + k / patience.

        The time for all k moves is an order statistic of exponential times, whose law is a beta's.
        """
        from scipy.special import betainc, gammainc

        found, speed, servers = at.law[:, : self.capacity], self.rates.sum(), len(self.rates)
        places = np.arange(1, found.shape[1] - servers + 1)
        if self.patience == inf:
            in_time = gammainc(places, speed * time)
        else:
            services, gone = speed * self.patience, -np.expm1(-time / self.patience)
            in_time = betainc(places, services + 1, gone) * services / (services + places)
        return Statistic(found[:, :servers].sum(axis=1) + found[:, servers:] @ in_time)

    def mean_wait(self, at: Balance) -> Statistic:
        return self._time(at, np.maximum(at.totals - len(self.rates), 0))

    def mean_sojourn(self, at: Balance) -> Statistic:
        return self._time(at, at.totals)

    def sd_wait(self, at: Balance) -> Statistic:
        law, speed = self._stages(at), self.rates.sum()
        count = np.arange(law.shape[1])
        mean, square = (law * count).sum(axis=1), (law * count * (count + 1)).sum(axis=1)
        return deviation(mean / speed, square / speed**2, 1 / speed)

    def p_wait_above(self, at: Balance, time: float) -> Statistic:
        return SampledDelay(self._stages(at)[:, None], self.rates.sum(keepdims=True)).above(time)

    def wait_quantile(self, at: Balance, level: float) -> Statistic:
        return SampledDelay(self._stages(at)[:, None], self.rates.sum(keepdims=True)).quantile(
            level
        )

    def utilization(self, at: Balance, server: int) -> Statistic:
        group = next(g for g, members in enumerate(self.groups) if server in members)
        return Statistic(at.mean("first")[:, group] / len(self.groups[group]))

    def p_join(self, at: Balance, server: int) -> Statistic:
        served = self.utilization(at, server).values * self.rates[server]
        return Statistic(served / (self.arriving * at.law[:, : self.capacity].sum(axis=1)))


def _system(line: _Line) -> TabledChain:
    """An arrival picks a free server at random."""
    groups = [(len(members), float(line.rates[members[0]])) for members in line.groups]

    def moves(lengths: Lengths, _: None) -> Iterator[tuple[State, float]]:
        def changed(place: int, change: int) -> State:
            return (*lengths[:place], lengths[place] + change, *lengths[place + 1 :]), None

        last, free = len(groups), len(line.rates) - sum(lengths[:-1])
        for place, (size, rate) in enumerate(groups):
            yield changed(last if lengths[last] else place, -1), lengths[place] * rate
            if free:
                yield changed(place, 1), line.arriving * (size - lengths[place]) / free
        if not free and sum(lengths) < (line.capacity or inf):
            yield changed(last, 1), line.arriving
        yield changed(last, -1), lengths[last] / line.patience

    return TabledChain(((0,) * (len(groups) + 1), None), moves, lambda *_: ())
