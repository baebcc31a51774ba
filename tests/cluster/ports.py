"""Ports for servers that cannot be told to pick their own."""

import random
import socket
from itertools import islice

from tests.cluster.harness import LOOPBACK

# Below those that the system hands out, which another test could get while the server is down.
PORTS = range(20_000, 32_000)


def is_free(port):
    try:
        socket.create_server((LOOPBACK, port)).close()
    except OSError:
        return False
    return True


def free_ports(count):
    return list(islice(filter(is_free, random.sample(PORTS, len(PORTS))), count))
