"""What a store holds of unfinished work. The batch scripts compare it before and after a run."""

import os
from contextlib import suppress

from psa_dist.errors import InputError
from psa_dist.runtime.store import arrays
from psa_dist.runtime.store.dataset import POINTS
from psa_dist.runtime.store.files import Files
from psa_dist.runtime.store.shelf import JOBS, Shelf
from psa_dist.runtime.store.store import RUNS, reading


def saved_work(store: str | os.PathLike[str]) -> list[str]:
    """A line for each run of the series and each kind of job. It changes as work is saved."""
    with reading(store) as (files, _):
        lines, inner = _lines(files), sorted(files.names(POINTS))
    for name in inner:  # a study's largest points have stores of their own
        with suppress(InputError), reading(f"{files.location}/{POINTS}/{name}") as (own, _):
            lines += [f"{POINTS}/{name}/{line}" for line in _lines(own)]
    return lines


def _lines(files: Files) -> list[str]:
    runs = sorted(set(files.names(RUNS)) - {arrays.METADATA})
    lines = [_of_run(files, f"{RUNS}/{name}") for name in runs]
    for kind in sorted(files.names(JOBS)):
        with suppress(NotADirectoryError):
            lines.append(_of_jobs(Shelf(files, kind)))
    return [line for line in lines if line]


def _of_run(files: Files, path: str) -> str | None:
    if (order := arrays.stored_length(files, f"{path}/sums") - 1) < 0:
        return None
    names = (name for name in files.names(f"{path}/lattice") if name.isdecimal())
    whole = [int(m) for m in names if arrays.peek_group(files, f"{path}/lattice/{m}") is not None]
    checkpoint = f"a checkpoint at order {max(whole)}" if whole else "no checkpoint"
    return f"{path}: the series to order {order}, and {checkpoint}"


def _of_jobs(shelf: Shelf) -> str | None:
    """The checksum tells of a simulation, whose state replaces the one before it."""
    if not (results := shelf.read_all()):
        return None
    return f"{JOBS}/{shelf.kind}: {len(results):,} saved, checksum {arrays.seal('', results):08x}"
