"""A load balancer in front of hosts that each have their own queue."""

from psa_dist.models.load_balancer.model import LoadBalancer

__all__ = ["LoadBalancer"]
