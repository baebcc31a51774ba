"""Every release must open and extend the store in format_1.zarr. Never write that anew.

It came from

    psa-dist solve shortest-queue --queues 2 --load 0.5 --order 40 --spread-cap none
        --shard-states 200 --store tests/engine/format_1.zarr
"""

import shutil
from pathlib import Path

import pytest
from numpy.testing import assert_allclose

import psa_dist as psa
from psa_dist.engine.store import read_solution
from psa_dist.sweeps.serial import sweep_serially
from tests.engine.recursions import sweep

FROZEN = Path(__file__).with_name("format_1.zarr")


def test_it_opens():
    wait = psa.open(FROZEN).at(0.5)["mean_wait"]
    assert wait.converged
    assert wait.value == pytest.approx(0.4263, abs=1e-4)


def test_its_checkpoint_is_extended(store):
    model, _, series = read_solution(shutil.copytree(FROZEN, store))
    (settings,) = series
    recursion = psa.ShortestQueue(queues=2)._recursion(settings)
    sums, statistics = sweep(recursion, 50, model=model, store=store)
    assert statistics.resumed_from == 40
    assert_allclose(sums[..., 0], sweep_serially(recursion, 50)[..., 0], rtol=1e-13, atol=1e-20)
