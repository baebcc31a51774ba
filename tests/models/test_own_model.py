"""A subclass of a model, as the first release taught it, keeps working with each hook."""

from math import exp, inf
from pathlib import Path

import pytest
from psa_dist.series.sight import SeriesTraits

import psa_dist as psa
from psa_dist.models.shared_server import SharedServer
from psa_dist.series.measure import Measure

# The example in the manual of release 50b47af. It may not change.
RELEASED = (Path(__file__).parent / "released_model.txt").read_text(encoding="utf-8")


@pytest.fixture(scope="module")
def variant():
    """Makes the released example with some methods overridden."""
    namespace = {"__name__": __name__}
    exec(RELEASED, namespace)
    base = namespace["Impatient"]

    def make(impatience=1.0, **hooks):
        methods = {f"_{name}": lambda self, it=value: it for name, value in hooks.items()}
        return type("Variant", (base,), {"__module__": __name__} | methods)(impatience=impatience)

    return make


def test_own_load_and_arrival_rate_give_the_load(variant):
    assert psa.solve(variant(own_load=1.5)).loads == (1.5,)
    assert psa.solve(variant(arrival_rate=4.0), arrival_rates=2).loads == (0.5,)


def test_known_g_is_used(variant):
    assert psa.solve(variant(known_g=1.75), 1).run.g == 1.75


def test_a_given_limit_refuses_and_an_unknown_one_is_estimated(variant):
    with pytest.raises(psa.InputError, match="not stable: give a load below 3"):
        psa.solve(variant(load_limit=3.0), 3)
    nearly_patient = variant(1e-30, load_limit=None)
    found = psa.solve(nearly_patient, 0.5).at(0.5)["mean_customers"]
    assert found.converged and found.value == pytest.approx(1, abs=found.error + 1e-12)
    with pytest.warns(psa.ConvergenceWarning, match="estimated at 1"):
        assert psa.solve(nearly_patient, 1.5).at(1.5)["mean_customers"].error == inf


def test_without_a_natural_load_the_scale_is_found(variant):
    solution = psa.solve(variant(1e3, has_natural_load=False, shape=SeriesTraits(onset=4)), 2)
    assert solution.converged
    assert psa.solve(variant(has_natural_load=False), 2).at(2)["p_empty"].value == pytest.approx(
        exp(-2), rel=1e-4
    )


def test_an_onset_delays_convergence(variant):
    late = SeriesTraits(onset=40, is_finite=True)
    assert psa.solve(variant(shape=late), 2).run.order > 80 > psa.solve(variant(), 2).run.order


@pytest.mark.filterwarnings("ignore::psa_dist.errors.ConvergenceWarning")
def test_identities_and_sentinels_are_heeded(variant):
    def rough(at):
        at.doubt(inf)
        return at.mean("customers")

    assert psa.solve(variant(), 0.5, order=30).converged
    broken = {"off by a tenth": Measure(lambda at: 0.1)}
    assert not psa.solve(variant(identities=broken), 0.5, order=30).converged
    assert not psa.solve(variant(sentinels=[Measure(rough)]), 0.5, order=30).converged


def test_a_rule_for_a_shared_server_is_enough():
    class FirstFirst(SharedServer):
        kind = "first-first"

        def _claims(self, queues):
            return (queues > 0).cumsum(axis=0) == 1

    found = psa.solve(FirstFirst(arrival_rates=[0.3, 0.2])).at(0.5)["mean_queue_length:1"]
    assert found.converged and abs(found.value - 0.3 / 0.7) <= found.error


def test_a_subclass_with_another_rule_is_not_taken_for_its_parent():
    class Shortest(psa.LongestQueue):
        def _claims(self, queues):
            return queues * 0 + 1

    class Renamed(psa.LongestQueue):
        """Changes no rule."""

    assert Shortest(arrival_rates=[0.3, 0.2])._parts().reference is None
    assert Renamed(arrival_rates=[0.3, 0.2])._parts().reference is not None


class FirstFirst(psa.LongestQueue):
    def _claims(self, queues):
        return (queues > 0).cumsum(axis=0) == 1


def test_a_store_tells_a_subclass_from_its_parent(tmp_path):
    class Renamed(psa.LongestQueue):
        """Changes no rule."""

    class LastFirst(psa.LongestQueue):
        def _claims(self, queues):
            return (queues > 0)[::-1].cumsum(axis=0)[::-1] == 1

    rates, name = {"arrival_rates": [0.3, 0.2]}, "mean_queue_length:1"
    psa.solve(psa.LongestQueue(**rates), store=tmp_path / "parent")
    assert psa.solve(Renamed(**rates), store=tmp_path / "parent").converged
    psa.solve(FirstFirst(**rates), store=tmp_path / "own")
    for model, store in ((FirstFirst, "parent"), (psa.LongestQueue, "own"), (LastFirst, "own")):
        with pytest.raises(psa.InputError, match="holds another model, with subclass"):
            psa.solve(model(**rates), store=tmp_path / store)
    for found in (
        psa.solve(FirstFirst(**rates), store=tmp_path / "own"),
        psa.open(tmp_path / "own"),
    ):
        assert type(found.model) is FirstFirst
        assert found.at(0.5)[name].value == pytest.approx(0.3 / 0.7, rel=1e-4)


def test_a_model_with_its_own_kind_keeps_the_identity_that_its_stores_have(variant):
    released = type(variant()).__base__(impatience=1.0)
    assert released._identity() == {"kind": "impatient", "impatience": 1.0}
    assert variant(known_g=1.5)._identity() != variant(known_g=1.75)._identity()


def test_direct_spec_states_the_system_of_a_subclass():
    class Even(psa.LongestQueue):
        def _claims(self, queues):
            return queues * 0 + 1

        def _direct_spec(self):
            return super()._direct_spec() | {"kind": "coupled-processors"}

    class Silent(FirstFirst):
        def _direct_spec(self):
            return super()._direct_spec()

    rates, name = {"arrival_rates": [0.3, 0.2]}, "mean_queue_length:1"
    series, direct = (
        psa.solve(Even(**rates), method=m).at(0.5)[name] for m in ("series", "direct")
    )
    assert abs(series.value - direct.value) <= series.error + direct.error < 1e-3
    with pytest.raises(psa.InputError, match="use the series"):
        psa.solve(Silent(**rates), method="direct")
