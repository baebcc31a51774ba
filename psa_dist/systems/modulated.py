"""Any pool's chain under bursts: the state of the arrivals becomes its phase."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import ClassVar

from psa_dist.systems.arrivals import Arrivals, Modulated
from psa_dist.systems.chain import Chain, Lattice, Lengths, Move, PerState

# The weights that an arrival sees. A state counts in them in proportion to its arrival rate.
_OF_ARRIVALS = ("admitted", "blocked", "no_wait")


@dataclass(frozen=True)
class ModulatedChain:
    plain: Chain  # with one phase
    arrivals: Modulated
    time_unit: float  # of the plain chain's rates, in the unit of the arrivals' durations
    rest_phase: ClassVar[int] = 0

    @property
    def lattice(self) -> Lattice:
        return self.plain.lattice

    @property
    def phases(self) -> int:
        return len(self.arrivals.rates)

    def moves(self, lengths: Lengths, phase: int) -> Iterator[Move]:
        for move in self.plain.moves(lengths, 0):
            yield (
                move._replace(rate=move.rate * self.arrivals.rates[phase]) if move.scales else move
            )
        yield Move(self.time_unit / self.arrivals.durations[phase], phase=(phase + 1) % self.phases)

    def weights(self, lengths: Lengths, phase: int) -> Callable[[str], PerState]:
        plain, rate = self.plain.weights(lengths, 0), self.arrivals.rates[phase]
        return lambda name: plain(name) * rate if name in _OF_ARRIVALS else plain(name)


def under(arrivals: Arrivals, plain: Chain, time_unit: float) -> Chain:
    """The chain for these arrivals, from that for Poisson arrivals."""
    return ModulatedChain(plain, arrivals, time_unit) if isinstance(arrivals, Modulated) else plain
