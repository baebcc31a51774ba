"""The results of finished jobs of one kind, in the files `jobs/KIND/NAME.jsonl`.

A file holds a checksum on its first line, and on its second the results of one batch, by their
keys. It is written whole or not at all. A key follows from all that the result depends on, so any
worker may add a file at any time.
"""

import json
import logging
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from psa_dist.runtime.store import arrays
from psa_dist.runtime.store.files import Damaged, Files

JOBS = "jobs"
_SUFFIX = ".jsonl"
_READERS = 16  # on S3, each file takes a round trip

log = logging.getLogger("psa_dist")
Results = dict[str, Any]


@dataclass(frozen=True)
class Shelf:
    files: Files
    kind: str
    token: str = ""  # tells this store from any other at the same path, as on a worker's own disk

    def is_in_sight(self) -> bool:
        """Whether this process sees the store that the client opened."""
        return (arrays.peek_group(self.files, JOBS) or {}).get("token") == self.token

    def write(self, name: str, results: Results) -> None:
        path, text = self._path(name), json.dumps(results, separators=(",", ":")).encode()
        self.files.write(path, b"%d\n%s\n" % (_checksum(path, text), text))

    def read(self, name: str) -> Results:
        """The results in one file, or none if it is missing. It may be `Damaged`."""
        if (data := self.files.read(path := self._path(name))) is None:
            return {}
        checksum, _, text = data.strip().partition(b"\n")
        if checksum != b"%d" % _checksum(path, text):
            raise Damaged(path)
        return dict(json.loads(text))

    def read_sound(self, name: str, tidies: bool = False) -> Results:
        """The same, but a damaged file counts as missing. Only the store's writer `tidies`."""
        try:
            return self.read(name)
        except Damaged as error:
            _tell_of(error)
            if tidies:
                with suppress(OSError):
                    self.files.remove(self._path(name))
            return {}

    def read_all(self, tidies: bool = False) -> Results:
        names = sorted(self.files.names(f"{JOBS}/{self.kind}", sure=True))
        names = [name.removesuffix(_SUFFIX) for name in names if name.endswith(_SUFFIX)]
        results: Results = {}
        with ThreadPoolExecutor(_READERS) as readers:
            for part in readers.map(lambda name: self.read_sound(name, tidies), names):
                results |= part
        return results

    def read_single(self, key: str) -> Any:
        """A decomposition's result as earlier releases stored it, in a group of its own."""
        try:
            return arrays.read_group(self.files, f"{JOBS}/{key}")
        except Damaged as error:
            _tell_of(error)
            return None

    def _path(self, name: str) -> str:
        return f"{JOBS}/{self.kind}/{name}{_SUFFIX}"


def read_results(files: Files, kind: str) -> Results:
    """All stored results of this kind, by their keys. Nothing is written."""
    return Shelf(files, kind).read_all()


def _checksum(path: str, text: bytes) -> int:
    return arrays.checksum(path, np.frombuffer(text, np.uint8))


def _tell_of(damage: Damaged) -> None:
    log.warning("The store is damaged at %s, so what it held is solved again.", damage)
