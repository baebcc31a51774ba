"""An infinite error covers any value, so a test says whether it expects an answer or a refusal."""

from math import inf


def is_answer(found, exact, slack=0.0):
    """`slack` is the error of `exact`."""
    return abs(found.value - exact) <= found.error + slack < inf


def is_refusal(found):
    return found.error == inf and not found.converged
