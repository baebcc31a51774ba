"""The unasked second opinion."""

import pickle
from math import inf

import pytest

import psa_dist as psa
import psa_dist.direct
from psa_dist.methods.direct import Direct

PAIR = psa.ShortestQueue(queues=2)
NAMES = ["mean_wait", "p_empty"]


@pytest.fixture(autouse=True)
def patient_checks(monkeypatch):
    """A busy machine must not drop a check."""
    monkeypatch.setattr("psa_dist.methods.answers._OVERRUN", 1e3)


@pytest.fixture
def contradicted(monkeypatch):
    """The direct solver finds a wait that is 1% longer, from load 0.8 on."""
    true = psa_dist.direct.solve_directly

    def skewed(spec, load, *arguments, **keywords):
        found = true(spec, load, *arguments, **keywords)
        wait = found["mean_wait"]
        return found | {"mean_wait": wait._replace(value=wait.value * (1.01 if load >= 0.8 else 1))}

    monkeypatch.setattr(psa_dist.direct, "solve_directly", skewed)


def test_the_result_says_what_was_checked_against_what():
    solution = psa.solve(PAIR, [0.9, 0.5], measures=NAMES)
    check = solution.to_dict()["run"]["check"]
    assert (check["method"], check["measures"], check["agrees"]) == ("direct", NAMES, True)
    assert 0.9 in check["loads"]
    assert "by the power series" in repr(solution)
    assert "checked against a direct solve at load" in repr(solution)
    alone = psa.solve(PAIR, 0.9, measures=NAMES, method="series")
    assert alone.run.check is None and "not checked" in repr(alone)


def test_a_dear_check_is_left_out(monkeypatch):
    monkeypatch.setattr(psa_dist.direct, "forecast_seconds", lambda *_: 5.0)
    monkeypatch.setattr(Direct, "estimate", None)
    assert psa.solve(PAIR, 0.9, measures=NAMES).run.check is None


@pytest.mark.parametrize("settings", [{}, {"order": 60}])
def test_a_disagreement_is_never_shown_as_converged(contradicted, settings, tmp_path):
    true = psa.solve(PAIR, 0.9, measures=NAMES, method="series").at(0.9)["mean_wait"].value
    loads = [k / 100 for k in range(80, 91)]
    with pytest.warns(psa.ConvergenceWarning, match="disagree"):
        solution = psa.solve(PAIR, loads, measures=NAMES, store=tmp_path / "run", **settings)
    assert not solution.run.check.agrees and "they disagree" in repr(solution)
    for each in (solution, psa.open(tmp_path / "run"), pickle.loads(pickle.dumps(solution))):
        assert each.to_dict() == solution.to_dict()
        found = each.at(0.9)["mean_wait"]
        assert max(abs(found.value - true * k) for k in (1, 1.01)) <= 1.01 * found.error < inf
        assert not any(each.at(load)["mean_wait"].converged for load in loads)
        assert each.at(0.9)["p_empty"].converged
        with pytest.warns(psa.ConvergenceWarning):
            assert not each.at(0.855)["mean_wait"].converged


def test_a_load_above_those_that_were_checked_is_checked_too(contradicted):
    solution = psa.solve(PAIR, 0.7, measures=NAMES, rtol=1e-3, order=60)
    assert solution.converged and solution.run.check.agrees
    with pytest.warns(psa.ConvergenceWarning):
        assert not solution.at(0.8)["mean_wait"].converged
    assert solution.converged
