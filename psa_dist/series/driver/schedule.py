"""The settings that the driver can step through, and the runs that each of them needs."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from math import inf
from typing import NamedTuple

from psa_dist.series.driver.evidence import Attempt, RunGoal
from psa_dist.series.driver.limit import limit_of
from psa_dist.series.driver.pilot import choose_g
from psa_dist.series.driver.request import MOST_ORDER, Request
from psa_dist.series.form import SeriesForm
from psa_dist.series.sweeps.recursion import SweepSettings

# Empirical.
_FIRST_CAP_STATES = 100_000  # in the first levels of the first cap
_LARGEST_FIRST_CAP = 6
_FIRST_LONGEST_CAP = 8
_STRIDE_WITHOUT_CONTROLS = 32  # the driver's own G and two words are calibrated up to here
_STRIDE_FOR_THREE_WORDS, _STRIDE_FOR_FOUR_WORDS = 16, 64
_CONTROL_CAP = 2
_G_AFTER_NONE = 1.0  # is tried where G = 0 has stalled
_G_FOR_MORE_WORDS = 0.75  # as a share of the G that suits two


class Refinement(NamedTuple):
    order: int
    spread_cap: int | None
    precision: int  # an index into the schedule's precisions


def first_order(form: SeriesForm) -> int:
    return 4 * form.shape.stride + 12


class RefinementSchedule:
    def __init__(self, request: Request) -> None:
        self.form, self.choices = request.form, request.choices
        self.stride, self._request = self.form.shape.stride, request
        # Where the runs have a cap on the longest queue.
        self.longest_cap = None if self.choices.spread_cap is None else self.form.longest_cap
        unit_load = limit_of(self.form).unit_load
        self._base = SweepSettings(
            request.sums(), None, 2, 1.0, unit_load, self.choices.shard_states
        )

    def adopt_unit_load(self, stored: Callable[[float], float]) -> None:
        self._base = replace(self._base, unit_load=stored(self._base.unit_load))

    @cached_property
    def _good_g(self) -> float:
        return choose_g(self.form, self._base.unit_load, self.choices.spread_cap is not None)

    @cached_property
    def precisions(self) -> list[tuple[int, float]]:
        """(words, G), cheapest first. A larger G converges later, but to more digits."""
        words, g = self.choices.words, self.choices.g
        if words is not None and g is not None:
            return [(words, g)]
        if words is not None:
            return [(words, self._good_g), (words, 1.5 * self._good_g or _G_AFTER_NONE)]
        if g is not None:
            two, more = g, [g]
        else:
            two = self._good_g
            more = [_G_FOR_MORE_WORDS * two, 2 * two or _G_AFTER_NONE]
        cheap = [(2, two)] if self.stride <= _STRIDE_FOR_FOUR_WORDS else []
        if cheap and self.form.caps_the_spread and self.stride >= _STRIDE_FOR_THREE_WORDS:
            cheap.append((3, more[0]))  # half the time of four, which repays a further step
        return cheap + [(4, each) for each in more]

    def states(self, refinement: Refinement) -> int:
        settings = replace(self._base, spread_cap=refinement.spread_cap)
        return self.form.recursion(settings).states(refinement.order)

    def first(self) -> Refinement:
        cap = self.choices.spread_cap
        if cap == "auto" and self.longest_cap:
            least = self._request.least_cap + 2  # the two caps below must show it too
            cap = self.longest_cap.buffer or max(least, _FIRST_LONGEST_CAP)
        if cap == "auto" and self._is_small_without_cap():
            cap = None
        if cap == "auto":
            caps = range(3, _LARGEST_FIRST_CAP + 1)
            small = [
                c
                for c in caps
                if self.states(Refinement((c + 1) * self.stride, c, 0)) <= _FIRST_CAP_STATES
            ]
            cap = max(small, default=2)
        return Refinement(self.choices.order or first_order(self.form), cap, 0)

    def _is_small_without_cap(self) -> bool:
        """A finite waiting room may end the exact lattice early, and then a cap only adds error."""
        shape = self.form.shape
        end = Refinement(shape.onset, None, 0)
        return shape.is_finite and end.order <= MOST_ORDER and self.states(end) <= _FIRST_CAP_STATES

    def attempt(self, refinement: Refinement) -> Attempt:
        words, g = self.precisions[refinement.precision]
        cap = refinement.spread_cap
        settings = replace(self._base, spread_cap=cap, words=words, g=g)

        def at_cap(cap: int) -> RunGoal:
            return RunGoal(replace(settings, spread_cap=cap), refinement.order)

        is_exact = cap is None or cap >= ((self.longest_cap and self.longest_cap.buffer) or inf)
        lower = () if cap is None or is_exact else tuple(map(at_cap, range(max(cap - 2, 1), cap)))
        controls: tuple[RunGoal, ...] = ()
        if self._needs_controls():
            control = at_cap(min(cap or _CONTROL_CAP, _CONTROL_CAP))
            reference = replace(control.settings, words=4, g=_G_FOR_MORE_WORDS * self._good_g)
            controls = (
                control,
                RunGoal(reference, refinement.order + refinement.order // 4 + 3 * self.stride),
            )
        main, corrects_cap = RunGoal(settings, refinement.order), self.choices.spread_cap == "auto"
        return Attempt(main, lower, controls, corrects_cap).changed(self._closed)

    def _closed(self, job: RunGoal) -> RunGoal:
        """Where that is faster, unless the user wants the lattice itself."""
        gains = self.form.gains_by_closing
        is_closed = bool(gains and gains(job.settings)) and "keep_lattice" not in self.choices.given
        return job._replace(settings=replace(job.settings, is_closed=is_closed))

    def _needs_controls(self) -> bool:
        is_untried = self.choices.words == 1 or self.choices.g is not None
        many = self.stride > (2 if is_untried else _STRIDE_WITHOUT_CONTROLS)
        return many and self.form.caps_the_spread
