"""The clocked switch, which has only its load to vary."""

from collections.abc import Iterator
from random import Random

import psa_dist as psa
from benchmarks.calibration.longest_queue import runs
from benchmarks.calibration.study import Case

LOADS = (0.05, 0.2, 0.35, 0.5, 0.7, 0.8, 0.9, 0.95)


def cases(random: Random) -> Iterator[Case]:
    while True:
        yield from runs(random, psa.ClockedSwitch(), sorted(random.sample(LOADS, 2)), range(6, 50))
