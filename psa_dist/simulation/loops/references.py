"""Loops for the models whose moves the direct solver's references state."""

from collections.abc import Sequence
from functools import partial

from psa_dist.direct.references import custom, shared_server, slotted
from psa_dist.simulation.loops.chain import ChainLoop
from psa_dist.simulation.loops.stations import StationMeasures
from psa_dist.simulation.loops.table import Moves, State, TabledChain
from psa_dist.systems.description import (
    CustomSystem,
    SharedServerSystem,
    SlottedSystem,
    SwitchSystem,
)


def reference_loop(
    system: CustomSystem | SharedServerSystem | SlottedSystem | SwitchSystem,
    load: float,
    names: Sequence[str],
    last_rule: int,
) -> ChainLoop:
    if isinstance(system, CustomSystem):
        own = [name for name in system.own_measures if name in names]
        measures = StationMeasures(system.each_servers, names, {k: system.probe(k) for k in own})
        return ChainLoop(partial(_custom, system, load, own), measures, last_rule)
    measures = StationMeasures([1] * len(system.buffers), names)
    if isinstance(system, SharedServerSystem):
        return ChainLoop(partial(_shared, system, load), measures)
    return ChainLoop(partial(_slotted, system, load), measures)


def _leaving(state: State, moves: Moves) -> list[float]:
    """The rate out of each queue, and then out of the system."""
    lengths = state[0]
    rates, total = [0.0] * (len(lengths) + 1), sum(lengths)
    for (after, _), rate in moves:
        if sum(after) <= total and after != lengths:
            rates[next(j for j, length in enumerate(after) if length < lengths[j])] += rate
            rates[-1] += rate * (sum(after) < total)
    return rates


def _custom(system: CustomSystem, load: float, own: list[str]) -> TabledChain:
    chain, has_phases = custom.chain(system, load), system.phases > 1
    servers, weights = system.each_servers, [system.own_measures[name] for name in own]

    def describe(state: State, moves: Moves) -> list[float]:
        values = [float(weight(*state[: 1 + has_phases])) for weight in weights]
        return [*map(min, state[0], servers), *_leaving(state, moves), *values]

    return TabledChain(chain.start, chain.moves, describe)


def _shared(system: SharedServerSystem, load: float) -> TabledChain:
    """A queue's share of the server counts as in service."""
    chain, rates = shared_server.chain(system, load), system.service_rates

    def describe(state: State, moves: Moves) -> list[float]:
        leaving = _leaving(state, moves)
        return [*(flow / rate for flow, rate in zip(leaving, rates, strict=False)), *leaving]

    return TabledChain(chain.start, chain.moves, describe)


def _slotted(system: SlottedSystem | SwitchSystem, load: float) -> TabledChain:
    chain = slotted.chain(system, load)

    def describe(state: State, _: Moves) -> list[float]:
        busy = [min(length, 1) for length in state[0]]
        return [*busy, *busy, sum(busy)]

    return TabledChain(chain.start, chain.moves, describe)
