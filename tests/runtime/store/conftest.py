import pytest

from psa_dist.runtime.store import retry


@pytest.fixture
def store(tmp_path):
    return tmp_path / "run.zarr"


@pytest.fixture(autouse=True)
def short_waits(monkeypatch):
    monkeypatch.setattr(retry, "MOMENT", 0.02)
    monkeypatch.setattr(retry, "PAUSES", (0.001, 0.01))
