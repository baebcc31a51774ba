"""The outcome of a search in words. A verdict claims only what the search checked."""

from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from math import inf

from psa_dist.analysis.sizing.fewest_servers import FewestServers
from psa_dist.analysis.sizing.highest_load import HighestLoad
from psa_dist.analysis.sizing.search import Gap, Prospect, Search
from psa_dist.analysis.sizing.sizes import Sizes
from psa_dist.analysis.targets import Standing
from psa_dist.models.base import Model

_REMEDY = "tighten rtol, or allow more time or memory"
_MOST_LISTED = 6


def _rounded(value: float, digits: int, way: str = ROUND_FLOOR) -> str:
    return f"{float(Context(digits, way).create_decimal(repr(value))):.{digits}g}"


def _is_sampled(search: Search) -> bool:
    """Whether some part of the range was ruled out only by the points around it."""
    return bool({Prospect.SAMPLED, Prospect.UNLIKELY} & set(search.prospects().values()))


def _further(search: Search) -> str:
    """The end of a sentence about sampling."""
    is_cut_short = Prospect.UNLIKELY in search.prospects().values()
    return "; allow more time or memory to try more." if is_cut_short else "."


def load_verdict(found: HighestLoad, model: Model, digits: int) -> str:
    search, (low, high) = found.search, found.bounds
    if search.best is None:
        return _no_load(found)
    rate, per = model._loads().arrival_rate, f"/{model.time_unit}" if model.time_unit else ""
    answer = _rounded(low, digits)
    answer += "" if rate is None else f" (arrival rate {_rounded(low * rate, digits)}{per})"
    missed = [x for x, it in search.trials.items() if x > low and it.standing == Standing.MISSED]
    if not missed:
        opening = "The" if found.is_decided else "Undecided: the"
        verdict = (
            f"{opening} target holds at load {answer}, and no higher load was shown to miss it."
        )
    elif found.is_decided:
        verdict = f"The highest load is {answer}."
    else:
        verdict = (
            f"Undecided: load {answer} meets the target, and the highest load may be up to "
            f"{_rounded(high, digits, ROUND_CEILING)}; {_REMEDY}."
        )
    if missed and _is_sampled(search):
        verdict += f" Higher loads were sampled up to {_rounded(max(missed), 4)}{_further(search)}"
    if found.lower is not None:
        is_light = search.trials[min(search.trials)].standing == Standing.MISSED
        verdict += (
            f" The target also fails {'in light traffic' if is_light else 'at lower loads'}: it is "
            f"missed at load {_rounded(found.lower.low, 3)}, and met again at "
            f"{_rounded(found.lower.high, 3, ROUND_CEILING)}."
        )
    return verdict


def _no_load(found: HighestLoad) -> str:
    search = found.search
    if not found.is_decided:
        return f"Undecided: the error estimates show no load that meets the target; {_REMEDY}."
    if _is_sampled(search):
        return (
            f"No load was found: the target is missed at all {len(search.trials)} loads that were "
            f"tried, from {min(search.trials):.2g} to {max(search.trials):.4g}."
        )
    if list(search.prospects()) == [Gap(-inf, search.range.first)]:
        return "There is no answer: the target is missed even in light traffic."
    return f"There is no answer: no load up to {search.range.last:.4g} meets all of the target."


def servers_verdict(found: FewestServers, sizes: Sizes) -> str:
    search, enough = found.search, found.bounds[1]
    if search.best is None:
        return _no_size(found, sizes)
    load = search.trials[search.best].load
    if not found.is_decided:
        verdict = f"Undecided: {enough} servers meet the target, {_fewer(found)}."
    elif sizes.own:
        count = int(enough) - len(sizes.own)
        advice = f"Add {count} server{'s' * (count > 1)}" if count else "Add no server"
        verdict = f"{advice}: {enough} in all, at load {load:.4g}."
    else:
        room = ", with no place to wait" * sizes.is_loss_system
        verdict = f"The fewest servers is {enough}, at load {load:.4g}{room}."
    if _is_sampled(search):
        tried = _listed([size for size in search.trials if size < enough])
        verdict += f" Smaller sizes were only sampled, at {tried}{_further(search)}"
    return verdict


def _fewer(found: FewestServers) -> str:
    """What is known of the sizes below the one that surely meets the target, and the remedy."""
    trials, (least, enough) = found.search.trials, map(int, found.bounds)
    between = range(least, enough)
    is_tried = all(size in trials and trials[size].relative_error < 1 for size in between)
    if not (is_tried and between and least - 1 in trials):
        return f"and {least} may do so; {_REMEDY}"
    close = f"{_listed(list(between))} {'are' if between[1:] else 'is'} too close to tell"
    if all(trials[size].is_converged for size in between):
        remedy = "tighten rtol"
    else:
        remedy = "give a longer max_time" if trials[least].simulated else _REMEDY
    return f"{least - 1} {'does' if least == 2 else 'do'} not, and {close}; {remedy}"


def _no_size(found: FewestServers, sizes: Sizes) -> str:
    search, most, least = found.search, sizes.most, found.bounds[0]
    if not found.is_decided:
        return f"Undecided: it takes at least {least}, but no size surely suffices; {_REMEDY}."
    if _is_sampled(search):
        tried = _listed(list(search.trials))
        return f"No number of servers was found: the target is missed at {tried}."
    remedy = sizes.remedy if most in search.trials else ""
    return f"No number of servers up to {most} meets the target: {remedy}loosen the target."


def _listed(sizes: list[float]) -> str:
    *others, last = sorted(map(int, sizes))
    if len(others) >= _MOST_LISTED:
        return f"{len(sizes)} of the sizes from {others[0]} to {last}"
    return f"{', '.join(map(str, others))} and {last}" if others else str(last)
