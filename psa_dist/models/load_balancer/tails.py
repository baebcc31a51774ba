"""The tails and quantiles of a request's times, from the power series.

The series of one long length converges badly. A tail weighs all lengths smoothly, and converges
about as well as the mean if the lengths' series are blended before they are accelerated.
"""

from itertools import accumulate
from math import inf, log, nan

import numpy as np

from psa_dist.measures.quantiles import crossing
from psa_dist.measures.uniformization import poisson_range, poisson_weights
from psa_dist.models.lengths import Formula
from psa_dist.series.measure import Blend, Number, Point
from psa_dist.series.sweeps.recursion import MASS
from psa_dist.systems.pool import Host, Pool

_LONGEST_LINE, _SHARED_LINE = 40, 400  # that has its own series: the second is split among hosts
_MOST_DEPARTURES = 5000.0  # in the time of a tail. No line with a series lasts as long
_ROUNDING = 1e-12  # of a weight
_MOST_STEPS, _CLOSE, _WINDOW = 16, 1e-13, 0.03  # of the search for a quantile


def _outlasting(host: Host, lines: int, time: float, is_served: bool) -> list[float]:
    """[k]: the chance that k departures of a busy host, and then a service, take longer."""
    mean = min(host.speed * time, _MOST_DEPARTURES)
    poisson = poisson_weights(mean, range(poisson_range(mean).stop + lines))
    waiting = np.cumsum(np.append(0.0, poisson[:lines]))
    if is_served:  # each further departure is its own with the chance 1 / workers
        again = 1 - 1 / host.workers
        later = accumulate(poisson[::-1].tolist(), lambda rest, here: here + again * rest)
        waiting += list(later)[::-1][: lines + 1]
    return waiting.tolist()


class TimeTails:
    """`time` is "wait" or "sojourn", and `throughput` the formula of the admitted requests."""

    def __init__(self, hosts: Pool, time: str, throughput: Formula) -> None:
        self._hosts, self._is_served, self._throughput = hosts, time == "sojourn", throughput
        most = _LONGEST_LINE + _SHARED_LINE // hosts.count
        self._names = []  # for each class, by the requests that wait. The last stands for more too
        for c, host in enumerate(hosts.kinds):
            last = min(host.workers + most, host.buffer or host.workers + most)
            lines = [f"length_is:{c}={n}" for n in range(host.workers + 1, last)]
            longest = [f"at_least:{c}={last}"] * (last > host.workers)
            self._names.append([f"prompt:{c}", *lines, *longest])
        admitted = ("admitted",) if hosts.room else ()
        self.sums = (MASS, *admitted, *(name for names in self._names for name in names))

    def _late(self, time: float) -> tuple[Blend, float]:
        """The flow of requests that take longer, and the share that longer lines may add."""
        blend, missed = list[tuple[str, float]](), 0.0
        for host, names in zip(self._hosts.kinds, self._names, strict=True):
            chances = _outlasting(host, len(names) - 1, time, self._is_served)
            flows = [host.rate, *[host.speed] * (len(names) - 1)]
            blend += zip(names, np.multiply(flows, chances).tolist(), strict=True)
            if host.workers + len(names) - 1 != host.buffer:
                missed = max(missed, 1 - chances[-1])
        return tuple(blend), missed

    def above(self, time: float, at: Point) -> Number:
        blend, missed = self._late(time)
        if not self._is_served and len(blend) == len(self._names):
            return 0
        tail = at.mean(blend) / self._throughput(at)
        at.doubt(missed * (missed > _ROUNDING) + _ROUNDING * abs(tail))
        return tail

    def quantile(self, level: float, at: Point) -> Number:
        """Within the atom at 0 it goes on below 0, so that an error there still shows."""
        hosts, wanted = self._hosts, 1 - level
        flow = float(at.load) * hosts.speed * (float(at.peek("admitted")) if hosts.room else 1)

        def excess(time: float) -> float:
            tail = float(at.peek(self._late(time)[0])) / flow if flow > 0 else nan
            return log(tail / wanted) if tail > 0 else -inf

        service = hosts.workers / hosts.speed
        if not self._is_served and not excess(0.0) > 0:
            return (self.above(0.0, at) / wanted - 1) * service / min(wanted, 0.01)
        time = crossing(excess, 4 * service, enough=_CLOSE, most_steps=_MOST_STEPS)
        fall = excess(time * (1 - _WINDOW)) - excess(time * (1 + _WINDOW))
        if not 0 < fall < inf:
            at.doubt(inf)
            return time
        # One step of Newton's method carries the tail's error, at half the density to be safe.
        slope, (blend, missed) = 4 * _WINDOW * time / (wanted * fall), self._late(time)
        step = slope * (at.mean(blend) / self._throughput(at) - wanted)
        at.doubt(abs(step) + slope * (missed * (missed > _ROUNDING) + _ROUNDING * wanted))
        return time + step
