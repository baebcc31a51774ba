"""The polling model's fields, fitted laws and refusals."""

import json
from math import inf

import numpy as np
import pytest

import psa_dist as psa
from psa_dist.models.registry import from_dict
from psa_dist.systems.phase_type import PhaseType, fit

ERLANG = {"initial": [1, 0], "generator": [[-4, 4], [0, -4]]}


def law(initial, generator):
    return {"service_laws": {"initial": initial, "generator": generator}}


@pytest.mark.parametrize("scv", [0.01, 0.1, 0.3, 1 / 3, 0.333333, 0.5, 0.999, 1, 1.001, 4, 1000])
def test_a_fit_has_the_two_moments(scv):
    fitted = fit(2.5, scv)
    assert (fitted.mean, fitted.square) == pytest.approx((0.4, 0.16 * (1 + scv)), rel=1e-12)
    assert min(fitted.initial) >= 0


def test_the_moments_of_a_given_law():
    initial, generator = [0.2, 0, 0.8], [[-3, 1, 0], [0, -2, 0], [1, 2, -5]]
    inverse, given = np.linalg.inv(generator), PhaseType.from_generator(initial, generator)
    expected = -(initial @ inverse).sum(), 2 * (initial @ inverse @ inverse).sum()
    assert (given.mean, given.square) == pytest.approx(expected, rel=1e-14)


def test_a_given_law_replaces_the_rate_and_the_scv():
    with pytest.warns(psa.UnusedFieldWarning, match="service_rates has no effect"):
        given = psa.Polling(arrival_rates=[0.6, 0.4], service_rates=7, service_laws=ERLANG)
    fitted = psa.Polling(arrival_rates=[0.6, 0.4], service_rates=2, service_scv=0.5)
    first, second = (psa.solve(m, order=20, atol=1).at(0.5)["sd_wait:1"] for m in (given, fitted))
    assert first.value == pytest.approx(second.value, rel=1e-12)


def test_notes_name_the_fitted_laws():
    model = psa.Polling(
        arrival_rates=[1, 1], service_scv=0.5, switchover_means=[0, 1], switchover_scv=3
    )
    service, switchover = model.notes
    assert "service at queues 1, 2 is fitted as Erlang(2), at rate 2 " in service
    assert "switch-over from queue 2 is fitted as hyperexponential" in switchover
    assert psa.Polling(arrival_rates=1, service_laws=ERLANG).notes == []


def test_a_model_survives_a_model_file():
    model = psa.Polling(
        arrival_rates=np.array([1, 2, 3, 4]),
        buffers=["None", inf, None, np.int64(3)],
        discipline=["Gated", "2", 3.0, "exhaustive"],
        switchover_laws=["none", ERLANG, None, None],
    )
    assert model.buffers == (None, None, None, 3)
    assert model.discipline == ("gated", 2, 3, "exhaustive")
    assert from_dict(json.loads(json.dumps(model.to_dict()))).to_dict() == model.to_dict()


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"service_rates": [1, 2, 3]}, "arrival_rates has 2 values for 3 queues"),
        ({"arrival_rates": [1, 0]}, "arrival_rates = 0 "),
        ({"arrival_rates": [1] * 33}, "at most 32"),
        ({"bernoulli": 1.5}, "bernoulli = 1.5"),
        ({"discipline": "gate"}, "did you mean 'gated'"),
        ({"discipline": 0}, "discipline = 0 .* from 1 to 400"),
        ({"discipline": 2.5}, "whole limit"),
        ({"discipline": True}, "discipline = True"),
        ({"discipline": 10**12}, "from 1 to 400"),
        ({"discipline": 30, "service_scv": 0.1}, "600 phases, and the most is 400"),
        ({"service_scv": 1e-9}, "service_scv = 1e-09 .* 0.01"),
        ({"switchover_means": -1}, "switchover_means = -1"),
        ({"switchover_means": 1e-320}, "too small"),
        ({"routing": "shortest"}, "routing = 'shortest'"),
        ({"buffers": 0}, "buffers = 0"),
        ({"buffers": 1.5}, "buffers = 1.5"),
        ({"service_laws": {"initial": [1]}}, "keys 'initial' and 'generator'"),
        (law([0.5], [[-1]]), "add up to 1"),
        (law([1, 0], [[-1]]), "2 rows and columns"),
        (law([1], [[1]]), "diagonal negative"),
        (law([1], [[-1e-320]]), "larger rates"),
        (law([1, 0], [[-1, 2], [0, -1]]), "row 1 .* add up to 0 or less"),
        (law([1, 0], [[-1, 1], [1, -2]]), "acyclic"),
    ],
)
def test_bad_fields_are_refused_in_one_line(fields, message):
    with pytest.raises(psa.InputError, match=message) as refusal:
        psa.Polling(**{"arrival_rates": [1, 1], **fields})
    assert "\n" not in str(refusal.value)


@pytest.mark.parametrize(
    ("fields", "name", "reason"),
    [
        ({"routing": "longest"}, "sd_wait:1", "longest-queue routing"),
        ({"buffers": [None, 2]}, "sd_sojourn:2", "queue 2 has a finite buffer"),
        ({"buffers": [None, 2]}, "sd_wait", "queue 2 has a finite buffer"),
    ],
)
def test_a_deviation_that_the_lengths_do_not_give_is_refused(fields, name, reason):
    model = psa.Polling(arrival_rates=[1, 2], **fields)
    assert name not in model.measures
    with pytest.raises(psa.InputError, match=reason):
        psa.solve(model, 0.5, measures=name)


def test_identical_queues_show_the_first_alone():
    names = psa.Polling(arrival_rates=[1, 1, 1]).measures
    assert {name.partition(":")[2] for name in names} == {"", "1", "1,2"}
