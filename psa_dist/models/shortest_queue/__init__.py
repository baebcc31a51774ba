"""Parallel queues whose customers join a shortest one (Blanc 1992)."""

from psa_dist.models.shortest_queue.model import ShortestQueue

__all__ = ["ShortestQueue"]
