"""Checked zarr arrays and groups: what is read is what was written, or else `Damaged` is raised.

zarr only encodes and decodes, in memory, and `Files` moves the bytes. So an outage cannot pass for
damage, nor a missing chunk for the fill value. Besides the checksum on each chunk, every array has
one of its path and contents, which also catches swapped chunks and altered metadata.
"""

import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from psa_dist.runtime.signals import uninterrupted
from psa_dist.runtime.store.files import Damaged, Data, Files

METADATA = "zarr.json"
CHECKSUM = "checksum"
CHUNK_NUMBERS = 1 << 20
CHUNK_HYPERPLANES = 128

Vector = NDArray[np.float64]
Part = tuple[slice, ...]


@cache
def _zarr() -> Any:
    """It loads slowly. Ctrl-C would leave half of it, just as the closing writes need it."""
    with uninterrupted():
        import zarr
        import zarr.buffer

    return zarr


def as_bytes(array: NDArray[Any]) -> NDArray[np.uint8]:
    return np.ascontiguousarray(array).reshape(-1).view(np.uint8)


def checksum(path: str, array: NDArray[Any]) -> int:
    """CRC-32C of the path and then the array's bytes."""
    import google_crc32c

    value = google_crc32c.value(path.encode())
    for part in [array] if array.flags.c_contiguous or array.ndim < 2 else array:  # without a copy
        value = google_crc32c.extend(value, as_bytes(part))
    return int(value)


def write_vector(files: Files, path: str, u: Vector, durable: bool = True) -> None:
    """Write u a chunk at a time, which bounds zarr's copies."""
    count = max(1, -(-u.shape[1] // CHUNK_NUMBERS))
    chunks = (1, max(1, -(-u.shape[1] // count)))

    def contents() -> Iterator[tuple[str, Data]]:
        staged: dict[str, Any] = {}
        array = _create(staged, path, u, chunks, ("word", f"state_{u.shape[1]}"))
        for key, part in _chunks(u.shape, chunks):
            array[part] = u[part]
            yield key, staged.pop(key).as_numpy_array().data
        yield METADATA, staged[METADATA].to_bytes()

    files.write_folder(path, contents, durable)


def read_vector(files: Files, path: str, shape: tuple[int, int]) -> Vector:
    array, staged = _open(files, path)
    if array.shape != shape or array.chunks[1] > CHUNK_NUMBERS:
        raise Damaged(path)
    u = np.empty(shape)
    for part, values in _read_chunks(files, path, array, staged):
        u[part] = values
    return _verified(array, path, u)


def write_series(files: Files, path: str, sums: Vector) -> None:
    """Write or extend a series. The metadata goes last, so a kill leaves the shorter one whole."""
    staged: dict[str, Any] = {}
    chunks = (CHUNK_HYPERPLANES, *sums.shape[1:])
    _create(staged, path, sums, chunks, ("hyperplane", "sum", "word"))[...] = sums
    _publish(files, path, staged)


def read_series(files: Files, path: str) -> Vector:
    array, staged = _open(files, path)
    if array.ndim != 3 or array.chunks != (CHUNK_HYPERPLANES, *array.shape[1:]):
        raise Damaged(path)
    rows = [values for _, values in _read_chunks(files, path, array, staged)]
    return _verified(array, path, np.concatenate(rows) if rows else np.empty(array.shape))


def stored_length(files: Files, path: str) -> int:
    """An array's length by its metadata alone, or 0 if that is missing or garbled."""
    try:
        return int(json.loads(files.read(join(path, METADATA)) or b"")["shape"][0])
    except (ValueError, LookupError, TypeError):
        return 0


def write_labels(files: Files, path: str, dimension: str, labels: Sequence[str]) -> None:
    """A coordinate, for readers such as xarray."""
    staged: dict[str, Any] = {}
    _zarr().create_array(
        staged, shape=(len(labels),), dtype=str, dimension_names=[dimension], compressors=None
    )[...] = np.array(labels, dtype=object)
    _publish(files, path, staged)


def write_group(files: Files, path: str, attributes: dict[str, Any], **further: Any) -> None:
    """`further` are entries of zarr's own in the group's metadata."""
    sealed = {**attributes, CHECKSUM: seal(path, attributes)}
    metadata = {"zarr_format": 3, "node_type": "group", "attributes": sealed, **further}
    files.write(join(path, METADATA), json.dumps(metadata, indent=1).encode())


def peek_group(files: Files, path: str) -> dict[str, Any] | None:
    """A group's attributes, unchecked. None if there is no group, and empty if it is garbled."""
    text = files.read(join(path, METADATA), sure=True)
    if text is None:
        return None
    try:
        return dict(json.loads(text)["attributes"])
    except (ValueError, KeyError, TypeError):
        return {}


def read_group(files: Files, path: str) -> dict[str, Any] | None:
    """A group's attributes, or None if there is no group."""
    attributes = peek_group(files, path)
    if attributes is not None and attributes.pop(CHECKSUM, None) != seal(path, attributes):
        raise Damaged(join(path, METADATA))
    return attributes


def join(path: str, name: str) -> str:
    return f"{path}/{name}" if path else name


def seal(path: str, attributes: dict[str, Any]) -> int:
    text = json.dumps(json.loads(json.dumps(attributes)), sort_keys=True)
    return checksum(path, np.frombuffer(text.encode(), np.uint8))


def _create(
    store: Any, path: str, data: Vector, chunks: tuple[int, ...], dimensions: tuple[str, ...]
) -> Any:
    return _zarr().create_array(
        store,
        shape=data.shape,
        dtype="<f8",
        chunks=chunks,
        compressors=[{"name": "crc32c"}],
        fill_value=np.nan,
        dimension_names=dimensions,
        chunk_key_encoding={"name": "default", "separator": "."},
        attributes={CHECKSUM: checksum(path, data)},
        config={"write_empty_chunks": True},
        zarr_format=3,
    )


def _publish(files: Files, path: str, staged: dict[str, Any]) -> None:
    for key in sorted(staged, key=METADATA.__eq__):
        files.write(f"{path}/{key}", staged[key].to_bytes())


def _chunks(shape: tuple[int, ...], chunks: tuple[int, ...]) -> Iterator[tuple[str, Part]]:
    """Each chunk's name, and its place in the array."""
    counts = [-(-length // size) for length, size in zip(shape, chunks, strict=True)]
    for index in np.ndindex(*counts):
        part = (slice(i * size, (i + 1) * size) for i, size in zip(index, chunks, strict=True))
        yield ".".join(["c", *map(str, index)]), tuple(part)


def _open(files: Files, path: str) -> tuple[Any, dict[str, Any]]:
    """The array, and the memory that it looks for its chunks in."""
    zarr, staged = _zarr(), {METADATA: _buffer(files, path, METADATA)}
    with _decoding(path):
        array = zarr.open_array(staged, mode="r", zarr_format=3)
        if array.dtype != "<f8" or 0 in array.chunks:
            raise Damaged(path)
    return array, staged


def _read_chunks(
    files: Files, path: str, array: Any, staged: dict[str, Any]
) -> Iterator[tuple[Part, Vector]]:
    for key, part in _chunks(array.shape, array.chunks):
        staged[key] = _buffer(files, path, key)
        with _decoding(path):
            values = array[part]
        del staged[key]
        yield part, values


def _buffer(files: Files, path: str, name: str) -> Any:
    buffer = _zarr().buffer.default_buffer_prototype().buffer
    try:
        return buffer.from_bytes(files.fetch(f"{path}/{name}"))
    except (Damaged, NotADirectoryError):
        raise Damaged(path) from None


@contextmanager
def _decoding(path: str) -> Iterator[None]:
    try:
        yield
    except (MemoryError, RuntimeError):
        raise  # this process lacks memory or a thread, and the data may well be sound
    except Exception as error:  # garbled metadata can make zarr raise nearly anything
        raise Damaged(path) from error


def _verified(array: Any, path: str, data: Vector) -> Vector:
    if array.attrs.get(CHECKSUM) != checksum(path, data):
        raise Damaged(path)
    return data
