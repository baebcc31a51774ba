"""A quick sample of the calibration study: seeded random models beside the direct solver."""

from importlib import import_module
from itertools import islice
from random import Random

import pytest

from benchmarks.calibration.study import check

FAMILIES = "common_queue longest_queue coupled_processors slotted clocked_switch custom"


@pytest.mark.parametrize("family", FAMILIES.split())
def test_true_errors_lie_within_the_estimates(family, monkeypatch, tmp_path):
    monkeypatch.setattr("benchmarks.truth.cache_folder", lambda: tmp_path)
    cases = islice(import_module(f"benchmarks.calibration.{family}").cases(Random(3)), 4)
    quick = (case._replace(loads=case.loads[:1]) for case in cases)
    checks = [found for case in quick for found in check(case, "series")]
    assert sum(c.found.converged and c.truth_error < 1e-7 for c in checks) >= 25
    assert [c for c in checks if c.ratio > 1] == []
