"""The states that a transient law has reached, with the generator's rows for them."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from psa_dist.errors import InputError
from psa_dist.systems.chain import Chain, Lengths
from psa_dist.systems.generator import Transitions, blocks, transitions
from psa_dist.systems.states import Numbers, States

Array = NDArray[Any]
# From the lengths before and after some arrivals: a number of 0 or more for what each one found.
Labeller = Callable[[Lengths, Lengths], Array]

FRONTIER, WANTED = -1, -2  # in place of the degree of a state whose moves are not known yet
_FEW_PHASES = 16
_LEAST_MARGIN = 24  # customers by which a region grows at once, where its states can be foreseen


class Columns:
    """Arrays of one length, which can grow. They are longer than `count`, with zeros to spare."""

    def __init__(self, **types: Any) -> None:
        self.count, self.arrays = 0, {name: np.zeros(0, kind) for name, kind in types.items()}

    def __getitem__(self, name: str) -> Array:
        return self.arrays[name][: self.count]

    @property
    def nbytes(self) -> int:
        return sum(array.nbytes for array in self.arrays.values())

    def extend(self, count: int, **values: Any) -> None:
        first, self.count = self.count, self.count + count
        for name, array in self.arrays.items():
            if len(array) < self.count:
                self.arrays[name] = np.zeros(self.count + first // 2, array.dtype)
                self.arrays[name][:first] = array[:first]
            if name in values:
                self.arrays[name][first : self.count] = values[name]

    def keep(self, which: Array) -> None:
        self.arrays = {name: array[which] for name, array in self.arrays.items()}
        self.count = len(which)


class TransientRegion:
    """A state is either explored, or on the frontier: one move from an explored state.

    `of_states` and `of_moves` also hold the solver's own vectors, so that they stay in step. The
    moves of state i are `degree[i]` neighbours from `first[i]` on. Its level stands for its total
    length, and for its phase if there are few. Its unevenness is its sum of squared deviations.
    """

    def __init__(self, chain: Chain, states: States, labeller: Labeller | None) -> None:
        self.chain, self.states, self._labeller = chain, states, labeller
        vectors = ("law", "mean", "now", "next", "end", "span_mean")
        floats = dict.fromkeys((*vectors, "stay", "exit0", "exit1", "unevenness"), float)
        self.of_states = Columns(level=np.uint32, first=np.uint32, degree=np.int32, **floats)
        self.of_moves = Columns(
            target=np.uint32, rate=float, scales=bool, label=np.int32, chance=float
        )
        # The arrivals that have a label, once more by themselves.
        self.arrivals = Columns(source=np.int32, label=np.int32, rate=float)
        self.explored, self.top_level, self._sorted = 0, 0, 0
        self._per_total = chain.phases if chain.phases <= _FEW_PHASES else 1
        self._adopt_new_states()

    def __len__(self) -> int:
        return self.of_states.count

    @property
    def nbytes(self) -> int:
        parts = (self.states, self.of_states, self.of_moves, self.arrivals)
        return sum(part.nbytes for part in parts)

    def lifted(self) -> Numbers:
        """Frontier states like the highest explored ones, with more customers in every queue.

        A backlog that builds up reaches them soon, and one level at a time would be slow.
        """
        own, queues = self.of_states, self.states.lengths.shape[1]
        is_high = own["level"] >= max(self.top_level - queues * self._per_total, 0)
        high = np.flatnonzero(is_high & (own["degree"] != FRONTIER))
        lengths, phases = self.states.lengths[high], self.states.phases[high]
        lifts = range(1, _LEAST_MARGIN // queues + 2)
        added = np.concatenate([self.states.add(lengths + lift, phases) for lift in lifts])
        self._adopt_new_states()
        return np.asarray(added[own["degree"][added] == FRONTIER])

    def explore(self, numbers: Numbers) -> Numbers:
        """Find the moves of these frontier states. Returns all the states that were explored."""
        if self.states.lengths.shape[1] == 1:
            numbers = self._with_margin(numbers)
        found = transitions(self.chain, self.states, numbers)
        found = found.take(np.argsort(found.sources, kind="stable"))
        self._adopt_new_states()
        numbers, own = np.sort(numbers), self.of_states
        place = np.searchsorted(numbers, found.sources)
        own["degree"][numbers] = degrees = np.bincount(place, minlength=len(numbers))
        own["first"][numbers] = self.of_moves.count + np.cumsum(degrees) - degrees
        for name, which in (("exit0", ~found.scales), ("exit1", found.scales)):
            own[name][numbers] = np.bincount(place, found.rates * which, len(numbers))
        moves = {"target": found.targets, "rate": found.rates, "scales": found.scales}
        self.of_moves.extend(len(place), **moves, label=self._label(found))
        self.explored += len(numbers)
        return numbers

    def _with_margin(self, numbers: Numbers) -> Numbers:
        """A single queue's frontier is two states, so one move at a time would be slow."""
        lengths, margin = self.states.lengths[numbers], _LEAST_MARGIN + self.explored // 16
        near = np.arange(max(lengths.min() - margin, 0), lengths.max() + margin)[:, None]
        near = near[self.chain.lattice.ranks(near.astype(np.int32)) >= 0]
        phases = np.unique(self.states.phases[numbers])
        added = self.states.add(near.repeat(len(phases), axis=0), np.tile(phases, len(near)))
        self._adopt_new_states()
        return np.union1d(numbers, added[self.of_states["degree"][added] < 0]).astype(np.int32)

    def _adopt_new_states(self) -> None:
        lengths = self.states.lengths[len(self) :].astype(float)
        totals, phases = np.einsum("ij->i", lengths), self.states.phases[len(self) :]
        squares = np.einsum("ij,ij->i", lengths, lengths) - totals**2 / lengths.shape[1]
        levels = totals * self._per_total + phases % self._per_total
        self.of_states.extend(len(levels), level=levels, degree=FRONTIER, unevenness=squares)
        self.top_level = max(self.top_level, int(levels.max(initial=0)))

    def _label(self, found: Transitions) -> Array:
        labels, levels = np.full(len(found.rates), -1), self.of_states["level"]
        if self._labeller:
            each = self._per_total
            joins = levels[found.targets] // each > levels[found.sources] // each
            sources, lengths = found.sources[joins], self.states.lengths
            labels[joins] = own = self._labeller(lengths[sources], lengths[found.targets[joins]])
            self.arrivals.extend(len(own), source=sources, label=own, rate=found.rates[joins])
        return labels

    def tidy(self) -> None:
        """Forget the states that the law has left, and sort the others by level for the cache."""
        own, held = self.of_states, self.of_states["law"] > 0
        if held.sum() > 0.6 * self.explored and self.explored < 1.2 * self._sorted:
            return
        degrees = np.where(held, own["degree"], FRONTIER)
        is_kept = held.copy()
        is_kept[self.of_moves["target"][ranges(own["first"][held], degrees[held])]] = True
        kept = np.flatnonzero(is_kept)
        kept = kept[np.lexsort((own["law"][kept], degrees[kept], own["level"][kept]))]
        renumbered = np.zeros(len(self), np.uint32)
        renumbered[kept] = np.arange(len(kept))

        counts = np.maximum(degrees[kept], 0)
        self.of_moves.keep(ranges(own["first"][kept], counts))
        self.of_moves["target"][:] = renumbered[self.of_moves["target"]]
        self.arrivals.keep(np.flatnonzero(held[self.arrivals["source"]]))
        self.arrivals["source"][:] = renumbered[self.arrivals["source"]]
        own["exit0"][~held] = own["exit1"][~held] = 0
        own.keep(kept)
        own["degree"][:], own["first"][:] = degrees[kept], np.cumsum(counts) - counts
        self.states, self.top_level = self.states.take(kept), int(own["level"].max())
        self.explored = self._sorted = int(held.sum())

    def check_traps(self) -> None:
        """A custom model's chain gives no moves to a state where the user's functions fail."""
        own = self.of_states
        if fault := getattr(self.chain, "fault", None):
            for state in np.flatnonzero((own["degree"] == 0) & (own["mean"] > 0)).tolist():
                lengths, phase = self.states.lengths[state], int(self.states.phases[state])
                if why := fault(tuple(lengths.tolist()), phase):
                    raise InputError(why)


def weights_of(
    chain: Chain, states: States, names: Iterable[str], numbers: Numbers
) -> dict[str, Array]:
    """The chain's weights of these states, which must be in rising order."""
    found = {name: np.zeros(len(numbers)) for name in names}
    for block, lengths, phase in blocks(states, numbers) if found else ():
        weight, places = chain.weights(lengths, phase), np.searchsorted(numbers, block)
        for name, column in found.items():
            column[places] = weight(name)
    return found


def ranges(firsts: Array, counts: Array) -> Array:
    """The indices of several ranges, one after the other."""
    starts = np.cumsum(counts) - counts
    return np.repeat(firsts.astype(np.int64) - starts, counts) + np.arange(counts.sum())
