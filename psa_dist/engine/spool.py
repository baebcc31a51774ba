"""Streaming: u and the mail wait in the store between steps, and tasks pass on tickets."""

import uuid
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from psa_dist.store import arrays
from psa_dist.store.files import Damaged, Files
from psa_dist.sweeps.recursion import Message, Vector

SMALL_MESSAGE = 4096  # bytes; Dask carries these more cheaply than a file would


class VectorTicket(NamedTuple):
    path: str
    length: int


class MessageTicket(NamedTuple):
    path: str
    parts: tuple[tuple[str, tuple[int, ...], int], ...]  # each array's type, shape and checksum


@dataclass(frozen=True)
class Spool:
    """One segment's files. It starts from a checkpoint and ends by writing the next."""

    files: Files
    lattice: str  # the folder of the run's checkpoints
    scratch: str  # a folder for this attempt alone
    words: int
    start: int
    stop: int

    def ticket(self, shard: int, m: int, length: int) -> VectorTicket:
        if m in (self.start, self.stop):
            return VectorTicket(f"{self.lattice}/{m}/{shard}", length)
        return VectorTicket(f"{self.scratch}/{m}-{shard}", length)

    def write_vector(self, shard: int, m: int, u: Vector) -> VectorTicket:
        ticket = self.ticket(shard, m, u.shape[1])
        arrays.write_vector(self.files, ticket.path, u, durable=m == self.stop)
        return ticket

    def read_vector(self, ticket: VectorTicket) -> Vector:
        return arrays.read_vector(self.files, ticket.path, (self.words, ticket.length))

    def use_vector(self, ticket: VectorTicket) -> Vector:
        """Read a vector for the last time."""
        u = self.read_vector(ticket)
        if ticket.path.startswith(self.scratch):
            self.files.remove(ticket.path)
        return u

    def write_message(self, message: Message) -> Message | MessageTicket:
        if sum(part.nbytes for part in message) <= SMALL_MESSAGE:
            return tuple(part.copy() for part in message)  # a view would keep its base alive
        path = f"{self.scratch}/{uuid.uuid4().hex}"
        parts = []
        for index, part in enumerate(np.ascontiguousarray(part) for part in message):
            self.files.write(f"{path}/{index}", arrays.as_bytes(part).data, durable=False)
            parts.append((part.dtype.str, message[index].shape, arrays.checksum(path, part)))
        return MessageTicket(path, tuple(parts))

    def use_message(self, ticket: Message | MessageTicket) -> Message:
        """Read a message, and delete it."""
        if not isinstance(ticket, MessageTicket):
            return ticket
        message = []
        for index, (dtype, shape, checksum) in enumerate(ticket.parts):
            data = np.frombuffer(self.files.read(f"{ticket.path}/{index}") or b"", np.uint8)
            if arrays.checksum(ticket.path, data) != checksum:
                raise Damaged(ticket.path)
            message.append(data.view(dtype).reshape(shape))
        self.files.remove(ticket.path)
        return tuple(message)
