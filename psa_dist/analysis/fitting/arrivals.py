"""The model of the arrivals: Poisson, two states whose spells have some shape, or a longer cycle.

The simplest that follows the variance of the counts is taken. That variance is compared on the time
scales that fill the queues, from one mean service to a thousand.
"""

from math import ceil, log, sqrt
from typing import NamedTuple

import numpy as np

from psa_dist.analysis.fitting.cycles import Cycle, HiddenCycle
from psa_dist.analysis.fitting.requests import Requests
from psa_dist.models.traffic import MOST_BURST_STATES
from psa_dist.systems.arrivals import POISSON, Arrivals, Modulated

CLOSE = 1.25  # a model whose variances are within this factor of the log's follows it closely
LEAST_BURSTS = 30
_MOST_WINDOWS, _LEAST_WINDOWS = 400_000, 30
_WINDOWS_OF_LONGER_CYCLES = 50_000
_SCALES = 1000.0  # the longest window that fills the queues, over the shortest
_MOST_LEVELS = 6  # states of a cycle that is fitted freely
_MOST_STAGES = 6  # of one spell
_SURE = 2.5  # standard errors, from which a spell's variance is not the exponential one


class Dispersion(NamedTuple):
    """The variance of the log's counts over their mean, by the window in seconds."""

    windows: np.ndarray
    of_log: np.ndarray
    fills_queues: np.ndarray  # whether a window is on such a time scale
    noise: np.ndarray  # the relative standard error, if the windows were independent and normal

    def of_model(self, arrivals: Arrivals, rate: float) -> np.ndarray:
        if isinstance(arrivals, Modulated):
            return arrivals.dispersion(rate, self.windows)
        return np.ones(len(self.windows))

    def shortfall(self, arrivals: Arrivals, rate: float) -> np.ndarray:
        """The logarithm of the log's variance over the model's."""
        return np.log((self.of_log + 1e-3) / self.of_model(arrivals, rate))

    def misfit(self, arrivals: Arrivals, rate: float) -> float:
        """The largest factor between log and model, beyond what chance explains."""
        apart = np.abs(self.shortfall(arrivals, rate))
        return float(np.exp((apart - 2 * self.noise)[self.fills_queues].max(initial=0.0)))


def dispersion_of(requests: Requests) -> Dispersion:
    """Without durations, the time between requests stands in for a service."""
    service = 1 / requests.rate if requests.durations is None else float(requests.durations.mean())
    longest = requests.span / _LEAST_WINDOWS
    least = max(service, requests.tick, requests.span / (10 * _MOST_WINDOWS))
    shortest = min(least, longest / 4)
    windows = np.geomspace(shortest, longest, ceil(4 * np.log10(longest / shortest)) + 1)
    ratios = [counts.var(ddof=1) / counts.mean() for counts in map(requests.counts, windows)]
    noise = np.sqrt(2 * windows / requests.span)
    return Dispersion(windows, np.array(ratios), windows <= _SCALES * shortest, noise)


class FittedArrivals(NamedTuple):
    model: Arrivals  # in seconds
    spells: Arrivals  # the same before its spells were shaped: one state for each spell
    spell_scv: tuple[float, ...] = ()  # of those spells, if there are two


def fitted_arrivals(requests: Requests, dispersion: Dispersion, seed: int) -> FittedArrivals:
    window = max(1 / requests.rate, requests.span / _MOST_WINDOWS)
    counts = requests.counts(window)
    hidden, best = HiddenCycle(counts), FittedArrivals(POISSON, POISSON)
    if not (starts := list(hidden.starts_of_two())):
        return best
    if hidden.is_better(two := hidden.most_likely(starts)):
        best = _shaped(hidden, two, window, len(counts), seed)
    if best.model == POISSON or dispersion.misfit(best.model, requests.rate) <= CLOSE:
        return best
    # More states are dear, so they are fitted to longer windows.
    longer = max(window, requests.span / _WINDOWS_OF_LONGER_CYCLES)
    hidden = HiddenCycle(requests.counts(longer))
    cycle = hidden.most_likely([Cycle(two.rates * longer / window, two.leaving * longer / window)])
    while len(cycle.rates) < _MOST_LEVELS and dispersion.misfit(best.model, requests.rate) > CLOSE:
        cycle, simpler = hidden.most_likely(hidden.starts_of_one_more(cycle)), cycle
        if not hidden.is_better(cycle, simpler):
            break
        model = _modulated(cycle.rates, longer / cycle.leaving)
        if dispersion.misfit(model, requests.rate) < dispersion.misfit(best.model, requests.rate):
            best = FittedArrivals(model, model)
    return best


def _modulated(rates: np.ndarray, stays: np.ndarray) -> Modulated:
    return Modulated.of(tuple(rates.tolist()), tuple(stays.tolist()))


def _shaped(
    hidden: HiddenCycle, two: Cycle, window: float, windows: int, seed: int
) -> FittedArrivals:
    """Two states, repeated so that the spells have the variance that they have in the log.

    A regular spell becomes several stages in a row. For spells that vary more than exponential
    ones, the cycle passes through several bursts, of which one is long.
    """
    order = np.argsort(two.rates)
    two = Cycle(two.rates[order], two.leaving[order])
    # The windows miss a spell that begins and ends within one of them.
    switching = float(two.leaving.sum())
    stays = window / two.leaving * (switching / -log(1 - min(switching, 0.95)))
    plain, seen = _modulated(two.rates, stays), _spells(hidden, two)
    if min(map(len, seen)) < LEAST_BURSTS:
        return FittedArrivals(plain, plain)
    # Short spells go unseen, so the log's are compared with those seen in exponential ones.
    usual = _spells(HiddenCycle(_drawn(two, 4 * windows, seed)), two)
    scv, repeats = zip(*map(_variability, seen, usual), strict=True)
    cycles = max(repeats)
    stages = [min(round(1 / each), _MOST_STAGES) if each < 1 else 1 for each in scv]
    while cycles * sum(stages) > MOST_BURST_STATES:
        stages[stages[0] == 1] -= 1
    calm, burst = (stay * _means(each, cycles) for stay, each in zip(stays, scv, strict=True))
    means = np.column_stack([np.roll(calm, cycles // 2), burst]) / stages
    rates, counts = np.tile(two.rates, cycles), np.tile(stages, cycles)
    model = _modulated(np.repeat(rates, counts), np.repeat(means.ravel(), counts))
    return FittedArrivals(model, plain, scv)


def _spells(hidden: HiddenCycle, two: Cycle) -> tuple[np.ndarray, np.ndarray]:
    """The lengths of the whole calm spells, and of the bursts."""
    is_burst = hidden.weighed(two)[1][:, 1] > 0.5
    changes = np.flatnonzero(np.diff(is_burst))
    lengths, kinds = np.diff(changes).astype(float), is_burst[changes[1:]]
    return lengths[~kinds], lengths[kinds]


def _drawn(two: Cycle, windows: int, seed: int) -> np.ndarray:
    random, cycles = np.random.default_rng(seed), ceil(windows / (1 / two.leaving).sum())
    stays = random.geometric(np.tile(two.leaving, cycles))
    return random.poisson(np.repeat(np.tile(two.rates, cycles), stays))


def _variability(seen: np.ndarray, usual: np.ndarray) -> tuple[float, int]:
    """Some spells' variance over their squared mean, and how many a cycle needs to have it."""
    if len(usual) < LEAST_BURSTS:
        return 1.0, 1
    scv = max(float(seen.var() / seen.mean() ** 2 / (usual.var() / usual.mean() ** 2)), 0.01)
    if abs(log(scv)) < _SURE * sqrt(4 / len(seen) + 4 / len(usual)):
        return 1.0, 1
    if scv < 1:
        return scv, 1
    third, most = np.mean((seen / seen.mean()) ** 3), MOST_BURST_STATES // 2
    counts = range(min(ceil((scv + 1) / 2 + 0.25), most), most + 1)
    return scv, min(counts, key=lambda n: abs(log(6 * np.mean(_means(scv, n) ** 3) / third)))


def _means(scv: float, count: int) -> np.ndarray:
    """Of so many exponential spells, the last one long, whose mixture has mean 1 and this scv."""
    if scv <= 1 or count == 1:
        return np.ones(count)
    less = min(sqrt((scv - 1) / 2 / (count - 1)), 0.95)
    return np.append(np.full(count - 1, 1 - less), 1 + less * (count - 1))
