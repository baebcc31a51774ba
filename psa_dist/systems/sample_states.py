"""Fixed states of identical hosts, on which a user's rule is tried before any method runs."""

from functools import lru_cache
from random import Random

import numpy as np

from psa_dist.systems.count_calls import counts_of

_MEANS = (0.2, 0.5, 1, 2, 4, 8, 30, 80)
_OF_EACH, _SHORT = 3, 16


@lru_cache(maxsize=8)
def _lengths(hosts: int) -> np.ndarray:
    """Rows of lengths, from nearly empty to long, and from level to scattered."""
    random, rows = Random(0).random, []  # whose sequence no version of Python changes
    for mean in _MEANS:
        for scatter in np.linspace(0, 2, _OF_EACH):
            low, width = mean * (1 - scatter / 2), max(mean * scatter, 1)
            levels = [int(low + width * random() + 0.5) for _ in range(6)]
            rows.append([levels[int(len(levels) * random())] for _ in range(hosts)])
    return np.array(rows)


def short_lengths(hosts: int) -> np.ndarray:
    """The empty state, and rows of lengths such as any busy system meets."""
    lengths = _lengths(hosts)
    return np.vstack([np.zeros(hosts, int), lengths[lengths.max(axis=1) < _SHORT]])


def sample_states(hosts: int) -> np.ndarray:
    """Rows of counts, with long queues too."""
    return counts_of(_lengths(hosts))
