"""Ever larger sets of lumped states, each grown along the largest flows out of the one before.

The set holds each of its states also with one request fewer at a longest host. A departure that
would leave the set leads there instead, so the hosts keep their speed, and all states lead back to
the empty one. Any other move out of the set is turned back.
"""

from collections.abc import Iterator
from math import inf, log

import numpy as np

from psa_dist.direct.clock import check_time
from psa_dist.direct.elimination import FLOOR, Rates, by_levels
from psa_dist.direct.lumped.measures import LumpedLaw
from psa_dist.direct.refine import Remainder, Stage
from psa_dist.direct.stationary import Stationary
from psa_dist.systems.generator import transitions
from psa_dist.systems.long_hosts import attracting_lengths, growth
from psa_dist.systems.pool import Pool
from psa_dist.systems.pool_states import PoolMoves
from psa_dist.systems.states import States

_GAIN = 30.0  # Each step aims to divide the flow out of the set by this,
_MOST_GROWTH = 3.0  # with at most this many times the states.
_LEAST_GAIN = 3.0  # A step that gains less is no stage: the measures would hardly move.
_FIRST_STATES, _FIRST_FLOW = 40, 1e-3
_CELLS_PER_STATE = 40  # Bounds the rows of lengths.
_UNDERFLOW = 1e-250
_PROBED, _OFTEN = 200, 1e-4  # States, and the chance from which a length counts as reached.
# Empirical, for the forecast: the states of its pilot, the least power of the states with which the
# flux falls, the flux beyond which the pilot has not met the bulk, and the seconds for a state.
_PILOT, _LEAST_POWER, _MOST_SHARE, _PER_STATE = 1000, 1.3, 0.05, 6e-5
_MOST_FORECAST_HOSTS, _MOST_OFFERED = 200, 60


class LumpedGrowth:
    """The arrays go by the numbers of `_states`, which also has those just outside the set."""

    def __init__(self, pool: Pool, load: float, max_states: int) -> None:
        self._pool, self._load = pool, load
        self._room = min(max_states, _CELLS_PER_STATE * max_states // pool.count)
        self._states = States.of(np.zeros((1, pool.count), np.int32))
        self._inside, self._mass = np.zeros(1, bool), np.ones(1)
        self._below = np.zeros(1, np.int32)  # the state with one request fewer at a longest host
        self._moves: list[Rates] = []
        self._include(np.zeros(1, np.int32))

    def stages(self, tolerance: float) -> Iterator[Stage]:
        last = inf
        for stage in self._steps(tolerance):
            if not stage.flux or self._is_full or stage.flux * _LEAST_GAIN < last:
                yield stage
                last = stage.flux

    def forecast(self, rtol: float) -> float:
        """The seconds that `stages` will take, from the first few steps. Use one or the other."""
        pool, points = self._pool, []
        if pool.count > _MOST_FORECAST_HOSTS or min(self._load, 1) * pool.workers > _MOST_OFFERED:
            return inf
        for stage in self._steps(1e-3):
            points.append((states := float(self._inside.sum()), stage.flux))
            if stage.flux < rtol or states > _PILOT:
                break
        if stage.flux >= rtol:
            if len(points) < 2 or stage.flux * stage.error_per_flux > _MOST_SHARE:
                return inf
            power = log(points[-2][1] / stage.flux) / log(states / points[-2][0])
            states *= 2 * (stage.flux / rtol) ** (1 / max(power, _LEAST_POWER))
        return 0.05 + _PER_STATE * states * (1 + pool.count / 50) if states < self._room else inf

    @property
    def _is_full(self) -> bool:
        return bool(self._inside.sum() > 0.9 * self._room)

    def _steps(self, tolerance: float) -> Iterator[Stage]:
        self._grow(self._moves[0], _FIRST_FLOW * min(self._load, 1.0) ** 2, _FIRST_STATES)
        flux = inf
        while True:
            stage, cut = self._solve(max(tolerance, min(flux * 1e-5, 1e-4)))
            yield stage
            flux, size = stage.flux, int(self._inside.sum())
            if not flux or self._is_full:
                return
            self._grow(cut, self._threshold(cut), min(_MOST_GROWTH * size, self._room) - size)

    def _threshold(self, cut: Rates) -> float:
        """The inflow below which the states outside get little of the flow out of the set."""
        inflows = np.sort(np.bincount(cut.target, self._mass[cut.source] * cut.rate))
        return float(inflows[np.searchsorted(inflows.cumsum(), inflows.sum() / _GAIN)]) / 3

    def _grow(self, cut: Rates, threshold: float, most: float) -> None:
        """Layer by layer. A new state's mass is guessed from its inflow, to find the next layer."""
        inflow, flows = np.zeros(0), self._mass[cut.source] * cut.rate
        while most >= 1:
            check_time()
            inflow = np.pad(inflow, (0, len(self._states) - len(inflow)))
            inflow += np.bincount(cut.target, flows, len(inflow))
            new = np.flatnonzero((inflow >= threshold) & (inflow > 0) & ~self._inside)
            if not len(new):
                return
            before = int(self._inside.sum())
            cut = self._include(new[np.argsort(-inflow[new], kind="stable")[: int(most)]])
            most -= self._inside.sum() - before
            # Along a line of arrivals, a mass is the inflow over the rate of going back.
            totals = self._states.lengths.sum(axis=1)
            rises = totals[cut.target] > totals[cut.source]
            up, down = (np.bincount(cut.source, cut.rate * is_so) for is_so in (rises, ~rises))
            entering = np.pad(inflow, (0, len(totals) - len(inflow)))[cut.source]
            up, down = up[cut.source], down[cut.source]
            self._mass[cut.source] = entering / (up + down) + FLOOR
            flows = entering * cut.rate / np.where(rises, np.maximum(up, down), up + down)

    def _include(self, numbers: np.ndarray) -> Rates:
        """Add these states, and a way down from each. Returns the moves out of all that it adds."""
        states, added = self._states, []
        while len(numbers := np.unique(numbers[~self._inside[numbers]])):
            self._inside[numbers] = True
            added.append(numbers)
            rows = states.lengths[numbers]
            last_longest = rows.shape[1] - 1 - rows[:, ::-1].argmax(axis=1)
            rows[np.arange(len(rows)), last_longest] -= rows.any(axis=1)
            below = states.add(rows, 0)
            self._extend()
            self._below[numbers], numbers = below, below
        found = transitions(PoolMoves(self._pool), states, np.concatenate(added).astype(np.int32))
        self._extend()
        rates = found.rates * np.where(found.scales, self._load, 1.0)
        self._moves.append(Rates(found.sources, found.targets, rates, len(states)))
        return self._moves[-1]

    def _extend(self) -> None:
        more = (0, len(self._states) - len(self._inside))
        self._inside, self._mass = np.pad(self._inside, more), np.pad(self._mass, more)
        self._below = np.pad(self._below, more)

    def _solve(self, tolerance: float) -> tuple[Stage, Rates]:
        """Also returns the moves that were turned back."""
        source, target, rate = (
            np.concatenate(each) for each in [*zip(*self._moves, strict=True)][:3]
        )
        self._moves = [moves := Rates(source, target, rate, len(self._states))]
        totals, inside = self._states.lengths.sum(axis=1), np.flatnonzero(self._inside)
        kept = inside[np.argsort(totals[inside], kind="stable")]
        lengths, rates = self._states.lengths[kept], [host.rate for host in self._pool.kinds]
        leaves, departs = ~self._inside[target], totals[target] < totals[source]
        within = moves._replace(target=np.where(leaves & departs, self._below[source], target))
        chain = _LumpedChain(
            within.among(kept), lengths, max(rates) / min(rates), np.zeros(len(kept), bool)
        )
        mass, noise = chain.solve(tolerance, lambda: self._mass[kept])
        self._mass[kept] = mass
        flows = self._mass[source] * rate
        throughput = flows[departs].sum()
        # A request that is turned back would have stayed the longer, the more there are.
        share = flows[leaves].sum() / (throughput + FLOOR)
        longest = self._states.lengths[target[leaves]].max(axis=1, initial=0).astype(float)
        weight = (flows[leaves] @ longest**2 + FLOOR) / (flows[leaves].sum() + FLOOR)
        flux = share * weight if share > _UNDERFLOW else 0.0
        stage = Stage(LumpedLaw(self._pool, lengths, mass).measures(), flux, noise, 1 / weight)
        if flux and self._may_hide_a_bulk(lengths, mass):
            stage.remainder = lambda: Remainder(inf, inf, inf)
        return stage, Rates(source[leaves], target[leaves], rate[leaves], moves.size)

    def _may_hide_a_bulk(self, lengths: np.ndarray, mass: np.ndarray) -> bool:
        """Whether a user's rule would let hosts grow at a length that the set hardly reaches."""
        picked = lengths[np.searchsorted(mass.cumsum(), (np.arange(_PROBED) + 0.5) / _PROBED)]
        picked = np.random.default_rng(0).permuted(picked, axis=1)
        for top in attracting_lengths(self._pool, self._load):
            if mass[lengths[:, 0] >= top].sum() < _OFTEN:
                gains, losses = growth(self._pool, picked, top)
                if (self._load * gains.sum(axis=0) >= losses.sum(axis=0)).any():
                    return True
        return False


class _LumpedChain(Stationary):
    """Sorted lengths cut a chain no better than its totals do, so dissection is not tried."""

    def _dissect(self, states: np.ndarray) -> list[np.ndarray]:
        return by_levels(states, self.totals)
