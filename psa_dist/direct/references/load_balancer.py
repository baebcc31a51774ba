"""Hosts behind a load balancer, each told apart.

The phase has the turn, and how many requests are in each stage of service at each host. The turn
says which host is next in a round, and which state the arrivals are in.
The laws of the times come from following one tagged request until it leaves.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache, cached_property
from itertools import combinations, product
from math import isclose, sqrt
from operator import index
from typing import Any

import numpy as np

from psa_dist.direct.chain import Lengths, Moves, ReferenceChain, changed, placed
from psa_dist.direct.measures import Measures, delay_measures, little_measures
from psa_dist.direct.refine import TooLarge, too_many_queues
from psa_dist.direct.solved import StationaryLaw
from psa_dist.direct.tagged import NEGLECTED, Steps, lifetime
from psa_dist.measures.uniformization import Lifetime
from psa_dist.systems.phase_type import fit
from psa_dist.systems.pool import Host, Pool
from psa_dist.systems.routing import RANDOM, Least, RoundRobin, Weighted

_MAX_HOSTS, _MAX_ENDLESS_HOSTS, _MAX_SAMPLES = 8, 4, 5000
Turn = tuple[int, int]
Stages = tuple[int, ...]  # How many requests of a host are in each.


def chain(pool: Pool, load: float) -> ReferenceChain:
    most = _MAX_HOSTS if pool.room else _MAX_ENDLESS_HOSTS
    if pool.count > most:
        raise too_many_queues(pool.count, most)
    if pool.scv == 0:
        raise TooLarge("a constant service time cannot be solved directly; use a simulation")
    system = _System(pool, load)
    start = system.state((0,) * len(system.hosts), (0, 0), system.idle)
    first = max(3, sum(system.workers))
    return ReferenceChain(
        start, system.moves, lambda s: _Solution(system, s).measures(), first, system.workers
    )


def common_queue(pool: Pool, load: float) -> ReferenceChain:
    """Equal servers with one line are the workers of a single host."""
    host = Host(pool.kinds[0].rate, pool.count, pool.capacity)
    found = chain(replace(pool, classes=((host, 1),), routing=RANDOM, capacity=None), load)

    def measures(solved: StationaryLaw) -> Measures:
        of_host = found.measures(solved)

        def as_all(name: str) -> Callable[[int], float]:
            return lambda j: of_host.value(name)

        table = of_host.table | {
            f"{name}:j": as_all(name) for name in ("mean_wait", "mean_sojourn")
        }
        table |= {"utilization:j": as_all("utilization:1"), "p_join:j": lambda j: 1 / pool.count}
        return replace(of_host, classes=pool.members(), table=table)

    return replace(found, measures=measures)


class _System:
    def __init__(self, pool: Pool, load: float) -> None:
        self.rates, self.hosts = pool.each("rate").tolist(), range(pool.count)
        self.workers, self.buffers = pool.each("workers").tolist(), pool.buffers
        self.speeds = [rate * c for rate, c in zip(self.rates, self.workers, strict=True)]
        self.arriving = [load * sum(self.speeds) * rate for rate in pool.arrivals.rates]
        self.switching, self.rule = pool.arrivals.switches().sum(axis=1).tolist(), pool.routing
        self.is_sharing, self.takes_turns = pool.is_sharing, isinstance(self.rule, RoundRobin)
        self.transfer = pool.transfer
        self.law = fit(1.0, pool.scv)
        self.idle = ((0,) * len(self.law),) * len(self.hosts)
        self.samples: list[tuple[int, ...]] = [tuple(self.hosts)]
        if isinstance(self.rule, Least) and (size := self.rule.sample):
            if not self.rule.replacement:
                self.samples = list(combinations(self.hosts, size))
            elif len(self.hosts) ** size <= _MAX_SAMPLES:
                self.samples = list(product(self.hosts, repeat=size))
            else:
                raise TooLarge("there are too many choices to solve directly; use a simulation")
        self.chances, self.transfers = cache(self._chances), cache(self._transfers)

    def state(
        self, lengths: Lengths, turn: Turn, stages: tuple[Stages, ...]
    ) -> tuple[Lengths, Any]:
        """The lengths say all about a single stage."""
        return lengths, (turn, stages if len(self.law) > 1 else None)

    def stages(self, lengths: Lengths, phase: Any) -> tuple[Stages, ...]:
        most = lengths if self.is_sharing else self.workers
        return phase[1] or tuple((min(n, c),) for n, c in zip(lengths, most, strict=True))

    def _chances(self, lengths: Lengths, turn: Turn) -> list[float]:
        if isinstance(self.rule, Weighted):
            weights = self.rule.weight.table(np.bincount(lengths)[None])[0, list(lengths)]
            return list(weights / weights.sum())
        if not isinstance(self.rule, Least):
            return [float(j == turn[0]) for j in self.hosts]
        keys: Any = lengths
        if self.rule.key.only_busy:
            keys = [n > 0 for n in lengths]
        elif self.rule.key.per_speed:
            keys = [(n + 1) / speed for n, speed in zip(lengths, self.speeds, strict=True)]
        chances = [0.0] * len(lengths)
        for sample in self.samples:
            least = min(keys[j] for j in sample)
            best = [j for j in sample if isclose(keys[j], least, rel_tol=1e-12)]
            for j in best:
                chances[j] += 1 / (len(best) * len(self.samples))
        return chances

    def _transfers(self, lengths: Lengths) -> list[tuple[int, int, float]]:
        """The hosts that a request may leave and join, and the rate."""
        if self.transfer is None:
            return []
        rates = self.transfer.rate.table(np.bincount(lengths)[None], self.workers[0])[0]
        pairs = product(enumerate(lengths), repeat=2)
        return [(j, k, rates[n, m]) for (j, n), (k, m) in pairs if rates[n, m]]

    def begun(self, stages: Stages, begins: bool) -> list[tuple[Stages, float]]:
        return [(changed(stages, k, 1), p) for k, p in self.law.starts] if begins else [(stages, 1)]

    def pace(self, j: int, length: int) -> float:
        """At which each request in service advances."""
        return self.rates[j] * (min(self.workers[j] / length, 1) if self.is_sharing else 1)

    def served(self, j: int, length: int, stages: Stages) -> Iterator[tuple[int, Stages, float]]:
        """A host's next length and stages."""
        has_line = length > self.workers[j] and not self.is_sharing
        for k, count in ((k, count) for k, count in enumerate(stages) if count):
            rest, pace = changed(stages, k, -1), count * self.pace(j, length)
            for later, rate in self.law.steps[k]:
                yield length, changed(rest, later, 1), pace * rate
            for after, chance in self.begun(rest, has_line):
                yield length - 1, after, pace * self.law.exits[k] * chance

    def following(self, turn: Turn) -> Turn:
        """After an arrival."""
        return (turn[0] + 1) % len(self.hosts) if self.takes_turns else 0, turn[1]

    def events(self, lengths: Lengths, turn: Turn, stages: Any) -> Iterator[tuple[Any, float]]:
        following, (host, spell) = self.following(turn), turn
        if self.switching[spell]:
            yield (lengths, (host, (spell + 1) % len(self.arriving)), stages), self.switching[spell]
        for j, (n, chance) in enumerate(zip(lengths, self.chances(lengths, turn), strict=True)):
            for length, own, rate in self.served(j, n, stages[j]):
                yield (placed(lengths, j, length), turn, placed(stages, j, own)), rate
            if chance and n != self.buffers[j]:
                for own, p in self.begun(stages[j], self.is_sharing or n < self.workers[j]):
                    after = changed(lengths, j, 1), following, placed(stages, j, own)
                    yield after, self.arriving[spell] * chance * p
            elif chance and following != turn:
                yield (lengths, following, stages), self.arriving[spell] * chance
        for j, k, rate in self.transfers(lengths):
            moved = changed(changed(lengths, j, -1), k, 1)
            for own, p in self.begun(stages[k], lengths[k] < self.workers[k]):
                yield (moved, turn, placed(stages, k, own)), rate * p

    def moves(self, lengths: Lengths, phase: Any) -> Moves:
        lengths = tuple(map(index, lengths))  # It fails for a traced length, so there is no tail.
        for after, rate in self.events(lengths, phase[0], self.stages(lengths, phase)):
            yield self.state(*after), rate


class _Solution:
    def __init__(self, system: _System, solved: StationaryLaw) -> None:
        self._system, self._solved = system, solved
        chances = np.array([system.chances(n, phase[0]) for n, phase in solved.states])
        is_full = solved.lengths == np.array([buffer or -1 for buffer in system.buffers])
        seen = solved.mass * [system.arriving[phase[0][1]] for _, phase in solved.states]
        self._lost = seen @ (chances * is_full).sum(axis=1) / seen.sum()
        self._joining = seen[:, None] * chances * ~is_full
        self._joining /= self._joining.sum()

    def measures(self) -> Measures:
        system, solved = self._system, self._solved
        working = np.minimum(solved.lengths, system.workers)
        busy, waiting = solved.mean(working), solved.mean(solved.lengths - working)
        wasted = np.minimum(solved.lengths.sum(axis=1), sum(system.workers)) - working.sum(axis=1)
        shares, services = self._joining.sum(axis=0), 1 / np.array(system.rates)
        service, square = shares @ services, (1 + system.law.variance) * shares @ services**2
        table = delay_measures("sojourn", lambda: self._time(True))
        table |= delay_measures("work", self._work)
        if not system.is_sharing:
            table["p_no_wait"] = lambda: self._joining[solved.lengths < system.workers].sum()
            table |= delay_measures("wait", lambda: self._time(False))
        # Little's law gives the means with far less work.
        table |= little_measures(solved.joint, busy / services, waiting, busy / system.workers) | {
            "p_blocked": lambda: self._lost,
            "mean_service": lambda: service,
            "sd_service": lambda: sqrt(square - service**2),
            "mean_wasted_servers": lambda: solved.mass @ wasted,
            "p_wasted_server": lambda: solved.mass @ (wasted > 0),
        }
        return Measures(
            solved.joint.classes,
            table,
            zeros=["p_abandon", *["p_blocked"] * (not any(system.buffers))],
            own_error=lambda name, value: NEGLECTED * ("_above:" in name),
        )

    def _work(self) -> Lifetime:
        """The time that one worker would take for all requests, if no more came."""
        system, solved = self._system, self._solved

        def remaining(lengths: Lengths, stages: tuple[Stages, ...]) -> Any:
            return (lengths, stages) if any(lengths) else None

        def steps(state: Any) -> Steps:
            lengths, stages = state
            j = next(j for j, length in enumerate(lengths) if length)
            # The order does not matter to the sum, so all begun requests advance in turn.
            pace = system.rates[j] / (system.pace(j, lengths[j]) * sum(stages[j]))
            for length, own, rate in system.served(j, lengths[j], stages[j]):
                after = (*stages[:j], own, *stages[j + 1 :])
                yield remaining(placed(lengths, j, length), after), rate * pace

        starts = [remaining(n, system.stages(n, phase)) for n, phase in solved.states]
        return lifetime(list(zip(starts, solved.mass, strict=True)), steps)

    def _time(self, is_served: bool) -> Lifetime:
        system, starts = self._system, []
        for row, j in np.argwhere(self._joining).tolist():
            (lengths, phase), chance = self._solved.states[row], self._joining[row, j]
            stages = system.stages(lengths, phase)
            may_move = system.transfer is not None and lengths[j] >= system.workers[j]
            if not system.is_sharing and not may_move:
                entries = self._queued(j, lengths[j], stages[j], is_served)
            elif (longer := changed(lengths, j, 1)) in self._known:
                turn = system.following(phase[0])
                entries = [((j, k, (longer, turn, stages)), p) for k, p in system.law.starts]
                if may_move:
                    entries = [((j, lengths[j], (longer, turn, stages)), 1.0)]
            else:  # Beyond the truncation, which turns it back.
                continue
            starts += [(state, chance * p) for state, p in entries]
        if system.is_sharing:
            return lifetime(starts, self._sharing)
        steps = self._in_order if system.transfer is None else self._among_transfers
        return lifetime(starts, lambda state: steps(state, is_served))

    @cached_property
    def _known(self) -> set[Lengths]:
        return {lengths for lengths, _ in self._solved.states}

    def _queued(self, j: int, ahead: int, stages: Any, is_served: bool) -> list[tuple[Any, float]]:
        """A request waits behind others, or is in a stage of its own service."""
        if ahead >= self._system.workers[j]:
            return [((j, ahead, stages), 1.0)]
        return [((j, k, None), p) for k, p in self._system.law.starts] if is_served else [(None, 1)]

    def _own(self, j: int, stage: int, pace: float, others: Any) -> Steps:
        yield from (((j, later, others), pace * r) for later, r in self._system.law.steps[stage])
        yield None, pace * self._system.law.exits[stage]

    def _in_order(self, state: Any, is_served: bool) -> Steps:
        j, place, stages = state
        if stages is None:
            yield from self._own(j, place, self._system.rates[j], None)
            return
        for ahead, after, rate in self._system.served(j, place, stages):
            yield from ((to, rate * p) for to, p in self._queued(j, ahead, after, is_served))

    def _among_transfers(self, state: Any, is_served: bool) -> Steps:
        """While the request waits, all hosts matter: it may be moved if it is last in its line."""
        j, ahead, system = state
        if system is None:
            yield from self._in_order(state, is_served)
            return
        before = system[0]
        for after, rate in self._system.events(*system):
            if after[0] not in self._known:
                continue
            host, place, rises = j, ahead, np.subtract(after[0], before)
            if rises[j] < 0 and rises.sum() < 0:
                place = ahead - 1
            elif rises[j] < 0 and ahead == before[j] - 1:
                host = int(rises.argmax())
                place = before[host]
            yield from ((to, rate * p) for to, p in self._queued(host, place, after, is_served))

    def _sharing(self, state: Any) -> Steps:
        """The lengths count the tagged request, and the stages do not."""
        j, stage, others = state
        yield from self._own(j, stage, self._system.pace(j, others[0][j]), others)
        for after, rate in self._system.events(*others):
            if after[0] in self._known:
                yield (j, stage, after), rate
