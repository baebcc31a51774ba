"""A quick sample of benchmarks/calibration."""

from random import Random

import pytest

import psa_dist as psa
from benchmarks.calibration.study import Case, check, starved, summarise

TRUTH = {"rtol": 1e-10, "max_states": 100_000}


@pytest.mark.cluster
def test_estimates_hold_on_seeded_and_starved_runs(tmp_path, monkeypatch):
    monkeypatch.setattr("benchmarks.truth.cache_folder", lambda: tmp_path)
    random, cases = Random(3), []
    fields = [{"queues": n} for n in (2, 4, 7, 12)]
    fields += [{"service_rates": [1, 4]}, {"service_rates": [1, 2, 2], "weights": [1e-4, 1, 1]}]
    for model in (psa.ShortestQueue(**each) for each in fields):
        queues, loads = len(model._rates()), [0.05, random.uniform(0.3, 0.8), 0.95]
        options = [starved(random, range(queues, 12 * queues + 30), True) for _ in range(4)]
        options.append({"rtol": 10.0 ** -random.randint(3, 5)})
        cases += [Case(model, loads, each, None, TRUTH) for each in options]
    summary = summarise(found for case in cases for found in check(case, "series"))
    assert summary.resolved > 1000
    assert summary.passes, summary
    assert summary.resolved_slack <= 1000
    assert summary.wrongly_converged == 0
