"""The laws of a request's wait and sojourn at hosts that serve exponential times in order."""

from collections.abc import Sequence
from itertools import accumulate
from typing import NamedTuple, Protocol

from gmpy2 import mpfr

from psa_dist.models.erlang import ErlangMixture, Mixture
from psa_dist.series.measure import Number
from psa_dist.systems.pool import Host

_APART = 2.0**-100  # two ratios closer than this are moved apart, which changes no digit


class Time(Protocol):
    def above(self, time: Number) -> Number: ...

    def quantile(self, level: float) -> Number: ...


class Lengths(NamedTuple):
    """The law of a host's length. Each further mass is `decay` times the last.

    Unless that is 0, the masses go on beyond the number of workers.
    """

    masses: Sequence[Number]
    decay: Number


class _Served(ErlangMixture):
    """A wait, and then a service: a geometric number of phases at the rate of all workers."""

    def __init__(self, host: Host, waits: Sequence[Number], decay: Number) -> None:
        self.rate, again = mpfr(host.rate) * host.workers, 1 - 1 / mpfr(host.workers)
        again += 2 * _APART * (abs(again - decay) < _APART)
        *early, last = (max(mpfr(weight), mpfr(0)) / host.workers for weight in waits)
        head = list(accumulate(early, lambda sum_, weight: again * sum_ + weight, initial=0))
        slow = last * decay / (decay - again)
        own, zeros = again * head[-1] + last - slow, [0] * len(head)
        self._signed = [
            (1, ErlangMixture(self.rate, [*head, 0], 0)),
            (1 if own > 0 else -1, ErlangMixture(self.rate, [*zeros, abs(own)], again)),
            (1 if slow > 0 else -1, ErlangMixture(self.rate, [*zeros, abs(slow)], decay)),
        ]
        self.total = sum(sign * part.total for sign, part in self._signed)
        self.mean = sum(sign * part.mean for sign, part in self._signed)

    def above(self, time: Number) -> tuple[Number, Number]:
        found = [[sign * x for x in part.above(time)] for sign, part in self._signed if part.total]
        return sum(tail for tail, _ in found), sum(density for _, density in found)


def in_order(time: str, classes: Sequence[tuple[Host, int, Lengths]]) -> Time:
    """Over all admitted requests, from each class's host, size and law."""
    parts: list[ErlangMixture] = []
    for host, size, (masses, decay) in classes:
        flows = [mass * size * host.rate * min(n, host.workers) for n, mass in enumerate(masses)]
        waits = [sum(flows[: host.workers + 1]), *(flows[host.workers + 1 :] or [0])]
        if time == "sojourn" and host.workers > 1:
            parts.append(_Served(host, waits, decay))
        else:
            served = [0] * (time == "sojourn")
            parts.append(ErlangMixture(mpfr(host.rate) * host.workers, served + waits, decay))
    return Mixture(parts)
