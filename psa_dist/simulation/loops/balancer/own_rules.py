"""A user's routing and transfers, as the kernels of both loops need them."""

import numpy as np

from psa_dist.errors import InputError
from psa_dist.simulation.loop import MOST_CUSTOMERS, Tally
from psa_dist.systems.count_calls import WIDEST
from psa_dist.systems.counts import CountFunction, shown
from psa_dist.systems.long_hosts import attracting_lengths, growth
from psa_dist.systems.pool import Pool
from psa_dist.systems.routing import Weighted

_ROOM = 1001  # For hosts, and one more.
_LENGTHS = 2 * MOST_CUSTOMERS  # A loop may pass the most customers before it stops.
KNOWN = 2**16  # States whose transfer rates are kept. A power of two.
_CALL_SECONDS, _PYTHON_CALL_SECONDS = 6e-9, 1e-6  # Nominal.
_USUAL_LEVELS = 5  # The distinct lengths in a state.
_PROBED, _OFTEN = 4, 20  # States of a replication's stretch, and sightings of a length.

# `ranked` lists the hosts, longest first, and `places` has each host's place in it. The hosts of
# length n begin at `above[n]`, the number that are longer. `weight`, `rate` and `counts_at` are
# addresses. `moving` is the rate of all transfers in the present state. It is kept in
# `known_rates`, beside a `hash` of the counts, since most states come again and again.
_LEVELS = np.dtype(
    [
        *((name, np.int64) for name in ("weight", "rate", "counts_at", "hosts", "workers")),
        ("has_failed", np.int64),
        ("moving", np.float64),
        ("hash", np.uint64),
        ("known_hashes", np.uint64, KNOWN),
        ("known_rates", np.float64, KNOWN),
        *((name, np.int64, _ROOM) for name in ("lengths", "ranked", "places")),
        ("sums", np.float64, _ROOM),
        ("above", np.int64, _LENGTHS),
        ("counts", np.int64, _LENGTHS + WIDEST),
    ]
)


class OwnRules:
    """For a pool without any, it adds nothing to a loop."""

    def __init__(self, pool: Pool, load: float) -> None:
        self._pool, rule = pool, pool.routing
        self.weight = rule.weight if isinstance(rule, Weighted) else None
        self.rate = pool.transfer.rate if pool.transfer else None
        self._load, self._attracting = load, attracting_lengths(pool, load)

    @property
    def seconds(self) -> float:
        """Nominal, for one event. Weights are asked at arrivals, and rates in new states."""
        calls = [(self.weight, _USUAL_LEVELS / 2), (self.rate, _USUAL_LEVELS)]
        return sum(
            count * (_CALL_SECONDS if function.is_compiled else _PYTHON_CALL_SECONDS)
            for function, count in calls
            if function
        )

    def start(self) -> "RunningRules":
        return RunningRules(self._pool, self.weight, self.rate)

    def drift(self, marks: np.ndarray, random: np.random.Generator) -> Tally:
        """Sums for `unreached`, over some states of a replication."""
        if not self._attracting:
            return {}
        lengths = random.permuted(marks[:: max(len(marks) // _PROBED, 1)], axis=1)
        found = np.array([growth(self._pool, lengths, top) for top in self._attracting]).sum(axis=2)
        reached = (marks.max(axis=1) >= np.array(self._attracting)[:, None]).sum(axis=1)
        return {"gains": self._load * found[:, 0], "losses": found[:, 1], "reached": 1.0 * reached}

    def unreached(self, samples: Tally) -> np.ndarray:
        """[sample, case]: the gain over the loss of hosts at lengths that were hardly reached."""
        if not self._attracting:
            return np.zeros((len(samples["time"]), 0))
        is_rare = samples["reached"][0] < _OFTEN
        ratios = (samples["gains"] / samples["losses"])[:, is_rare]
        return ratios.reshape(len(ratios), is_rare.sum() * ratios.shape[-1])


class RunningRules:
    """`levels` is an array of one record for the kernels, or None. Call `check` after each."""

    def __init__(
        self, pool: Pool, weight: CountFunction | None, rate: CountFunction | None
    ) -> None:
        self.levels: np.ndarray | None = None
        self._functions, self._workers = [f for f in (weight, rate) if f], pool.kinds[0].workers
        if not self._functions:
            return
        from psa_dist.systems.callbacks import callback

        self._callbacks = {function: callback(function) for function in self._functions}
        self.levels = levels = np.zeros(1, _LEVELS)
        for field, function in (("weight", weight), ("rate", rate)):
            levels[field] = self._callbacks[function].address if function else 0
        levels["hosts"], levels["workers"] = pool.count, self._workers
        levels["counts_at"] = levels["counts"].ctypes.data

    def check(self) -> None:
        """A kernel stops in the state in which a function fails."""
        if self.levels is None or not self.levels["has_failed"][0]:
            return
        for each in self._callbacks.values():
            if each.interrupts:
                raise each.interrupts.pop()
        counts = self.levels["counts"][:, : self.levels["lengths"].max() + 1]
        for function in self._functions:
            function.checked(counts, self._workers)
        raise InputError(
            f"{' or '.join(f.field for f in self._functions)} fails in the state "
            f"{shown(counts[0])} once it is compiled, where integers have 64 bits: use floats"
        )
