"""Queues in discrete time, coupled only by their batch arrivals (Bruneel 2022).

In a slot each non-empty queue loses a customer, and then a batch arrives. The sweep takes P - I
for the generator: the slot without arrivals does not scale with the load, and each batch's
difference from it does.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from math import fsum, perm
from typing import Annotated, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from psa_dist.errors import InputError
from psa_dist.models.base import MOST_QUEUES, PerQueue, Plain
from psa_dist.models.flows import FlowMeasures, FlowModel, FlowWeights
from psa_dist.series.acceleration.resolution import SeriesTraits
from psa_dist.series.lattice.base import Lengths
from psa_dist.series.lattice.by_longest import ByLongest
from psa_dist.series.measure import Measure, Number, Point
from psa_dist.series.sweeps.chain import Move
from psa_dist.systems.description import SlottedSystem
from psa_dist.systems.loads import Ceiling, Loads

_MOST_BATCHES, _LARGEST_BATCH = 10_000, 1000
_SLACK = 1e-9  # for probabilities that were rounded to be written down

Size = Annotated[int, Plain, Field(ge=0, le=_LARGEST_BATCH)]
Batch = Annotated[tuple[Size, ...], PerQueue, Field(min_length=1, max_length=MOST_QUEUES)]
Chance = Annotated[float, Plain, Field(ge=0, le=1, allow_inf_nan=False)]


@dataclass(frozen=True)
class SlottedChain:
    batches: tuple[tuple[int, ...], ...]  # without the empty one
    rates: tuple[float, ...]  # their probabilities over the load
    phases = 1
    rest_phase = 0

    @property
    def lattice(self) -> ByLongest:
        return ByLongest((1,) * len(self.batches[0]), growth=max(map(max, self.batches)) - 1)

    def weights(self, lengths: Lengths, phase: int) -> FlowWeights:
        return FlowWeights(lengths)

    def moves(self, lengths: Lengths, phase: int) -> Iterator[Move]:
        served = -(lengths > 0).astype(np.int32)
        yield Move(1.0, served)
        yield Move(-fsum(self.rates), served, scales=True)
        for batch, rate in zip(self.batches, self.rates, strict=True):
            yield Move(rate, served + np.array(batch, np.int32), scales=True)

    def moment(self, j: int, falling: int) -> float:
        """A factorial moment of the arrivals to queue j, at load 1."""
        terms = zip(self.batches, self.rates, strict=True)
        return fsum(rate * perm(batch[j], falling) for batch, rate in terms)


class SlottedMeasures(FlowMeasures):
    """`means` are each class's arrivals per slot at load 1."""

    def __init__(self, class_of: Sequence[int], means: Sequence[float], pole: int = 1) -> None:
        super().__init__(class_of, pole)
        self._means = means

    def pairs(self, c: int, at: Point) -> Number:
        """The mean number of ordered pairs of customers in one queue's batch."""
        raise NotImplementedError

    def throughput(self, c: int, at: Point) -> Number:
        return at.load * self._means[c]

    def utilization(self, c: int, at: Point) -> Number:
        return self.throughput(c, at)

    def _marginal(self, c: int) -> Measure:
        """The mean of Bruneel's eq. 2."""

        def residual(at: Point) -> Number:
            busy = self.throughput(c, at)
            return self.length(c, at) / (busy + self.pairs(c, at) / (2 * (1 - busy))) - 1

        return Measure(residual)

    def identities(self) -> dict[str, Measure]:
        return {f"marginal {c + 1}": self._marginal(c) for c in range(len(self.sizes))}


class BatchMeasures(SlottedMeasures):
    """Knows which measures are exactly 0, since a series of zeros proves little."""

    def __init__(self, chain: SlottedChain) -> None:
        queues = range(len(chain.batches[0]))
        self._pairs = [chain.moment(j, 2) for j in queues]
        self._is_level = all(min(batch) == max(batch) for batch in chain.batches)
        super().__init__(queues, [chain.moment(j, 1) for j in queues], int(any(self._pairs)))

    def pairs(self, c: int, at: Point) -> Number:
        return at.load * self._pairs[c]

    def queued(self, c: int, at: Point) -> Number:
        return super().queued(c, at) if self._pairs[c] else 0

    def spread(self) -> dict[str, Measure]:
        found = super().spread()
        return dict.fromkeys(found, Measure(lambda at: 0)) if self._is_level else found


class Slotted(FlowModel):
    """Each queue serves one customer in a slot. Then `batches[k]` arrives, with `probabilities[k]`.

    A batch lists the arrivals to each queue. Times are in slots. The load is the largest mean
    number of arrivals to a queue. Another load than the law's own scales the probabilities of all
    batches but the empty one.
    """

    kind: ClassVar[str] = "slotted"
    _has_slots: ClassVar[bool] = True
    batches: Annotated[tuple[Batch, ...], PerQueue, Field(min_length=1, max_length=_MOST_BATCHES)]
    probabilities: Annotated[tuple[Chance, ...], PerQueue]

    @model_validator(mode="after")
    def _is_a_law(self) -> Self:
        count, queues = len(self.batches), len(self.batches[0])
        for batch in self.batches:
            if len(batch) != queues:
                raise InputError(
                    f"batches has {list(batch)} beside {list(self.batches[0])}: give each batch "
                    "one number for each queue"
                )
        if len(self.probabilities) != count:
            raise InputError(
                f"probabilities has {len(self.probabilities)} values for {count} batches: "
                f"give {count}"
            )
        if abs((total := fsum(self.probabilities)) - 1) > _SLACK:
            raise InputError(
                f"probabilities add up to {total:.12g}: make that 1, and list the empty batch too"
            )
        for j, mean in enumerate(self._means()):
            if not mean:
                raise InputError(f"batches never bring a customer to queue {j + 1}: leave it out")
        return self

    def _description(self) -> SlottedSystem:
        return SlottedSystem(self.batches, self.probabilities)

    def _law(self) -> list[tuple[tuple[int, ...], float]]:
        """The batches that bring customers, and their probabilities."""
        return [(b, p) for b, p in zip(self.batches, self.probabilities, strict=True) if p * max(b)]

    def _means(self) -> list[float]:
        law = self._law()
        return [fsum(p * batch[j] for batch, p in law) for j in range(len(self.batches[0]))]

    def _own_load(self) -> float:
        return max(self._means())

    def _arrival_rate(self) -> float:
        return fsum(self._means()) / self._own_load()

    def _loads(self) -> Loads:
        most = self._own_load() / fsum(p for _, p in self._law())
        why = (
            f"needs more than one batch in a slot: give a load of {most:.10g} at most, or larger "
            "batches"
        )
        return replace(super()._loads(), ceiling=Ceiling(most * (1 + _SLACK), why))

    def _chain(self, spread_cap: int | None) -> SlottedChain:
        batches, chances = zip(*self._law(), strict=True)
        load = self._own_load()
        return SlottedChain(batches, tuple(p / load for p in chances))

    def _formulas(self) -> BatchMeasures:
        return BatchMeasures(self._chain(None))

    def _shape(self) -> SeriesTraits:
        return SeriesTraits(
            stride=2
        )  # a batch may only replace what is served, which makes plateaus
