"""Ports for servers that cannot be told to pick their own."""

import socket
from contextlib import ExitStack

from tests.cluster.harness import LOOPBACK


def free_ports(count):
    with ExitStack() as stack:
        probes = [stack.enter_context(socket.create_server((LOOPBACK, 0))) for _ in range(count)]
        return [probe.getsockname()[1] for probe in probes]
