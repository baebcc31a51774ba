"""The symmetric clocked buffered switch (Bruneel 2022).

Its arrivals have the generating function (1 - load + load (z1 + z2) / 2)^2, which is quadratic in
the load. The chain therefore takes a slot in two steps, one for each input, and each step is
linear. The first step also serves. Only the states before it are those of the switch.
"""

from collections.abc import Callable, Iterator
from typing import ClassVar

import numpy as np

from psa_dist.models.flows import FlowModel, FlowWeights
from psa_dist.models.slotted import SlottedMeasures
from psa_dist.series.acceleration.resolution import SeriesTraits
from psa_dist.series.lattice.base import Lengths
from psa_dist.series.lattice.by_longest import ByLongest
from psa_dist.series.measure import Number, Point
from psa_dist.series.sweeps.chain import Move, PerState, one_more
from psa_dist.systems.description import SwitchSystem


class SwitchChain:
    lattice = ByLongest((2,), growth=1)
    phases = 2
    rest_phase = 0

    def weights(self, lengths: Lengths, phase: int) -> Callable[[str], PerState]:
        """The steps alternate, so each has half of the probability."""
        state = FlowWeights(lengths, (2,))
        return lambda name: 2 * state(name) if phase == 0 else 0.0

    def moves(self, lengths: Lengths, phase: int) -> Iterator[Move]:
        left = np.maximum(lengths - 1, 0) if phase == 0 else lengths
        yield Move(1.0, left - lengths, 1 - phase)
        yield Move(-1.0, left - lengths, 1 - phase, scales=True)
        for j in range(2):
            longest_first = np.sort(left + one_more(j, 2))[:, ::-1]
            yield Move(0.5, longest_first - lengths, 1 - phase, scales=True)


class SwitchMeasures(SlottedMeasures):
    def pairs(self, c: int, at: Point) -> Number:
        return at.load**2 / 2


class ClockedSwitch(FlowModel):
    """A switch with two inputs and two outputs, each of which sends one packet in a slot.

    In every slot, each input brings a packet with a probability equal to the load, for either
    output with equal chances. Times are in slots.
    """

    kind: ClassVar[str] = "clocked-switch"
    _has_slots: ClassVar[bool] = True

    def _description(self) -> SwitchSystem:
        return SwitchSystem()

    def _arrival_rate(self) -> float:
        return 2.0

    def _chain(self, spread_cap: int | None) -> SwitchChain:
        return SwitchChain()

    def _formulas(self) -> SwitchMeasures:
        return SwitchMeasures((0, 0), (1.0,))

    def _shape(self) -> SeriesTraits:
        return SeriesTraits(stride=2, has_exact_rates=True)  # a queue grows by one in two arrivals
