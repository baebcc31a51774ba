"""Shortest queues as tuples of lengths, the longest first. It shares no code with the package."""

from itertools import combinations_with_replacement

import numpy as np


def arrival(x, k=-1):
    y = list(x)
    y[k] += 1
    return tuple(sorted(y, reverse=True))


def departure(x, k):
    y = list(x)
    y[k] = max(y[k] - 1, 0)
    return tuple(sorted(y, reverse=True))


def step(x, k, cap, side):
    """A departure in the upper (1) or lower (-1) chain on the shapes with a spread up to `cap`."""
    y = departure(x, k)
    return y if y[0] - y[-1] <= cap else x if side > 0 else departure(x, 0)


def lengths_of(shape, level):
    return tuple(level + j for j in reversed(range(len(shape))) for _ in range(shape[j]))


def spread_at_most(queues, cap):
    """The shapes, and a function that finds their rows."""
    heights = combinations_with_replacement(range(cap + 1), queues - 1)
    shapes = np.array([np.bincount([0, *each], minlength=cap + 1) for each in heights])
    rows = {tuple(shape): row for row, shape in enumerate(shapes.tolist())}
    return shapes, lambda wanted: np.array([rows.get(tuple(w), 0) for w in wanted.tolist()], int)
