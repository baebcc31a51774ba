"""A user's own `routing` and `transfer_rate`: their checks, and the loads that they can take."""

from collections.abc import Sequence
from functools import lru_cache
from math import inf
from typing import Annotated, Any

import numpy as np
from pydantic import PlainSerializer, PlainValidator

from psa_dist.errors import InputError, suggest
from psa_dist.systems.count_calls import PADDING, ROUTING, TRANSFER, counts_of, trimmed
from psa_dist.systems.counts import CountFunction, shown
from psa_dist.systems.loads import Ceiling, Loads
from psa_dist.systems.long_hosts import unstable_load
from psa_dist.systems.pool import Host, Pool
from psa_dist.systems.routing import RULES, SPELLINGS, TIE, Weighted
from psa_dist.systems.sample_states import short_lengths
from psa_dist.text.digits import rounded_down
from psa_dist.text.names import choice_named


def _routing(given: Any) -> str | CountFunction:
    if function := CountFunction.of(ROUTING, given):
        return function
    if (word := choice_named(str(given), [*RULES, *SPELLINGS])) is None:
        raise ValueError(suggest(str(given).lower(), [*RULES, *SPELLINGS]))
    return SPELLINGS.get(word, word)


def _transfer_rate(given: Any) -> CountFunction | None:
    if given is None or (function := CountFunction.of(TRANSFER, given)):
        return None if given is None else function
    raise ValueError("give a Python function of (counts, i, j)")


_AS_NAME = PlainSerializer(lambda value: value and str(value), when_used="json")
RoutingField = Annotated[Any, PlainValidator(_routing), _AS_NAME]  # a name or a CountFunction
TransferField = Annotated[Any, PlainValidator(_transfer_rate), _AS_NAME]


def check(functions: Sequence[CountFunction], pool: Pool) -> None:
    for function in functions:
        if len(pool.kinds) > 1:
            raise InputError(
                f"a function for {function.field} needs identical hosts: give all the same "
                "service rate, servers and buffers"
            )
        if function.field == TRANSFER and pool.is_sharing:
            raise InputError(
                "transfer_rate moves requests that wait in a line, and discipline is 'sharing': "
                "leave out one of them"
            )
        _try_out(function, pool.kinds[0], pool.count)


@lru_cache(maxsize=64)
def _try_out(function: CountFunction, host: Host, hosts: int) -> None:
    """Try it on a few states, so that a mistake shows at once. The methods check all they meet."""
    if function.frozen is None:
        return
    counts = counts_of(np.minimum(short_lengths(hosts), host.buffer or inf).astype(int))
    cells, values = function.checked(counts, host.workers)
    for (row, *lengths), value in zip(cells.tolist(), values, strict=True):
        with np.errstate(all="ignore"):
            other = function.value(trimmed(counts[row]), tuple(lengths), 2 * PADDING + 1)
        if not abs(other - value) <= 1e-12 * value:
            raise InputError(
                f"{function.field} gave both {value:g} and {other:g} in the state "
                f"{shown(counts[row])}: let it depend on the counts alone, and not on chance, on "
                "earlier calls or on len(counts)"
            )


def own_loads(pool: Pool) -> Loads:
    """For a user's routing to hosts without buffers."""
    assert isinstance(pool.routing, Weighted)
    if pool.routing.safe_load == 1:
        return Loads(1.0, pool.speed)
    most = 1.0 if pool.routing.weight.frozen is None else min(unstable_load(pool), 1.0)
    why = "is not stable, as all hosts together are too slow: give a load below 1"
    if most < 1 - TIE:
        why = (
            "is not stable, as the routing sends a very long queue more than it can serve: give a "
            f"load below {rounded_down(most, 4)}, or buffers"
        )
    return Loads(None, pool.speed, None, Ceiling(most, why), "use method='simulation'")
