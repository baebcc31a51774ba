"""The stationary distribution down to a given probability, as a table.

Each probability is a measure, so every method can give it, with its error. The search is complete:
a state is left out only if a probability that includes it is below the threshold.
"""

import warnings
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import islice
from math import factorial, fsum, prod
from typing import TYPE_CHECKING, Any, Literal

from psa_dist.analysis.solver import Solver
from psa_dist.errors import ConvergenceWarning, InputError, suggest
from psa_dist.methods.question import MOST_MEASURES, checked_loads, checked_model
from psa_dist.models.base import Model
from psa_dist.models.lengths import LengthModel
from psa_dist.models.servers import Servers
from psa_dist.results.values import Estimate
from psa_dist.runtime.progress import watcher_of
from psa_dist.text.checks import number, refuse
from psa_dist.text.names import choice_named

if TYPE_CHECKING:
    import pandas

State = tuple[int, ...]
OF = ("states", "customers")
_FIRST_TOTALS, _FIRST_SPREAD = 32, 4
_MOST_ROWS = 1_000_000
_USUAL_SOLVES = 3
_NEGLIGIBLE = 1e-3  # of the threshold


def distribution(
    model: Model,
    load: float | str | None = None,
    *,
    arrival_rate: float | str | None = None,
    down_to: float | str = 1e-4,
    of: Literal["states", "customers"] = "states",
    **options: Any,
) -> "pandas.DataFrame":
    """Every state with a probability of `down_to` or more. `options` are `solve`'s.

    The index is the lengths `queue_1`, `queue_2` and so on, or `customers` for their total, which
    is also the state of a common queue. The columns are `probability`, `error` and `converged`.
    """
    import pandas

    columns, found, _, doubt = rows_of(model, load, arrival_rate, down_to, of, options)
    if doubt is not None:
        warnings.warn(doubt, ConvergenceWarning, stacklevel=2)
    rows = [(*state, *estimate) for state, estimate in found.items()]
    frame = pandas.DataFrame(rows, columns=[*columns, "probability", "error", "converged"])
    return frame.set_index(columns)


def rows_of(
    model: Model, load: Any, rate: Any, down_to: Any, of: Any, options: dict[str, Any]
) -> tuple[list[str], dict[State, Estimate], set[State], str | None]:
    """The names of a state's parts, the states in order, the simulated ones, and any doubt."""
    least = number("down_to", down_to, 1e-10, 1)
    if (what := choice_named(str(of), OF)) is None:
        raise InputError(f"of = {of!r:.60} is not known: {suggest(str(of), OF)}")
    if len(loads := checked_loads(checked_model(model)._parts(), load, rate)) > 1:
        raise refuse("load", list(loads), "one load")
    # The errors must be small beside the threshold, to tell what is left for the other states.
    options = {"rtol": min(1e-4, least / 4), "atol": least * 1e-4} | options
    solver = Solver(
        "distribution", options, ("measures", "store", "checkpoint_every", "keep_lattice")
    )
    search, classes = _Search(model, loads[0], least, solver), _classes(model)
    watcher_of(options.get("progress")).expect(_USUAL_SOLVES)
    found, columns = search.totals(), ["customers"]
    if what == "states" and classes:
        found, columns = (
            search.states(classes, found),
            [f"queue_{j + 1}" for j in range(len(classes))],
        )
    shown = (state for state in found if found[state].value >= least)
    ordered = {k: found[k] for k in sorted(shown, key=lambda k: (sum(k), k))}
    return columns, ordered, search.simulated, search.doubt


def _classes(model: Model) -> list[int]:
    """Each queue's class, within which queues can change places. Empty for a single line."""
    if isinstance(model, LengthModel):
        return list(model._formulas().class_of)
    queues = (
        len(model._rates()) if isinstance(model, Servers) and model.kind != "common-queue" else 0
    )
    return list(range(queues))


class _Search:
    def __init__(self, model: Model, load: float, least: float, solver: Solver) -> None:
        self._model, self._load, self._least, self._solver = model, load, least, solver
        self.doubt: str | None = None
        self.simulated: set[State] = set()
        self._has_missed = False

    def _solved(self, family: str, states: Sequence[State], remedy: str) -> dict[State, Estimate]:
        if len(states) > MOST_MEASURES:
            raise self._too_many(remedy)
        names = {state: f"{family}:{','.join(map(str, state))}" for state in states}
        solution = self._solver(self._model, self._load, list(names.values()))
        if solution.reason is not None:
            self._has_missed = True
            self.doubt = f"states may be missing, as {solution.reason}"
        self.simulated |= {
            k for k, name in names.items() if solution._is_simulated(self._load, name)
        }
        return {state: solution._estimate(self._load, name) for state, name in names.items()}

    def _too_many(self, remedy: str) -> InputError:
        return InputError(
            f"down_to = {self._least:g} leaves too many states to look at: raise it, or {remedy}"
        )

    def _may_hide_one(self, whole: Estimate, parts: list[tuple[int, Estimate]]) -> float:
        """The most that a probability has left beside these parts of it, if that is enough."""
        left = whole.value + whole.error - fsum(n * (e.value - e.error) for n, e in parts)
        return left if left >= self._least else 0.0

    def totals(self) -> dict[State, Estimate]:
        found: dict[State, Estimate] = {}
        count = _FIRST_TOTALS
        while True:
            more = [(n,) for n in range(len(found), count)]
            found |= self._solved("p_customers", more, "lower the load")
            left = self._may_hide_one(Estimate(1, 0, True), [(1, e) for e in found.values()])
            tail = fsum(found[total].value for total in more)
            if not left or self._has_missed:
                return found
            if left < 0.5 and tail < self._least * _NEGLIGIBLE:
                self.doubt = "the errors are too large to rule out further states: tighten rtol"
                return found
            count = 2 * count if count >= MOST_MEASURES else min(2 * count, MOST_MEASURES)
            if count > MOST_MEASURES:
                raise self._too_many("lower the load")

    def states(self, classes: list[int], totals: dict[State, Estimate]) -> dict[State, Estimate]:
        """Lengths that differ more and more, until those of each total add up to its share."""
        remedy, spreads = 'give of="customers" for their total', range(_FIRST_SPREAD + 1)
        left = {n: each.value + each.error for (n,), each in totals.items() if each.error < 1}
        found: dict[State, Estimate] = {}
        while left := {n: p for n, p in left.items() if p >= self._least and n >= spreads.start}:
            candidates = (
                (state, most)
                for total, most in left.items()
                for state in _lumped(classes, total, spreads)
            )
            if len(listed := list(islice(candidates, _MOST_ROWS + 1))) > _MOST_ROWS:
                raise self._too_many(remedy)
            wanted = [s for s, most in listed if _arrangements(classes, s) * self._least <= most]
            if not wanted and not listed:
                break
            found |= self._solved("p_state", wanted, remedy) if wanted else {}
            parts: dict[int, list[tuple[int, Estimate]]] = {total: [] for total in left}
            for state, estimate in found.items():
                parts.get(sum(state), []).append((_arrangements(classes, state), estimate))
            left = {
                n: self._may_hide_one(totals[n,], parts[n]) for n in left if not self._has_missed
            }
            spreads = range(spreads.stop, 2 * spreads.stop)
        likely = [state for state in found if found[state].value >= self._least]
        if sum(_arrangements(classes, state) for state in likely) > _MOST_ROWS:
            raise self._too_many(remedy)
        return {each: found[state] for state in likely for each in _arranged(classes, state)}


def _lumped(classes: list[int], total: int, spreads: range) -> Iterator[State]:
    """The states whose longest minus shortest is in `spreads`, with each class in falling order."""
    last = {c: j for j, c in enumerate(classes)}
    before = [
        max((i for i in range(j) if classes[i] == c), default=None) for j, c in enumerate(classes)
    ]

    def grown(state: State, left: int, low: int, high: int) -> Iterator[State]:
        j = len(state)
        if (rest := len(classes) - j - 1) < 0:
            yield state
            return
        most = high if (i := before[j]) is None else state[i]
        fewest = -(-left // (rest + 1)) if len(last) == 1 else left - rest * high
        for length in range(max(low, fewest), min(most, left - rest * low) + 1):
            yield from grown((*state, length), left - length, low, high)

    for low in range(max(total // len(classes) - spreads[-1], 0), total // len(classes) + 1):
        for state in grown((), total, low, low + spreads[-1]):
            if min(state) == low and max(state) - low in spreads:
                yield state


def _arrangements(classes: list[int], state: State) -> int:
    orders = (
        prod(map(factorial, Counter(each).values()))
        for each in (classes, zip(classes, state, strict=True))
    )
    return next(orders) // next(orders)


def _arranged(classes: list[int], state: State) -> Iterator[State]:
    """The state with the lengths of each class in every order."""
    if not state:
        yield ()
        return
    for length, j in {state[j]: j for j, c in enumerate(classes) if c == classes[0]}.items():
        rest = [*state[:j], state[0], *state[j + 1 :]][1:]
        yield from ((length, *each) for each in _arranged(classes[1:], tuple(rest)))
