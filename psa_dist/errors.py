"""The exceptions and the warnings that users see."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """Bad input, a refused plan or a refused store. The message is one line with a remedy."""


class ConvergenceWarning(UserWarning):
    """Some results missed the tolerance. They carry `converged=False`."""


class FitWarning(UserWarning):
    """A model that was fitted to a log may mislead. The message says why, and what to do."""


class UnusedFieldWarning(UserWarning):
    """A field was given that has no effect under the model's other fields."""


def suggest(word: str, known: Iterable[str], nearness: float = 0.6) -> str:
    """The remedy for a name that is not known: its nearest match, or else all choices."""
    choices = list(known)
    close = get_close_matches(word[:200], choices, n=1, cutoff=nearness)
    return f"did you mean {close[0]!r}?" if close else f"choose from {', '.join(choices)}"
