from pathlib import Path

import pytest

import psa_dist as psa
from psa_dist.measures.table import FAMILIES, GROUPS
from psa_dist.measures.wording import markdown

PAGE = Path(__file__).parents[2] / "docs" / "measures.md"


@pytest.mark.parametrize("title", GROUPS)
def test_the_manual_shows_the_table(title):
    assert markdown(title) in PAGE.read_text(), f"put this into {PAGE.name}:\n{markdown(title)}"


@pytest.mark.parametrize(
    ("name", "remedy"),
    [
        ("p99", "did you mean 'sojourn_quantile:0.99' or 'wait_quantile:0.99'"),
        ("P99.9", "did you mean 'sojourn_quantile:0.999' or"),
        ("wait_p5", r"did you mean 'wait_quantile:0.05'\?"),
        ("median_response_time", r"did you mean 'sojourn_quantile:0.5'\?"),
        ("percentile:95%", "did you mean 'sojourn_quantile:0.95' or"),
        ("servicelevel:2", r"did you mean 'service_level:2'\?"),
        ("service_level", "'service_level:1'"),
        ("sd_wait:1", r"did you mean 'sd_wait'\?"),
        ("xyz", "choose from mean_wait, .*wait_quantile:q, .*service_level:t, .*p_state:n1"),
    ],
)
def test_an_unknown_name_gets_a_remedy(name, remedy):
    with pytest.raises(psa.InputError, match=remedy):
        psa.solve(psa.ShortestQueue(queues=2), 0.5, measures=name)


def test_the_choices_are_those_of_the_model():
    with pytest.raises(psa.InputError, match="choose from") as refusal:
        psa.solve(psa.LongestQueue(arrival_rates=[1, 1]), 0.5, measures="wait_quantile:0.9")
    choices = str(refusal.value).partition("choose from")[2]
    assert "mean_waiting" in choices
    assert "quantile" not in choices


def test_the_command_line_lists_every_family(cli):
    ran = cli("solve --list-measures")
    assert ran.status == 0
    assert all(family.pattern in ran.out for family in FAMILIES.values())


@pytest.mark.parametrize(
    "model",
    [
        psa.ShortestQueue(service_rates=[1, 2], capacity=5),
        psa.CommonQueue(queues=2, capacity=4, patience=1),
        psa.LoadBalancer(queues=3, choices=2, buffers=4),
        psa.Polling(arrival_rates=[1, 2], buffers=2),
    ],
    ids=repr,
)
def test_the_models_formulas_keep_to_the_tables_ranges(model):
    for name, measure in model._catalogue().defaults.items():
        assert (measure.low, measure.high) == FAMILIES[name.partition(":")[0]].range, name
