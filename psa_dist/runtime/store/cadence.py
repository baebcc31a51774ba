"""When to write a checkpoint.

The default keeps checkpoints under 10% of the time, as long as one takes under a minute. A store
that needs more than 150 s for one gets a fifth of the time. The closing checkpoint comes on top: on
the exact lattice it costs as much as sweeping the last few hyperplanes.
"""

import time

# By default the sweep runs this many times as long as a checkpoint takes, within these seconds.
WORK_PER_CHECKPOINT = 15
LEAST_SECONDS, MOST_SECONDS = 10.0, 600.0
LEAST_WORK_PER_CHECKPOINT = 4  # however slow the store
BYTES_PER_SECOND = 6e8  # a guess, until the first checkpoint has been timed


class Cadence:
    def __init__(self, every: float | None, keeps: bool) -> None:
        self.every = 0.0 if keeps and every is None else every
        self.keeps = keeps
        self._last = time.monotonic()
        self._rate = BYTES_PER_SECOND

    def interval(self, writing_seconds: float) -> float:
        if self.every is not None:
            return self.every
        usual = min(WORK_PER_CHECKPOINT * writing_seconds, MOST_SECONDS)
        return max(LEAST_SECONDS, usual, LEAST_WORK_PER_CHECKPOINT * writing_seconds)

    def writing_seconds(self, nbytes: int) -> float:
        return nbytes / self._rate

    def remaining(self, nbytes: int) -> float:
        """Seconds until a checkpoint of this size is due."""
        return self._last + self.interval(self.writing_seconds(nbytes)) - time.monotonic()

    def restart(self, nbytes: int = 0, seconds: float = 0.0) -> None:
        """Note a checkpoint. The time that a small one takes says nothing of the disk's speed."""
        self._last = time.monotonic()
        if seconds > 0.2 and nbytes > 1e7:
            self._rate = nbytes / seconds
