"""Servers that share one waiting line, in closed form."""

from psa_dist.models.common_queue.model import CommonQueue

__all__ = ["CommonQueue"]
