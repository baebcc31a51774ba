"""An independent job, and the two ways in which it may fall short."""

import json
from dataclasses import dataclass
from hashlib import sha256
from typing import Any, NamedTuple


class Job(NamedTuple):
    """One call of a function. With a `key` its result is stored, and so must be plain JSON."""

    argument: Any
    key: str | None = None  # it follows from all that the result depends on, but the store's model
    seconds: float = 0.0  # a rough forecast for one core, or 0 if there is none
    memory: int = 0  # the bytes that it needs, where that is more than one thread's share


@dataclass(frozen=True)
class Unfinished:
    """A job returns this if time or memory cut it short. The caller gets `value`, unstored."""

    value: Any


@dataclass(frozen=True)
class Failed:
    """In place of the result of a job that fits no worker, or that keeps killing its workers."""

    reason: str  # a clause with its remedy, such as "it needs 3 GB of memory, ..."


def key_of(*facts: Any) -> str:
    """A short key for facts that JSON can hold."""
    return sha256(json.dumps(facts).encode()).hexdigest()[:24]
