"""These tests run with `pytest -m cluster`."""

from contextlib import closing

import pytest

from tests.cluster.harness import BEGUN, Lab


@pytest.fixture
def lab(tmp_path):
    with closing(Lab(tmp_path)) as lab:
        yield lab


@pytest.fixture(scope="session")
def undisturbed(tmp_path_factory):
    """The outcome of the usual job on threads."""
    with closing(Lab(tmp_path_factory.mktemp("undisturbed"))) as lab:
        return lab.outcome(lab.solve())


@pytest.fixture(scope="session")
def begun(tmp_path_factory):
    """A store of the usual job, up to where its shards multiply."""
    with closing(Lab(tmp_path_factory.mktemp("begun"))) as lab:
        lab.solve("--order", BEGUN, "--rtol", 0.5).finish()
        return lab.store
