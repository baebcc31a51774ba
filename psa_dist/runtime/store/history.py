"""The earlier solves that a store keeps beside its last, lest a quick one hide better ones."""

from typing import Any

Json = dict[str, Any]

EARLIER = "earlier"
_MOST_FINE, _MOST_RECENT = 4, 3
_QUESTION = ("loads", "measures", "tolerance", "methods")


def solves_in(group: Json) -> list[Json]:
    """The oldest first."""
    return [*group.get(EARLIER, []), {key: group[key] for key in group if key != EARLIER}]


def kept(solves: list[Json], new: Json) -> list[Json]:
    """Those to keep beside the record of a new solve: the finest and the latest."""
    if new.get("is_refuted"):  # what the series said before is refuted too
        return []
    others = [each for each in solves if not _is_replaced(each["record"], new)]
    ranked = sorted(others[::-1], key=lambda each: _tolerance(each["record"]))
    converged = [each for each in ranked if not each["record"].get("reason")]
    finest = ranked[:_MOST_FINE] + converged[:_MOST_FINE]  # a tight attempt may have no digit
    return [each for each in others if each in finest or each in others[-_MOST_RECENT:]]


def _is_replaced(old: Json, new: Json) -> bool:
    is_same = all(old.get(key) == new.get(key) for key in _QUESTION)
    is_repeated = old | {"run": None} == new | {"run": None}  # which holds the times
    return is_repeated or (is_same and bool(old.get("reason")) and not new.get("reason"))


def _tolerance(record: Json) -> float:
    return float(sum(record.get("tolerance", {}).values()))
