"""Built shards that a streaming worker has no memory for. Reading one beats building it again."""

import os
import tempfile
import threading
from contextlib import suppress
from typing import IO

import cloudpickle

from psa_dist.store.files import temporary_folder
from psa_dist.sweeps.recursion import Shard


class Attic:
    """One nameless file of this process, so that it goes when the process does."""

    def __init__(self) -> None:
        self._file: IO[bytes] | None = None
        self._places: dict[tuple[int, int], int] = {}  # by shard and build key
        self._lock = threading.Lock()
        self._is_full = False

    def get(self, shard: int, key: int) -> Shard | None:
        with self._lock:
            if self._file is None or (shard, key) not in self._places:
                return None
            self._file.seek(self._places[shard, key])
            tables: Shard = cloudpickle.load(self._file)
            return tables

    def put(self, shard: int, key: int, tables: Shard) -> None:
        """If the disk has no room, the shards are simply built again."""
        with self._lock:
            if self._is_full or (shard, key) in self._places:
                return
            try:
                self._file = self._file or tempfile.TemporaryFile(dir=temporary_folder())  # noqa: SIM115
                place = self._file.seek(0, os.SEEK_END)
                cloudpickle.dump(tables, self._file)
                self._file.flush()
                self._places[shard, key] = place
            except OSError:
                self._is_full = True
                self._close()

    def close(self) -> None:
        with self._lock:
            self._is_full = True
            self._close()

    def _close(self) -> None:
        file, self._file = self._file, None
        if file is not None:
            with suppress(OSError):
                file.close()
