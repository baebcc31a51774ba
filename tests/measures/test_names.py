import pytest

from psa_dist.errors import InputError
from psa_dist.measures.family import Scope
from psa_dist.measures.names import family_of, gives_a_time, in_words, parse
from psa_dist.measures.table import FAMILIES


@pytest.mark.parametrize(
    ("name", "queues", "numbers"),
    [
        ("mean_wait", (), ()),
        ("mean_wait:3", (2,), ()),
        ("correlation:1,3", (0, 2), ()),
        ("p_queue_length:2,0", (1,), (0,)),
        ("p_state:4,0,1", (), (4, 0, 1)),
        ("service_level:0.5", (), (0.5,)),
        ("wait_quantile:0.99", (), (0.99,)),
    ],
)
def test_a_name_is_taken_apart(name, queues, numbers):
    assert parse(name, 3) == (FAMILIES[name.partition(":")[0]], queues, numbers)


@pytest.mark.parametrize(
    ("name", "remedy"),
    [
        ("mean_wait:4", "give one from 1 to 3"),
        ("p_empty:1", "give 'p_empty'"),
        ("correlation", "as in 'correlation:1,2'"),
        ("p_state:1,2", "as in 'p_state:1,2,3'"),
        ("wait_quantile:99", "between 0 and 1"),
        ("service_level", "as in 'service_level:2.5'"),
    ],
)
def test_wrong_arguments_get_a_remedy(name, remedy):
    with pytest.raises(InputError, match=remedy):
        parse(name, 3)


@pytest.mark.parametrize("name", ["above_quantile", "correlation", "wait_quantile", "cost"])
def test_a_name_that_only_looks_like_a_family_is_none(name):
    assert family_of(name) is None
    assert not gives_a_time(name)


def test_the_meaning_takes_the_arguments():
    assert in_words("p_queue_length:2,5") == "probability that queue 2 holds 5 customers"
    assert in_words("p_state:1,0,2") == "probability of the queue lengths 1,0,2"
    assert in_words("mean_wait:2") == "mean wait at queue 2"


def test_a_trend_holds_only_within_its_scope():
    trend = FAMILIES["mean_sojourn"].with_load
    assert [trend.within(scope) for scope in (Scope.LOSSLESS, Scope.PATIENCE, None)] == [1, 0, 0]
