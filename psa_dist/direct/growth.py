"""Ever larger truncations of any chain."""

from collections.abc import Iterator, Sequence
from functools import partial
from math import exp, inf, log, prod

from psa_dist.direct.chain import ReferenceChain
from psa_dist.direct.explore import Explorer, NoTail
from psa_dist.direct.forecast import LEAST_LENGTH, USABLE, WIDEST_TAIL, Foresight
from psa_dist.direct.profiles import profiles
from psa_dist.direct.refine import Stage
from psa_dist.direct.region import Region
from psa_dist.direct.remainder import remainder
from psa_dist.direct.truncation import Truncation

_GAIN = log(30)  # Each stage aims to divide the flux by 30,
_MOST_GROWTH = 5.0  # with at most this many times the states.
_PILOT, _PATIENCE = 400, 20_000  # States: for a forecast, and for a flux that does not fall.
_START, _IMPORTS = 0.01, 0.6  # Seconds for the first stages, and for scipy and numba.
_UNDERFLOW = 1e-250


def _size(cut: Truncation) -> float:
    """The states, with a tail counted by its cost."""
    return len(cut.states) + (len(cut.tops) ** 2 / 10 if cut.tail else 0)


class Growth:
    """Use one for either `stages` or `forecast`."""

    def __init__(self, chain: ReferenceChain, max_states: int, rtol: float) -> None:
        self._chain, self._max_states = chain, max_states
        self._foresight = Foresight(chain, max_states, rtol)
        self._explorer = Explorer(chain, max_states)
        self._region = Region.first(len(chain.start[0]), chain.first_bound)

    def stages(self, tolerance: float) -> Iterator[Stage]:
        for cut in self._truncations(tolerance):
            # A second moment weighs the states at the cut by the square of their length.
            flows, lengths = cut.cut_flows, cut.cut_lengths.T.astype(float)
            weight = ((flows * lengths**2).sum() + 1e-300) / (flows.sum() + 1e-300)
            flux = cut.flux * weight if cut.flux > _UNDERFLOW else 0.0
            stage = Stage(self._chain.measures(cut.solved), flux, cut.noise, 1 / weight)
            if len(cut.cut):
                stage.remainder = partial(remainder, cut)
                stage.states = _size(cut)
            yield stage

    def forecast(self, rooms: Sequence[int | None]) -> float:
        """The seconds that all stages will take, from the first few and each queue's room."""
        foresight, cut, seconds = self._foresight, None, inf
        self._explorer.max_states = 5 * _PILOT
        for cut in self._truncations(1e-3):
            seconds = foresight.outlook(cut).seconds
            if (_size(cut) > _PILOT and seconds < inf) or cut.flux < exp(-foresight.depth):
                break
        else:
            # With many queues, the pilot ends before any is long enough to show how its tail falls.
            if cut is not None and len(cut.cut) and not cut.tails.is_cut.any():
                seconds = inf
        if None not in rooms:
            states = self._explorer.states
            phases = len(states) / len({lengths for lengths, _ in states})
            whole = phases * prod(1.0 + (room or 0) for room in rooms)
            seconds = min(seconds, foresight.seconds(cut, whole))
        return _START + seconds + _IMPORTS * (seconds > 0.25)

    def _truncations(self, tolerance: float) -> Iterator[Truncation]:
        fluxes: list[float] = []
        step, before = _GAIN, None
        while cut := self._next():
            if fluxes:  # A value near 0 may need more digits than `rtol` suggests.
                tolerance = min(tolerance, max(fluxes[-1] * 1e-4, 1e-14))
            cut.solve(tolerance, before)
            self._foresight.learn(before, cut)
            fluxes.append(cut.flux)
            yield (before := cut)
            if not len(cut.cut):
                return
            if len(fluxes) > 1 and fluxes[-1] > 0 and fluxes[-2] > 0:
                gain = max(log(fluxes[-2] / fluxes[-1]), 1e-3)
                step = min(max(step * _GAIN / gain, _GAIN), 2.5 * _GAIN)
            outlook = self._foresight.outlook(cut)
            if outlook.endless != cut.endless:
                self._restart(outlook.endless)
            elif len(fluxes) >= 3 and self._is_hopeless(cut, fluxes[-3], outlook.seconds):
                return
            if not self._grow(cut, step) and len(fluxes) >= 3:
                return

    def _is_hopeless(self, cut: Truncation, earlier_flux: float, seconds: float) -> bool:
        """Whether the load seems unstable, now or by a late rule, so that no truncation will do."""
        if cut.flux < exp(-self._foresight.depth):
            return self._chain.is_arbitrary and any(inf in mass for _, (_, mass) in profiles(cut))
        return cut.flux > earlier_flux / 2 and len(cut.states) > _PATIENCE and seconds == inf

    def _next(self) -> Truncation | None:
        """None if it would be too large."""
        known = len(self._explorer.states) if self._explorer.blocked else 0
        try:
            while self._explorer.explore(self._region):
                if len(self._explorer.states) > known or not self._explorer.blocked:
                    is_wide = self._explorer.width > 1.3 * WIDEST_TAIL
                    return None if is_wide else Truncation(self._explorer)
                self._region = self._region.widened()
        except NoTail:
            self._restart(None)
            return self._next()
        return None

    def _restart(self, endless: int | None) -> None:
        self._region = self._region.with_endless(endless, 2 * LEAST_LENGTH)
        self._explorer = Explorer(self._chain, self._explorer.max_states, endless)
        if endless is not None:
            self._foresight.tried.add(endless)

    def _grow(self, cut: Truncation, step: float) -> bool:
        """False if there is no room for a worthwhile step."""
        # Past the depth foreseen, the search is for something that the tails do not show.
        least = 1.3 if cut.flux < exp(-self._foresight.depth - _GAIN) else 1.0
        old, new = self._region, self._region.deepened(cut.tails, step, least)
        if self._explorer.endless != cut.endless:
            self._region = new
            return True
        size, share, states = len(cut.states), 1.0, self._foresight.states
        most = min(max(_MOST_GROWTH * size, 200), USABLE * self._max_states)
        scale = size / states(cut, old.bounds)
        while share > 0.02 and scale * states(cut, old.towards(new, share).bounds) > most:
            share *= 0.8
        self._region = old.towards(new, share)
        return most > 1.2 * size
