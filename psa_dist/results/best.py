"""The best results of the several solves that one store holds."""

from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import suppress
from math import inf
from statistics import median
from typing import Any, Self

from psa_dist.errors import InputError
from psa_dist.methods.answers import LEEWAY
from psa_dist.results.solution import Solution
from psa_dist.results.values import Estimate

_SAMPLE = 8  # loads, by which solves are compared


class Best(Solution):
    """Each result is from the solve with the least error, and is judged as its solve asked.

    It lists what the most accurate solve was asked for, and what any later one was.
    """

    def __init__(self, solves: Sequence[Solution]) -> None:
        """The oldest first."""
        finest = min(reversed(range(len(solves))), key=lambda k: _roughness(solves[k]))
        listed = solves[finest:]
        vars(self).update(vars(solves[finest]), _solves=tuple(solves))
        self._solves: tuple[Solution, ...]
        self.loads = tuple(dict.fromkeys(load for each in listed for load in each.loads))
        self.measures = tuple(dict.fromkeys(name for each in listed for name in each.measures))
        vars(self).update(vars(self._select()))

    def _select(self, *chosen: Any, **named: Any) -> Self:
        """`run` is that of the solve which gives most of what is shown."""
        other = super()._select(*chosen, **named)
        if givers := other._givers():
            main = givers.most_common(1)[0][0]
            other.run, other._answers, other._closed = main.run, main._answers, main._closed
        return other

    def _givers(self) -> Counter[Solution]:
        cells = [(load, name) for load in _sampled(self.loads) for name in self.measures]
        return Counter(held[0][0] for cell in cells if (held := self._held(*cell)))

    def _held(self, load: float, name: str) -> list[tuple[Solution, Estimate]]:
        """What takes no new solve, with the least error first, and then the latest."""
        found = [(s, s._estimate(load, name)) for s in self._solves[::-1] if _has(s, load, name)]
        return sorted(found, key=lambda each: each[1].error)

    def _estimate(self, load: float, name: str) -> Estimate:
        held = [found for _, found in self._held(load, name)]
        if not held or (held[0].error == inf and not any(load in s.loads for s in self._solves)):
            return self._solved_anew(load, name)
        best, *others = held
        for other in (each for each in others if each.converged):
            if (gap := abs(other.value - best.value)) > LEEWAY * (best.error + other.error):
                return Estimate(best.value, gap + other.error, False)
        return best._replace(converged=any(each.converged for each in held))

    _completed = _estimate

    def _solved_anew(self, load: float, name: str) -> Estimate:
        for solve in self._solves[:0:-1]:
            with suppress(InputError):
                return solve._estimate(load, name)
        return self._solves[0]._estimate(load, name)

    def _fetch(self, loads: Iterable[float], names: Sequence[str]) -> None:
        """Only a curve answers at once, and `_estimate` asks it."""

    @property
    def _has_simulated(self) -> bool:
        return any(self._simulated(self._rows()))

    def _is_simulated(self, load: float, name: str) -> bool:
        givers = [solve for solve, _ in self._held(load, name)[:1]] or self._solves
        return any(solve._is_simulated(load, name) for solve in givers)

    def _is_unreached(self, load: float) -> bool:
        return False

    def _footer(self, verbose: bool) -> list[str]:
        methods = dict.fromkeys(solve._answers.methods[0].title for solve in self._givers())
        if len(self._givers()) < 2:
            return super()._footer(verbose)
        which = f"Found by {' and '.join(methods)}: each figure is the best of the store's solves."
        return [which, *super()._footer(verbose)[-1:] * verbose]


def _sampled(loads: Sequence[float]) -> Sequence[float]:
    return sorted(loads, reverse=True)[:: -(-len(loads) // _SAMPLE)]


def _has(solve: Solution, load: float, name: str) -> bool:
    answers = solve._answers
    if answers.get(load, name) is not None or answers.methods[0].is_exact:
        return True
    series = answers.series
    return series is not None and series is answers.methods[0] and series.has(name)


def _roughness(solve: Solution) -> float:
    """The relative error that it was asked for, or else the usual one that it reached."""
    asked = solve.rtol or solve.atol
    if solve.reason is None:
        return asked
    found = (solve._estimate(x, name) for x in _sampled(solve.loads) for name in solve.measures)
    shares = [inf if error == inf else error / abs(value) for value, error, _ in found if value]
    return max(median(shares or [inf]), asked * 1.01)
