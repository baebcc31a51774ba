"""Answers as JSON and back, for a store or a pickle. docs/store.md describes the record."""

from dataclasses import asdict, replace
from typing import Any

from psa_dist.methods.answers import Answers
from psa_dist.methods.base import Json, Sums
from psa_dist.methods.names import SEED, SERIES
from psa_dist.methods.question import Question
from psa_dist.methods.registry import METHODS
from psa_dist.methods.series import Series
from psa_dist.models.parts import Parts
from psa_dist.series.driver.request import Choices, Tolerance
from psa_dist.systems.description import CustomSystem


def record_of(answers: Answers) -> Json:
    question = answers.question
    record = {
        "loads": list(question.loads),
        "measures": list(question.measures),
        "tolerance": asdict(question.tolerance),
        "methods": [method.key for method in answers.methods],
        "may_switch": question.may_switch,
        "is_refuted": answers.is_refuted,
    }
    for method in answers.methods:
        record |= method.record()
    return record


def format_of(answers: Answers) -> int:
    """Format 2 knows only the series. It will do if its readers would show these very results."""
    series, others, system = answers.series, answers.methods[1:], answers.question.parts.reference
    if any(isinstance(each, Series) and each.caps_the_longest for each in answers.methods):
        return 4  # earlier readers would take the cap for one on the spread
    # These fields change a custom model's sums.
    if isinstance(system, CustomSystem) and (system.transfer_rate or max(system.each_servers) > 1):
        return 3
    if series is None or series is not answers.methods[0] or answers.is_refuted:
        return 3
    is_unchanged = all(
        answers.get(load, name) == series.found.get(load, {}).get(name)
        for other in others
        for load, row in other.found.items()
        for name in row
        if load in series.found
    )
    return 2 if is_unchanged and series.is_whole else 3


def restored(parts: Parts, record: Json, sums: Sums, **limits: Any) -> Answers:
    """A record without `methods` is from before there were several. `limits` bound later solves."""
    if (ceiling := parts.loads.ceiling) and ceiling.load <= max(record["loads"]):
        # A stored custom model has only the rough ceiling of its survey, which the solve refuted.
        parts = parts._replace(loads=replace(parts.loads, ceiling=None))
    question = Question(
        parts,
        tuple(record["loads"]),
        {name: parts.measures[name] for name in record["measures"]},
        Tolerance(**record["tolerance"]),
        SERIES,
        Choices.unset(parts.series),
    )
    may_switch, seed = record.get("may_switch", False), record.get("seed", SEED)
    question = replace(question, may_switch=may_switch, seed=seed, **limits)
    kinds = {kind.key: kind for kind in METHODS}
    methods = [kinds[key](question) for key in record.get("methods", [SERIES])]
    for method in methods:
        method.restore(record, sums)
    # A store holds no custom model's functions, so only what was found with them is left.
    kept = [m for m in methods if m is methods[0] or m.found or m.objection() is None]
    answers = Answers(question, kept)
    answers.is_refuted = record.get("is_refuted", False)
    return answers
