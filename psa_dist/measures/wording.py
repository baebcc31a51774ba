"""The table of measures in words: for the help, the manual, and a name that is not known."""

import re
from collections.abc import Callable, Collection
from difflib import get_close_matches

from psa_dist.errors import InputError
from psa_dist.measures.family import Family
from psa_dist.measures.names import WrongArguments, family_of
from psa_dist.measures.table import FAMILIES, GROUPS

_EXAMPLES = {"i": "1", "j": "1", "n": "1", "t": "1", "q": "0.99"}
_PERCENTILE = re.compile(
    r"(?<![a-z])(?:[pq]_?(\d\d?)\.?(\d*)|(median)|percentile|quantile)(?![a-z])"
)


def _shown(family: Family) -> str:
    return family.pattern + "[:j]" * family.per_queue


def _meaning(family: Family) -> str:
    return family.meaning.replace("{", "").replace("}", "")


def listing() -> str:
    """All measures, for a terminal."""
    width, lines = max(len(_shown(family)) for family in FAMILIES.values()), []
    for title, group in GROUPS.items():
        lines += [f"{title}:", *(f"  {_shown(k):{width}}  {_meaning(k)}" for k in group), ""]
    key = "i and j are queues, counted from 1. n is a count, t a time, and q a level such as 0.99."
    return "\n".join([*lines, key, "[:j] may be added for queue j alone."])


def markdown(title: str) -> str:
    """One group of measures, as the manual shows it."""
    rows = (
        f"| `{_shown(k)}` | {_meaning(k)} | {k.unit.value} | {k.over.value} |"
        for k in GROUPS[title]
    )
    return "\n".join(["| Name | Meaning | Unit | Average over |", "|---|---|---|---|", *rows])


def not_known(
    name: str, kind: str, defaults: Collection[str], has: Callable[[str], bool]
) -> InputError:
    """`has` tells whether the model has a measure, or raises the reason why it has not."""
    offered = [family for family in FAMILIES.values() if _is_offered(family, has)]
    own = dict.fromkeys(each.partition(":")[0] for each in defaults if family_of(each) is None)
    word, colon, text = name[:200].partition(":")
    guesses = [] if word in FAMILIES else _quantiles_like(word, text, offered)
    if word not in FAMILIES and not guesses:
        for near in get_close_matches(word, [*(family.name for family in offered), *own], n=1):
            guesses = [near + colon + text if colon or near in own else _example(FAMILIES[near])]
    if FAMILIES.get(word) in offered:  # it lacks its arguments, or the model has it only in all
        guesses = [_example(FAMILIES[word])]
    remedy = f"choose from {', '.join([*(family.pattern for family in offered), *own])}"
    if guesses:
        remedy = f"did you mean {' or '.join(map(repr, guesses))}?"
    return InputError(f"measure {name!r:.60} is not known for {kind}: {remedy}")


def _example(family: Family) -> str:
    arguments = ",".join(_EXAMPLES.get(letter, "1") for letter in family.letters)
    return family.name + (arguments and f":{arguments}")


def _is_offered(family: Family, has: Callable[[str], bool]) -> bool:
    try:
        return has(_example(family))
    except WrongArguments:  # a state of this model has another number of queues
        return True
    except InputError:
        return False


def _quantiles_like(word: str, text: str, offered: Collection[Family]) -> list[str]:
    """For `p99`, `wait_p999` or `median_sojourn`."""
    if (found := _PERCENTILE.search(word)) is None:
        return []
    level = f"0.{found[1]:0>2}{found[2]}" if found[1] else "0.5" if found[3] else text or "0.99"
    quantiles = [family.name for family in offered if family.is_quantile]
    named = [each for each in quantiles if each.removesuffix("_quantile") in word]
    usual = [each for each in ("sojourn_quantile", "wait_quantile") if each in quantiles]
    return [f"{each}:{level}" for each in named or usual]
