"""Reused memory must never be handed out while somebody holds it."""

import weakref

import numpy as np

from psa_dist.sweeps.vectors import envelope


def test_an_envelope_is_reused_only_when_nobody_holds_it():
    buffer = np.zeros((2, 3))
    held = [envelope(buffer, 64_000, 64_000)[5:9] for _ in range(3)]
    addresses = {part.ctypes.data - 40 for part in held}
    assert len(addresses) == 3
    assert all(address % 64 == 0 for address in addresses)
    freed = held.pop(1).ctypes.data - 40
    assert envelope(buffer, 64_000, 64_000).ctypes.data == freed


def test_envelopes_go_with_the_last_shard(monkeypatch):
    monkeypatch.setattr("psa_dist.sweeps.vectors._users", {})
    buffer = np.zeros((2, 3))
    memory = weakref.ref(envelope(buffer, 100, 100).base)
    assert memory() is not None
    del buffer
    assert memory() is None
