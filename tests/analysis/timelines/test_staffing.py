import numpy as np
import pytest

import psa_dist as psa

MODEL = psa.CommonQueue(queues=1, patience=3)


@pytest.mark.parametrize(
    ("model", "start", "targets"),
    [
        (MODEL, "empty", {"service_level:0.2": (">=", 0.8), "p_abandon": ("<=", 0.04)}),
        (MODEL, "periodic", {"service_level:0.5": (">=", 0.9)}),
        (psa.CommonQueue(queues=1), "steady", {"mean_wait": ("<=", 0.3)}),
        (psa.CommonQueue(queues=1), "empty", {"wait_quantile:0.9": ("<=", 1)}),
    ],
)
def test_it_meets_the_targets_and_no_server_can_go(model, start, targets):
    day = {"arrival_rates": [3, 7, 0, 2], "interval": 2, "start": start, "steady": False}

    def meets(servers):
        try:
            found = psa.timeline(model, **day, servers=servers, measures=list(targets)).value
        except psa.InputError as error:
            assert "stable" in str(error)
            return False
        misses = (
            found.sel(measure=name) < bound if sign == ">=" else found.sel(measure=name) > bound
            for name, (sign, bound) in targets.items()
        )
        return not any(each.any() for each in misses)

    texts = [f"{name} {sign} {bound}" for name, (sign, bound) in targets.items()]
    found = psa.timeline(model, **day, targets=texts)
    servers = found.servers.values
    assert meets(servers) and "no proven minimum" in found.attrs["note"]
    assert not any(meets(servers - np.eye(4, dtype=int)[k]) for k in np.flatnonzero(servers))


def test_long_intervals_need_the_servers_of_their_steady_states():
    target, rates = "service_level:0.1 >= 80%", [4, 20]
    found = psa.timeline(MODEL, arrival_rates=rates, interval=1e4, targets=target, steady=False)
    sizes = [psa.size(MODEL, target, arrival_rate=rate).queues for rate in rates]
    assert found.servers.values.tolist() == sizes


@pytest.mark.parametrize(
    ("target", "options", "words"),
    [("mean_sojourn <= 0.5", {}, "loosen"), ("mean_wait <= 0.01", {"max_queues": 3}, "max_queues")],
)
def test_a_target_that_cannot_be_met(target, options, words):
    with pytest.raises(psa.InputError, match=f"no staffing was found.*{words}"):
        psa.timeline("common-queue", arrival_rates=[5], interval=3, targets=target, **options)
