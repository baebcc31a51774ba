"""The store as a whole: whose it is, who may write to it, and its finished solution.

docs/store.md gives the layout. Raise FORMAT when that of the runs changes, and also when a
recursion changes its shards or the order of its states, since old checkpoints would be misread.
"""

import json
import logging
import os
import tempfile
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar

from psa_dist.errors import InputError
from psa_dist.runtime.signals import uninterrupted
from psa_dist.runtime.store import arrays, history, lease
from psa_dist.runtime.store.files import Damaged, Files, open_files, temporary_folder
from psa_dist.runtime.store.local import PARTIAL, LocalFiles
from psa_dist.runtime.store.retry import Retry, Unavailable
from psa_dist.runtime.store.shelf import JOBS
from psa_dist.version import __version__

FORMAT = 2
# A store has the lowest format whose readers would get nothing wrong. docs/store.md lists them.
NEWEST_FORMAT = 4
FORMAT_KEY = "psa_dist_format"
# A model's key for a second name, by which the root knows it also under another Python.
ALIAS = "alias"
RUNS = "runs"
SOLUTION = "solution"
SCRATCH = "scratch"
TEMPORARY_PREFIX = "psa-dist-store-"

log = logging.getLogger("psa_dist")
Json = dict[str, Any]
T = TypeVar("T")


class Store:
    """A store that is open for writing. A refused one is left as it was."""

    def __init__(self, files: Files, model: Json, least_format: int = FORMAT) -> None:
        self.files = files
        self.model = json.loads(json.dumps(model))
        self._alias = self.model.pop(ALIAS, None)
        files.anchor = None
        with _usable(files):
            self._check_model()
            self.lease = lease.Lease(files)
            try:
                self._check_model()  # another writer may have come and gone
                self._format = _root_format(files)
                if self._format < least_format or self._alias not in (None, _alias_in(files)):
                    self._write_root(max(self._format, least_format))
                files.anchor = arrays.METADATA
                files.remove(SCRATCH)
            except BaseException:
                self.lease.release()
                raise

    def record(self, solution: Json, runs: list[Json], runs_format: int = FORMAT) -> None:
        """Store a finished solve and a description of its runs, which need `runs_format`."""
        self.lease.check()
        if (needed := max(solution.get("format", FORMAT), runs_format)) > self._format:
            self._write_root(needed)
        if not runs:
            self.open_jobs()  # for its copy of the model
        attributes = {"record": solution, "runs": runs, FORMAT_KEY: FORMAT}
        with suppress(Damaged):
            last = arrays.read_group(self.files, SOLUTION)
            if earlier := last and history.kept(history.solves_in(last), solution):
                attributes[history.EARLIER] = earlier
        arrays.write_group(self.files, SOLUTION, attributes)

    def open_jobs(self) -> str:
        """Make the group for the results of jobs, and return the token by which workers know it."""
        with suppress(Damaged):
            if token := (arrays.read_group(self.files, JOBS) or {}).get("token"):
                return str(token)
        self.lease.check()
        token = uuid.uuid4().hex
        arrays.write_group(self.files, JOBS, {"model": self.model, "token": token})
        return token

    def close(self) -> None:
        files = self.files.without_retries()  # the next solve can tidy up as well
        try:
            with uninterrupted(), suppress(OSError):
                if self.lease.is_held(files):
                    files.remove(SCRATCH)
        finally:
            self.lease.release()

    def _write_root(self, number: int) -> None:
        root = {FORMAT_KEY: number, "version": __version__, "model": self.model}
        alias = self._alias or _alias_in(self.files)
        arrays.write_group(self.files, "", root | ({ALIAS: alias} if alias else {}))
        self._format = number

    def _check_model(self) -> None:
        stored = _stored_model(self.files)
        if stored is not None and self._alias is not None and self._alias == _alias_in(self.files):
            self.model = stored  # the names of its runs follow from this
        if stored is not None and stored != self.model:
            keys = [
                key for key in {**self.model, **stored} if stored.get(key) != self.model.get(key)
            ]
            field = f"{keys[0]}={stored.get(keys[0])!r:.60}" if keys else "other fields"
            raise InputError(
                f"store {self.files.location} holds another model, with {field}; "
                "give a new store for this one"
            )


def model_in(files: Files) -> Json | None:
    """Whose store it is, or None for an empty place. Nothing is written."""
    with _usable(files):
        return _stored_model(files)


@contextmanager
def reading(store: str | os.PathLike[str]) -> Iterator[tuple[Files, Json]]:
    """The files and the model of a store that must exist."""
    with _usable(files := open_files(store)):
        if (model := _stored_model(files)) is None:
            raise InputError(f"there is no store at {files.location}; check the path")
        yield files, model


def read_solves(
    store: str | os.PathLike[str], load: Callable[[Files, Json, Json], T], only_last: bool
) -> tuple[Json, list[T]]:
    """The model, and each solve that is kept, the oldest first. Nothing is written.

    `load` takes the files, the model and a solve's entry, and reads what the entry refers to.
    Only the last solve must be sound.
    """
    remedy = "run the same solve with this store again"
    with reading(store) as (files, model):
        try:
            if (group := arrays.read_group(files, SOLUTION)) is None:
                raise InputError(f"store {files.location} holds no finished solve; {remedy}")
            *earlier, last = history.solves_in(group)
            solves = [load(files, model, last)]
        except Damaged as error:
            raise InputError(f"store {files.location} is damaged at {error}; {remedy}") from None
        for solve in [] if only_last else reversed(earlier):
            with suppress(Damaged):
                solves.insert(0, load(files, model, solve))
    return model, solves


@contextmanager
def temporary_store(model: Json, deadline: float | None = None) -> Iterator[Store]:
    """A store that is deleted afterwards. Those of killed runs are deleted first."""
    parent = Path(temporary_folder())
    for folder in parent.glob(f"{TEMPORARY_PREFIX}*"):
        stale = open_files(folder, deadline).without_retries()
        with suppress(OSError):
            if not folder.is_symlink() and lease.is_abandoned(stale):
                stale.remove("")
    parent.mkdir(parents=True, exist_ok=True)
    backend = LocalFiles(tempfile.mkdtemp(prefix=TEMPORARY_PREFIX, dir=parent), temporary=True)
    try:
        store = Store(Files(backend, Retry(deadline)), model)
        try:
            yield store
        finally:
            store.close()
    finally:
        with uninterrupted():  # without its lease, no later run would know it as abandoned
            backend.remove("")


@contextmanager
def _usable(files: Files) -> Iterator[None]:
    try:
        yield
    except Unavailable:
        raise
    except OSError as error:
        raise InputError(
            f"store {files.location} cannot be used ({error.strerror or error}); "
            "check the path, the free space and the permissions"
        ) from None


def _alias_in(files: Files) -> str | None:
    with suppress(Damaged):
        return (arrays.read_group(files, "") or {}).get(ALIAS)
    return None


def _root_format(files: Files) -> int:
    """0 if the root is missing or damaged."""
    try:
        root = arrays.read_group(files, "")
    except Damaged:
        log.warning("The store's %s was damaged, and is written anew.", arrays.METADATA)
        return 0
    if root is not None and root[FORMAT_KEY] < FORMAT:
        log.warning("The store's runs have an older format; they stay, and new ones start.")
    return 0 if root is None else int(root[FORMAT_KEY])


def _stored_model(files: Files) -> Json | None:
    """None for an empty place. Anything but a store that this version can read is refused.

    The file that holds the model becomes the anchor.
    """
    names = files.names("")  # first: a store that comes back after this is then read in full
    if arrays.METADATA in names:
        files.anchor = arrays.METADATA
    version = (arrays.peek_group(files, "") or {}).get(FORMAT_KEY)
    if isinstance(version, int) and version > NEWEST_FORMAT:
        raise InputError(
            f"store {files.location} has format {version}, and psa-dist {__version__} reads up to "
            f"format {NEWEST_FORMAT}; upgrade psa-dist"
        )
    for path in _groups_with_the_model(files):
        with suppress(Damaged, NotADirectoryError):
            group = arrays.read_group(files, path) or {}
            if "model" in group and (path or version is not None):
                files.anchor = arrays.join(path, arrays.METADATA)
                return dict(group["model"])
    if version is not None or _has_our_groups(files):
        raise InputError(f"store {files.location} is damaged at its root; give a new store")
    names = sorted(name for name in names if not _is_leftover(files, name))
    if names:
        raise InputError(
            f"{files.location} is not a psa-dist store: it holds other files, such as "
            f"{names[0]!r}; give a store, or a new or empty folder to make one in"
        )
    return None


def _groups_with_the_model(files: Files) -> Iterator[str]:
    """The jobs and each run repeat the model, so that a damaged root does not cost the store."""
    yield from ("", JOBS)
    with suppress(NotADirectoryError):
        yield from (f"{RUNS}/{name}" for name in files.names(RUNS))


def _has_our_groups(files: Files) -> bool:
    """Only a group of ours has our checksum. Earlier releases wrote these without the model."""
    for path in (SOLUTION, JOBS):
        with suppress(Damaged, NotADirectoryError):
            if arrays.read_group(files, path) is not None:
                return True
    return False


def _is_leftover(files: Files, name: str) -> bool:
    """What a writer leaves when it is killed before it has written the root."""
    if name == lease.FOLDER:
        with suppress(NotADirectoryError):
            return all(file.partition(".")[0].isdecimal() for file in files.names(name))
    return name.startswith(arrays.METADATA) and name.endswith(PARTIAL)
