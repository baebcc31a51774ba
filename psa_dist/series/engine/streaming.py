"""A lattice that exceeds the memory waits in the store, and tasks pass on references to it."""

import pickle
import uuid
from dataclasses import dataclass
from typing import Any

import cloudpickle
import numpy as np

from psa_dist.runtime.store import arrays
from psa_dist.runtime.store.files import Damaged, Files
from psa_dist.series.sweeps.recursion import Vector

SMALL_ARRAY = 4096  # bytes; Dask carries these more cheaply than a file would


@dataclass(frozen=True)
class StoredVector:
    """One shard's u, as a zarr array."""

    files: Files
    path: str
    shape: tuple[int, int]
    is_checkpoint: bool = True

    def read(self) -> Vector:
        return arrays.read_vector(self.files, self.path, self.shape)

    def write(self, u: Vector) -> None:
        arrays.write_vector(self.files, self.path, u, durable=self.is_checkpoint)


@dataclass(frozen=True)
class Spilled:
    """Halo or tables. The store gets only their large arrays' bytes, and never a pickle."""

    files: Files
    path: str
    pickled: bytes
    checksums: list[int]

    def read(self, remove: bool) -> Any:
        buffers = []
        for index, checksum in enumerate(self.checksums):
            data = np.frombuffer(self.files.fetch(f"{self.path}/{index}"), np.uint8)
            if arrays.checksum(self.path, data) != checksum:
                raise Damaged(self.path)
            buffers.append(data)
        if remove and buffers:
            self.files.remove(self.path)
        return pickle.loads(self.pickled, buffers=buffers)


@dataclass(frozen=True)
class Scratch:
    """The files of one window, which starts from a checkpoint and ends by writing the next.

    A file is deleted once it is read, and has a new name each time that its task runs. A task that
    Dask runs again may so find its input gone. It then fails, and the window begins anew.
    """

    files: Files
    folder: str
    checkpoint: str  # the folder for the last hyperplane
    stop: int

    def write_vector(self, m: int, shard: int, u: Vector) -> StoredVector:
        path = f"{self.checkpoint}/{shard}" if m == self.stop else _new_path(self.folder)
        stored = StoredVector(self.files, path, (len(u), u.shape[1]), m == self.stop)
        stored.write(u)
        return stored

    def take_vector(self, stored: Any) -> Vector:
        u: Vector = stored.read()
        if not stored.is_checkpoint:
            self.files.remove(stored.path)
        return u


def spill(files: Files, folder: str, value: Any) -> Spilled:
    path, checksums = _new_path(folder), list[int]()

    def is_in_band(buffer: pickle.PickleBuffer) -> bool:
        if (data := buffer.raw()).nbytes > SMALL_ARRAY:
            files.write(f"{path}/{len(checksums)}", data, durable=False)
            checksums.append(arrays.checksum(path, np.frombuffer(data, np.uint8)))
        return data.nbytes <= SMALL_ARRAY

    return Spilled(files, path, cloudpickle.dumps(value, 5, is_in_band), checksums)


def _new_path(folder: str) -> str:
    return f"{folder}/{uuid.uuid4().hex}"
