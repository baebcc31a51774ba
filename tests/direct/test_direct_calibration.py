"""A quick slice of the calibration against exact values, through `solve` with default options."""

from importlib import import_module
from itertools import islice
from random import Random

import pytest

from benchmarks.calibration.study import check, summarise


@pytest.mark.parametrize(
    ("family", "count"), [("modulated", 4), ("impatience", 3), ("rooms", 5), ("networks", 2)]
)
def test_results_are_converged_and_covered(family, count):
    cases = islice(import_module(f"benchmarks.calibration.{family}").cases(Random(1)), count)
    summary = summarise(found for case in cases for found in check(case))
    assert summary.resolved >= 6 * count
    assert summary.answers, summary
