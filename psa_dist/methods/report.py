"""Says in words who answered, what was checked, and why results missed the tolerance."""

from collections import Counter
from collections.abc import Sequence
from math import inf, isfinite

from psa_dist.methods.answers import Answers, CrossCheck
from psa_dist.methods.base import Method
from psa_dist.series.driver.loop import OUT_OF_TIME
from psa_dist.text.digits import load_text

_MOST_NAMED_LOADS = 4


def reason(answers: Answers, check: CrossCheck | None) -> str | None:
    question, first = answers.question, answers.methods[0]
    count, unreached, worst = 0, 0, (-1.0, "", 0.0, inf)
    for load in question.loads:
        if not any(load in method.found for method in answers.methods):
            unreached += len(question.measures)
            continue
        for name in question.measures:
            if (found := answers.get(load, name)) is None:
                unreached += 1
            elif not found.error <= (allowed := question.tolerance.allowed(found.value)):
                excess = found.error / allowed if isfinite(allowed) and allowed else inf
                count += 1
                worst = (excess, name, load, found.error) if excess > worst[0] else worst
    if not count + unreached:
        return None
    why = [obstacle for method in answers.methods for obstacle in method.obstacles]
    if check is not None and not check.agrees:
        why.insert(0, _dispute(answers, check))
    if count and worst[2] >= (valid := question.measures[worst[1]].valid_below)[0]:
        why.insert(0, valid[1])
    if unreached:
        why.insert(0, f"{unreached} were not evaluated, as {OUT_OF_TIME}")
        why = [each for each in why if each != OUT_OF_TIME]
    text = "; ".join(dict.fromkeys(why)) or "nothing more can be tried: loosen the tolerance"
    is_fixed = question.choices.given and first.setting_text()
    where = f"at {first.setting_text()}" if is_fixed else f"by {first.title}"
    _, name, load, error = worst
    return (
        f"{count + unreached} of {len(question.loads) * len(question.measures)} results miss the "
        f"tolerance {where}. "
        + f"The worst is {name} at load {load:g}, with an error of {error:.1e}. " * bool(count)
        + f"{text[0].upper()}{text[1:]}."
    )


def _second(answers: Answers, check: CrossCheck) -> Method:
    return next(method for method in answers.methods[1:] if method.name == check.method)


def _dispute(answers: Answers, check: CrossCheck) -> str:
    return (
        f"{answers.methods[0].title} and {_second(answers, check).title} disagree, so the errors "
        "cover both: choose a method to see one alone, and please report this model"
    )


def footer(
    answers: Answers, check: CrossCheck | None, loads: Sequence[float], verbose: bool = False
) -> list[str]:
    question, (first, *others) = answers.question, answers.methods
    givers = Counter(
        answers.settled(load, name)[0]
        for load in loads
        if any(load in other.found for other in others)
        for name in question.measures
    )
    helped = "".join(f", {givers[m]} of them by {m.title}" for m in others if givers[m])
    checked = "" if first.is_exact else ", and not checked against a second method"
    if check is not None:
        count, total = len(check.measures), len(question.measures)
        part = f"{count} of {total} measures " if count < total else ""
        checked = (
            f", and {part}checked against {_second(answers, check).title} at "
            f"{_named(check.loads)}: they {'agree' if check.agrees else 'disagree'}"
        )
    tolerance = f"tolerance {question.tolerance.rtol:g} relative + {question.tolerance.atol:g}"
    settings = ", ".join(filter(None, [tolerance, first.setting_text()]))
    return [f"Found by {first.title}{helped}{checked}.", *[f"Settings: {settings}."] * verbose]


def _named(loads: Sequence[float]) -> str:
    if len(loads) > _MOST_NAMED_LOADS:
        return f"{len(loads)} loads up to {load_text(max(loads))}"
    return f"load{'s' * (len(loads) > 1)} {', '.join(map(load_text, loads))}"
