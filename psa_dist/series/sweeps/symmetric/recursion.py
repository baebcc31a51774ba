"""The recursion for identical hosts, as the engine sees it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from psa_dist.series.kernels.formats import LANES
from psa_dist.series.kernels.multiword import Array, add_vectors
from psa_dist.series.kernels.symmetric.layout import TileRates
from psa_dist.series.lattice.host_counts import HostCounts
from psa_dist.series.lattice.pieces import Pieces, pieces_of
from psa_dist.series.sweeps.recursion import MAGNITUDE, MASS, Footprint, SweepSettings
from psa_dist.series.sweeps.symmetric.features import Weights, tallies_for
from psa_dist.series.sweeps.symmetric.own_rates import OwnRule
from psa_dist.series.sweeps.symmetric.shard import SymmetricShard

# The rates of a user's rule are kept for this many of the first states, which are swept most often.
_KEPT_STATES = 1 << 24
_SENT_SHARE = 0.35  # of u, which is on its way to other workers or waits for them
# Measured on one core: docs/performance.md.
_SECONDS_PER_LEVEL = {1: 0.9e-9, 2: 1.7e-9, 3: 3.5e-9, 4: 6e-9}  # for a state
_FEATURE_LEVELS = 0.25  # a feature costs this share of a level
_SECONDS_PER_STEP = 3e-4
_BUILD_SECONDS_PER_LEVEL, _BUILD_SECONDS_PER_PIECE = 0.5e-9, 2e-3
_SECONDS_PER_TRANSFER = 10e-9
_SECONDS_PER_RATE = {True: 50e-9, False: 3e-6}  # by whether the rule is compiled


@dataclass(frozen=True)
class SymmetricRecursion:
    """With a user's rule, the rates give only the hosts and their service."""

    lattice: HostCounts
    rates: TileRates
    weights: Weights
    settings: SweepSettings
    rule: OwnRule | None = None

    @property
    def _pieces(self) -> Pieces:
        return pieces_of(self.lattice, self.settings.shard_states)

    def states(self, m: int) -> int:
        return self.lattice.size(m)

    def live(self, m: int) -> list[int]:
        return list(range(self._pieces.shards_through(m)))

    def length(self, shard: int, m: int) -> int:
        pieces = self._pieces.of_shard(shard)
        return pieces[min(max(m - pieces[0].stretch.total, 0), len(pieces) - 1)].stop

    def position(self, shard: int) -> float:
        """The share of its total's states that come before it, which a move about keeps.

        So every worker has its part of each total, and stays as busy as the others while the
        lattice grows.
        """
        piece = self._pieces.of_shard(shard)[-1]
        states = self._pieces.of_total(piece.stretch.total)[-1].ranks.stop
        return (piece.ranks.start + piece.ranks.stop) / (2 * states)

    def _keeps_rates(self, shard: int) -> bool:
        total = self._pieces.of_shard(shard)[0].stretch.total
        return self.rule is None or not self.rule.is_compiled or self.states(total) <= _KEPT_STATES

    def _moves(self, shard: int) -> tuple[float, float]:
        """About how many arrivals and transfers of a user's rule lead out of each state."""
        if self.rule is None:
            return 0.0, 0.0
        total, lattice = self._pieces.of_shard(shard)[-1].stretch.total, self.lattice
        lengths = min(0.7 * lattice.cap + 1, 0.7 * lattice.hosts, 1 + 0.8 * total**0.5)
        return lengths, self.rule.has_transfers * lengths**2 / 4

    def footprint(self, shard: int, order: int) -> Footprint:
        states, number = self._pieces.of_shard(shard)[-1].stop, 8 * self.settings.words
        width, (arrivals, transfers) = self.lattice.cap + 1, self._moves(shard)
        tables, building = states * (width / LANES + 0.5), 2.0 * states
        listed = states * (8 * arrivals + number + 16 * transfers) * (self.rule is not None)
        listing = 2 * listed + states * width * 60 * (self.rule is not None)
        c = number * self.length(shard, order) * (self.settings.gain != 1)
        halo = int(c + _SENT_SHARE * number * self.length(shard, order))
        if self._keeps_rates(shard):
            return Footprint(int(tables + listed), int(building + listing), 0, halo)
        return Footprint(int(tables), int(building), int(listed + listing), halo)

    @cached_property
    def _seconds_per_state(self) -> float:
        totals, cap = np.array([self.lattice.last_total // 2]), self.lattice.cap
        features = len(tallies_for(self.settings.sums, self.weights, totals, cap).features)
        return _SECONDS_PER_LEVEL[self.settings.words] * (cap + 1 + _FEATURE_LEVELS * features)

    def _listing_seconds(self, shard: int) -> float:
        if self.rule is None:
            return 0.0
        calls, states = sum(self._moves(shard)), self._pieces.of_shard(shard)[-1].stop
        return states * calls * _SECONDS_PER_RATE[self.rule.is_compiled]

    def seconds(self, shard: int, m: int) -> float:
        transfers = self._moves(shard)[1] * _SECONDS_PER_TRANSFER * self.settings.words / 2
        listing = 0.0 if self._keeps_rates(shard) else self._listing_seconds(shard)
        sweeping = self.length(shard, m) * (self._seconds_per_state + transfers)
        return _SECONDS_PER_STEP + sweeping + listing

    def build_seconds(self, shard: int, order: int) -> float:
        pieces = self._pieces.of_shard(shard)
        seconds = _BUILD_SECONDS_PER_LEVEL * self.lattice.cap * pieces[-1].stop
        listing = self._listing_seconds(shard) if self._keeps_rates(shard) else 0.0
        return seconds + _BUILD_SECONDS_PER_PIECE * len(pieces) ** 0.5 + listing

    def build_key(self, shard: int, order: int) -> int:
        return 0

    def build(self, shard: int, order: int) -> SymmetricShard:
        parts = self.settings, self.rates, self.weights, self.rule
        return SymmetricShard(self.lattice, shard, *parts, self._keeps_rates(shard))

    def compile(self) -> None:
        tiny = replace(self.settings, sums=(MASS, MAGNITUDE), shard_states=64)
        rates, rule = self.rates._replace(hosts=2.0), self.rule and _Levelling()
        small = SymmetricRecursion(HostCounts(2, 2), rates, self.weights, tiny, rule)
        step = small.build(0, 0).step(0, np.zeros((tiny.words, 0)), {}, {}, overwrite=True)
        add_vectors(step.sums, step.sums)


class _Levelling:
    """A rule that takes the kernels for users' rules through the compiler."""

    has_transfers = is_compiled = True

    def arrivals(self, counts: Array) -> Array:
        return counts.astype(np.float64)

    def transfers(self, counts: Array) -> tuple[Array, Array]:
        return np.zeros((0, 3), np.int64), np.zeros(0)
