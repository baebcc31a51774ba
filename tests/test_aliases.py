"""The import paths that earlier releases documented still lead to the same objects."""

from importlib import import_module

import pytest

from psa_dist.series.acceleration.resolution import SeriesTraits
from psa_dist.series.sweeps.chain import Move

RELEASED = {
    "errors": "ConvergenceWarning InputError",
    "lattice.base": "Lattice Lengths",
    "lattice.by_longest": "ByLongest",
    "lattice.by_total": "ByTotal",
    "lattice.partitions": "Partitions",
    "models.base": "Count Model PerQueue QueueCount Rate Rates for_each_queue",
    "models.flows": "FlowMeasures FlowModel FlowWeights",
    "models.lengths": "LengthMeasures",
    "models.parts": "Catalogue Ceiling Limit Loads Parts SeriesForm",
    "models.registry": "KINDS",
    "models.shared_server": "SharedServer",
    "models.weights": "LengthWeights",
    "results": "Estimate Row RunInfo",
    "series.measure": "Measure Point probability",
    "series.sight": "Shape",
    "solution": "Solution",
    "sweeps.chain": "Chain Move one_more",
    "sweeps.recursion": "Recursion SweepSettings",
}


@pytest.mark.parametrize("path", RELEASED)
def test_a_released_module_has_its_names(path):
    module = import_module(f"psa_dist.{path}")
    assert [name for name in RELEASED[path].split() if not hasattr(module, name)] == []


def test_an_alias_is_no_copy():
    assert import_module("psa_dist.sweeps.chain").Move is Move
    assert import_module("psa_dist.series.sight").Shape is SeriesTraits


def test_an_unknown_module_is_still_missing():
    with pytest.raises(ModuleNotFoundError):
        import_module("psa_dist.sweeps.nothing")
