"""A study's Dataset, as arrays at the root of its store, where `xarray.open_zarr` finds them.

xarray encodes the Dataset in memory. The group `dataset` lists every file with its checksum, so
that `read_dataset` never takes a missing chunk for the fill value. The root names no array while
they are being replaced, so a kill leaves no mix of two Datasets for xarray to read.
"""

import json
import logging
import os
import warnings
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import numpy as np

from psa_dist.errors import InputError
from psa_dist.runtime.signals import uninterrupted
from psa_dist.runtime.store import arrays, lease
from psa_dist.runtime.store.files import Damaged, Files, open_files
from psa_dist.runtime.store.shelf import JOBS
from psa_dist.runtime.store.store import FORMAT_KEY, RUNS, SCRATCH, SOLUTION, Store, model_in
from psa_dist.version import __version__

if TYPE_CHECKING:
    import xarray

STUDY, STUDY_FORMAT = {"kind": "study"}, 4  # in place of a store's model
DATASET, POINTS = "dataset", "points"
RESERVED = (DATASET, POINTS, JOBS, RUNS, SCRATCH, SOLUTION, lease.FOLDER)  # no array's name

log = logging.getLogger("psa_dist")


def write_dataset(store: Store, dataset: "xarray.Dataset") -> None:
    """A full disk must not cost the results that are in hand, so it only gets a warning."""
    staged = _encoded(dataset)
    root = json.loads(staged.pop(arrays.METADATA))
    own = {FORMAT_KEY: STUDY_FORMAT, "version": __version__, "model": STUDY}
    listed = {path: _checksum(path, data) for path, data in staged.items()}
    files, index = store.files, root["consolidated_metadata"]
    try:
        with uninterrupted():
            store.lease.check()
            arrays.write_group(files, "", own, consolidated_metadata=index | {"metadata": {}})
            for name in files.names(""):
                if name not in RESERVED and _is_array(files, name):
                    files.remove(name)
            for path, data in staged.items():
                files.write(path, data)
            arrays.write_group(files, DATASET, {"root": root, "files": listed})
            arrays.write_group(files, "", root["attributes"] | own, consolidated_metadata=index)
    except OSError as error:
        log.warning("Could not store the Dataset (%s); run the same command again later.", error)


def _is_array(files: Files, name: str) -> bool:
    with suppress(OSError, ValueError, KeyError, TypeError):
        return bool(
            json.loads(files.read(f"{name}/{arrays.METADATA}") or "")["node_type"] == "array"
        )
    return False


def _encoded(dataset: "xarray.Dataset") -> dict[str, bytes]:
    """Strings of a fixed length are not yet part of the zarr format."""
    from zarr.storage import MemoryStore

    staged: dict[str, Any] = {}
    texts = {k: v.astype(object) for k, v in dataset.coords.items() if v.dtype.kind == "U"}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Consolidated metadata")
        dataset.assign_coords(texts).to_zarr(MemoryStore(staged), zarr_format=3, consolidated=True)
    return {path: buffer.to_bytes() for path, buffer in staged.items()}


def holds_a_study(store: str | os.PathLike[str]) -> bool:
    return model_in(open_files(store)) == STUDY


def read_dataset(store: str | os.PathLike[str]) -> "xarray.Dataset":
    """The Dataset that the last study of this store gave. Nothing is written."""
    import xarray
    from zarr.buffer import default_buffer_prototype
    from zarr.storage import MemoryStore

    files, remedy = open_files(store), "run the same study again, which keeps its finished points"
    try:
        if (group := arrays.read_group(files, DATASET)) is None:
            raise InputError(f"store {files.location} holds no finished study; {remedy}")
        staged = {arrays.METADATA: json.dumps(group["root"]).encode()}
        for path, checksum in group["files"].items():
            staged[path] = files.read(path) or b""
            if _checksum(path, staged[path]) != checksum:
                raise Damaged(path)
    except Damaged as error:
        raise InputError(f"store {files.location} is damaged at {error}; {remedy}") from None
    buffers = {k: default_buffer_prototype().buffer.from_bytes(data) for k, data in staged.items()}
    found = xarray.open_zarr(MemoryStore(buffers, read_only=True), chunks=None).load()
    texts = {k: v.astype(object) for k, v in found.variables.items() if v.dtype.kind in "TU"}
    return found.assign(texts).drop_encoding()  # type: ignore[no-any-return]


def _checksum(path: str, data: bytes) -> int:
    return arrays.checksum(path, np.frombuffer(data, np.uint8))
