"""Loops for the models whose moves the direct solver's references state."""

from collections.abc import Sequence
from functools import partial

from psa_dist.direct.fields import Spec, per_queue, service_rates
from psa_dist.direct.references import custom, shared_server, slotted
from psa_dist.simulation.loops.chain import ChainLoop
from psa_dist.simulation.loops.stations import StationMeasures
from psa_dist.simulation.loops.table import Moves, State, TabledChain

_SHARED = {
    "longest-queue": shared_server.longest_queue,
    "coupled-processors": shared_server.coupled_processors,
}
_SLOTTED = {"slotted": slotted.chain, "clocked-switch": slotted.clocked_switch}


def reference_loop(spec: Spec, load: float, names: Sequence[str], last_rule: int) -> ChainLoop:
    if spec["kind"] == "custom":
        servers = per_queue(spec, "servers", spec["queues"], 1)
        own = [name for name in spec.get("own_measures") or () if name in names]
        system = partial(_custom, spec, load, servers, own)
        return ChainLoop(system, StationMeasures(servers, names, own), last_rule)
    system = partial(_shared if spec["kind"] in _SHARED else _slotted, spec, load)
    return ChainLoop(system, StationMeasures([1] * len(system().start[0]), names))


def _leaving(state: State, moves: Moves) -> list[float]:
    """The rate out of each queue, and then out of the system."""
    lengths = state[0]
    rates, total = [0.0] * (len(lengths) + 1), sum(lengths)
    for (after, _), rate in moves:
        if sum(after) <= total and after != lengths:
            rates[next(j for j, length in enumerate(after) if length < lengths[j])] += rate
            rates[-1] += rate * (sum(after) < total)
    return rates


def _custom(spec: Spec, load: float, servers: list[int], own: list[str]) -> TabledChain:
    chain, has_phases = custom.chain(spec, load), (spec.get("phases") or 1) > 1
    weights = [spec["own_measures"][name] for name in own]

    def describe(state: State, moves: Moves) -> list[float]:
        values = [float(weight(*state[: 1 + has_phases])) for weight in weights]
        return [*map(min, state[0], servers), *_leaving(state, moves), *values]

    return TabledChain(chain.start, chain.moves, describe)


def _shared(spec: Spec, load: float) -> TabledChain:
    """A queue's share of the server counts as in service."""
    chain, rates = _SHARED[spec["kind"]](spec, load), service_rates(spec).tolist()

    def describe(state: State, moves: Moves) -> list[float]:
        leaving = _leaving(state, moves)
        return [*(flow / rate for flow, rate in zip(leaving, rates, strict=False)), *leaving]

    return TabledChain(chain.start, chain.moves, describe)


def _slotted(spec: Spec, load: float) -> TabledChain:
    chain = _SLOTTED[spec["kind"]](spec, load)

    def describe(state: State, _: Moves) -> list[float]:
        busy = [min(length, 1) for length in state[0]]
        return [*busy, *busy, sum(busy)]

    return TabledChain(chain.start, chain.moves, describe)
