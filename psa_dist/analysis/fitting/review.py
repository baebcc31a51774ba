"""How good a fit is, in words, and where a steady model misleads."""

from collections.abc import Iterator
from math import sqrt

import numpy as np

from psa_dist.analysis.fitting.arrivals import CLOSE, LEAST_BURSTS, Dispersion, FittedArrivals
from psa_dist.analysis.fitting.requests import Requests
from psa_dist.systems.arrivals import Modulated
from psa_dist.text.digits import time_text

_ROUGH = 2.0  # beyond this factor between the variances, a fit is poor
_HOUR, _DAY = 3600, 24
_NOTABLE = 1.15  # a peak over the mean rate
_BEYOND_CHANCE = 4.0  # a ratio of variances
_PARTS = 12  # of a log, in the search for a drift
_FEW_REQUESTS = 1000
_LONGEST_SHARE = 0.25  # of the durations' mean square, from the longest alone
_IN_A_ROW = 0.1  # a correlation between successive durations
_OTHERWISE = (
    "Fit the busiest period alone, with start and end, or give the counts by interval to timeline."
)


def arrivals_in_words(fitted: FittedArrivals, rate: float) -> str:
    spells = fitted.spells
    if not isinstance(spells, Modulated):
        return "The log shows no bursts, so the model has Poisson arrivals."
    parts = [
        f"{_three_digits(rate * relative)} a second for {time_text(stay)}"
        for relative, stay in zip(spells.rates, spells.durations, strict=True)
    ]
    text = f"Requests come at {', then at '.join(parts)}, on average."
    for name, scv in zip(("calm spells", "bursts"), fitted.spell_scv, strict=False):
        if scv != 1:
            how = "more regular" if scv < 1 else "more varied"
            text += f" The lengths of the {name} are {how} than exponential ones (scv {scv:.2g})."
    return text


def _three_digits(rate: float) -> str:
    return f"{float(f'{rate:.3g}'):,.12g}" if rate > 1e-6 else "0"


def quality_in_words(dispersion: Dispersion, misfit: float) -> str:
    windows = dispersion.windows[dispersion.fills_queues]
    word = "close" if misfit <= CLOSE else "rough" if misfit <= _ROUGH else "poor"
    how = "within chance of" if misfit < 1.05 else f"off by a factor of {misfit:.2g} at most from"
    return (
        f"The fit of the arrivals is {word}: in windows of {time_text(windows[0])} to "
        f"{time_text(windows[-1])}, the variance of the model's counts is {how} the log's."
    )


def cautions(requests: Requests, fitted: FittedArrivals, dispersion: Dispersion) -> Iterator[str]:
    if pattern := _daily_pattern(requests) or _drift(requests, fitted):
        yield f"{pattern} A steady model misleads here. {_OTHERWISE}"
    if isinstance(spells := fitted.spells, Modulated):
        if (cycles := requests.span / sum(spells.durations)) < LEAST_BURSTS:
            yield (
                f"The log holds too few bursts to fit them well: about {max(cycles, 1):.0f}, where "
                f"{LEAST_BURSTS} are needed. Use a longer log, or replay this one."
            )
    elif len(requests.times) < _FEW_REQUESTS:
        yield "The log is too short to show most bursts. Use a longer one."
    if dispersion.misfit(fitted.model, requests.rate) > CLOSE:
        shortfall = dispersion.shortfall(fitted.model, requests.rate)
        worst = max(shortfall[dispersion.fills_queues], key=abs)
        how, waits = ("burstier", "short") if worst > 0 else ("more regular", "long")
        yield (
            f"The log is {how} than the model, so the model's waits may be too {waits}. Replay the "
            "log to see by how much."
        )
    if requests.durations is not None:
        yield from _of_durations(requests.durations)


def _daily_pattern(requests: Requests) -> str | None:
    """Whether the hours of the day differ more than the same hour does from day to day."""
    times, origin = requests.log_times, requests.stamps.origin
    offset = 0 if origin is None else origin.hour * _HOUR + origin.minute * 60 + origin.second
    hours = np.arange(np.ceil((times[0] + offset) / _HOUR), (times[-1] + offset) // _HOUR)
    if not 2 * _DAY - 1 <= len(hours) <= len(times) + 1e6:
        return None
    starts = hours * _HOUR - offset
    before, after = np.searchsorted(times, starts), np.searchsorted(times, starts + _HOUR)
    is_whole = np.searchsorted(requests.gaps, before - 1) == np.searchsorted(requests.gaps, after)
    counts, of_day = (after - before)[is_whole], hours[is_whole].astype(int) % _DAY
    days = np.bincount(of_day, minlength=_DAY)
    if (seen := np.count_nonzero(days)) < 2 or len(counts) <= seen:
        return None
    means = np.bincount(of_day, counts, _DAY) / np.maximum(days, 1)
    between = days @ (means - counts.mean()) ** 2 / (seen - 1)
    within = ((counts - means[of_day]) ** 2).sum() / (len(counts) - seen)
    if between <= _BEYOND_CHANCE * within or means.max() < _NOTABLE * counts.mean():
        return None
    when = f"from {means.argmax():02}:00" if origin else "that is busiest"
    return (
        f"The log has a daily pattern: the hour {when} has {means.max() / counts.mean():.2g} times "
        "the mean rate."
    )


def _drift(requests: Requests, fitted: FittedArrivals) -> str | None:
    """Whether long parts of the log differ more than short bursts explain."""
    part = requests.span / _PARTS * (1 - 1e-12)
    counts, expected = requests.counts(part), 1.0
    if isinstance(model := fitted.model, Modulated) and isinstance(fitted.spells, Modulated):
        is_slow = sum(fitted.spells.durations) > part
        expected = 1.0 if is_slow else float(model.dispersion(requests.rate, np.array([part]))[0])
    is_chance = counts.var(ddof=1) <= _BEYOND_CHANCE * expected * counts.mean()
    if is_chance or counts.max() < _NOTABLE * counts.mean():
        return None
    first = requests.log_times[np.searchsorted(requests.times, part * counts.argmax())]
    return (
        f"The rate changes slowly, as it does in a daily pattern: the {time_text(part)} from "
        f"{requests.stamps.shown(first)} have {counts.max() / counts.mean():.2g} times the mean."
    )


def _of_durations(durations: np.ndarray) -> Iterator[str]:
    if (share := durations.max() ** 2 / (durations @ durations)) > _LONGEST_SHARE:
        yield (
            f"The longest duration, {time_text(durations.max())}, makes {share:.0%} of their mean "
            "square, so the mean wait rests on that one request. Check it, or use a longer log."
        )
    clipped = np.minimum(durations, np.quantile(durations, 0.99))
    if np.ptp(clipped[1:]) and np.ptp(clipped[:-1]):
        together = np.corrcoef(clipped[1:], clipped[:-1])[0, 1]
        if together > max(_IN_A_ROW, 4 / sqrt(len(clipped))):
            yield (
                f"Long durations come together (correlation {together:.2f}), which the model "
                "leaves out. If they include the time in a queue, log the service time alone. "
                "Otherwise replay the log."
            )
