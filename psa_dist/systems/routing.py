"""The rules that send an arrival to a host, and the names by which users ask for them.

Most rules sample some hosts and take the one with the least key. Every method works from the key
and the sample, so another rule of that form needs only a row in `RULES`.
"""

from dataclasses import dataclass
from math import comb
from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:  # `--help` reads the rules, and must not wait for numpy
    from psa_dist.systems.counts import CountFunction

TIE = 1e-12  # keys this close are equal, as the expected delays of typed decimals should be


@dataclass(frozen=True)
class Key:
    """What a rule compares. By default it is the host's length."""

    only_busy: bool = False  # all busy hosts look alike
    per_speed: bool = False  # the expected delay: the length with the arrival, over the speed

    def of(self, lengths: Any, speeds: Any) -> Any:
        """The keys of hosts with these lengths and speeds, which may be arrays. All are above 0."""
        if self.only_busy:
            return (lengths > 0) + 1
        return (lengths + 1) / speeds if self.per_speed else lengths + 1


LENGTH, BUSY, DELAY = Key(), Key(only_busy=True), Key(per_speed=True)


@dataclass(frozen=True)
class Least:
    """Takes the host with the least key in a random sample. Ties go by the hosts' weights."""

    key: Key = LENGTH
    sample: int | None = None  # None for all hosts
    replacement: bool = False  # whether a sample may hold a host twice

    def samples_within(self, hosts: int) -> int:
        """How many of the equally likely samples lie wholly within so many hosts."""
        assert self.sample is not None
        return hosts**self.sample if self.replacement else comb(hosts, self.sample)


@dataclass(frozen=True)
class RoundRobin:
    """Takes the hosts in turn, in the user's order."""


@dataclass(frozen=True)
class CommonLine:
    """Takes a free host at random. If there is none, the arrival waits in one line for all."""


@dataclass(frozen=True)
class Weighted:
    """A user's rule for identical hosts. It takes a host in proportion to `weight(counts, n)`."""

    weight: "CountFunction"
    safe_load: float = 1.0  # below it, very long hosts shrink however the others stand


@dataclass(frozen=True)
class Transfer:
    """For each host with i requests, of which some wait, and each with j <= i - 2, the last in the
    line of the first moves to the second at `rate(counts, i, j)`. The hosts are identical.
    """

    rate: "CountFunction"


Routing = Least | RoundRobin | CommonLine | Weighted

SHORTEST, RANDOM, IDLE_FIRST, ROUND_ROBIN = Least(), Least(sample=1), Least(BUSY), RoundRobin()


class NamedRule(NamedTuple):
    rule: Routing
    meaning: str

    @property
    def takes_choices(self) -> bool:
        """Whether the user's `choices` and `replacement` set the sample."""
        return isinstance(self.rule, Least) and (self.rule.sample or 1) > 1


RULES = {
    "shortest": NamedRule(SHORTEST, "the fewest requests"),
    "random": NamedRule(RANDOM, "any host"),
    "round-robin": NamedRule(ROUND_ROBIN, "each in turn"),
    "choices": NamedRule(Least(sample=2), "the shortest of a random few"),
    "idle-first": NamedRule(IDLE_FIRST, "an idle host, else any"),
    "least-delay": NamedRule(Least(DELAY), "the least expected delay"),
    "choices-delay": NamedRule(Least(DELAY, sample=2), "the least delay of a random few"),
}
SPELLINGS = {"least-connections": "shortest"}
