"""A store that moves to another processor, Python or file system."""

import linecache
import os
from pathlib import Path

import pytest

import psa_dist as psa
from psa_dist.models.polling import saturation
from psa_dist.models.polling.stability import stability
from psa_dist.runtime.store import local
from psa_dist.runtime.store.local import LocalFiles
from psa_dist.systems import fingerprint as fingerprints
from psa_dist.systems.fingerprint import fingerprint

SERIES = {"method": "series", "measures": "mean_customers"}


def test_a_run_resumes_where_the_limit_is_rounded_differently(store, monkeypatch):
    def solve(order):
        stability.cache_clear()
        model = psa.Polling(
            arrival_rates=[1, 1], buffers=[None, 2], switchover_means=0.1, discipline=1
        )
        return psa.solve(model, 0.1, order=order, store=store, **SERIES)

    solve(30)
    usual, calls = saturation._stationary, []
    monkeypatch.setattr(
        saturation, "_stationary", lambda q: calls.append(q) or usual(q) * (1 + 1e-13)
    )
    resumed = solve(34)
    stability.cache_clear()
    assert resumed.run.resumed_from == 30 and calls


def single(far):
    return psa.CustomModel(
        queues=1,
        arrival_rate=lambda n, j: 1.0,
        departure_rate=lambda n, j: far if n[0] == 1234 else 1.0,
        load_limit=1,
    )


def test_a_custom_model_is_known_under_another_python(store, monkeypatch):
    first = psa.solve(single(1.0), 0.5, order=30, store=store, **SERIES).model.to_dict()
    usual = fingerprints._parts

    def with_other_bytecode(value, by_source):
        parts = usual(value, by_source)
        return [b"new" if part == getattr(value, "co_code", ...) else part for part in parts]

    monkeypatch.setattr(fingerprints, "_parts", with_other_bytecode)
    assert single(1.0).to_dict() != first
    assert psa.solve(single(1.0), 0.5, order=34, store=store, **SERIES).run.resumed_from == 30
    with pytest.raises(psa.InputError, match="another model"):
        psa.solve(single(2.0), 0.5, store=store, **SERIES)


def defined(file, text):
    file.write_text(text)
    linecache.checkcache(str(file))
    exec(compile(text, file, "exec"), names := {})
    return names["f"]


def test_the_source_tells_lambdas_on_one_line_apart_and_ignores_the_layout(tmp_path):
    line = "f = [lambda n: 1, lambda n: 2, lambda n: (lambda m: 3), (lambda n: lambda m: 4)(0)]"
    prints = list(map(fingerprint, functions := defined(tmp_path / "a.py", line)))
    assert len({*prints, *(fingerprint(f, by_source=False) for f in functions)}) == 8
    assert fingerprint(defined(tmp_path / "b.py", "\nf = (lambda n:  # two\n 2)")) == prints[1]


def test_a_source_that_was_edited_since_is_not_believed(tmp_path):
    old = defined(tmp_path / "a.py", "f = lambda n: 1")
    new = defined(tmp_path / "a.py", "f = lambda n: 22")
    assert fingerprint(new) != fingerprint(old) == fingerprint(old, by_source=False)


def test_what_file_managers_leave_is_not_in_the_way(tmp_path):
    for name in (".DS_Store", "._zarr.json", "Thumbs.db"):
        (tmp_path / name).touch()
    assert psa.solve(psa.CommonQueue(queues=2), 0.5, store=tmp_path).converged


def test_a_name_that_nfs_remembers_as_missing_is_asked_for_again(tmp_path, monkeypatch):
    scandir, file = os.scandir, tmp_path / "runs/new"

    def revalidating(folder):
        if Path(folder) == file.parent:
            file.write_bytes(b"written elsewhere")
        return scandir(folder)

    file.parent.mkdir()
    monkeypatch.setattr(os, "scandir", revalidating)
    assert LocalFiles(str(tmp_path)).read("runs/new") == b"written elsewhere"


def test_windows_is_given_time_to_close_a_file(tmp_path, monkeypatch):
    replace, denials = Path.replace, [PermissionError(13, "Access is denied")] * 2

    def denied_at_first(draft, target):
        if denials:
            raise denials.pop()
        return replace(draft, target)

    monkeypatch.setattr(local, "_WINDOWS_PAUSES", (0, 0))
    monkeypatch.setattr(Path, "replace", denied_at_first)
    LocalFiles(str(tmp_path)).write("file", b"new")
    assert (tmp_path / "file").read_bytes() == b"new"
