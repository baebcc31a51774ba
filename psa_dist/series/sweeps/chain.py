"""The names with which a model states its Markov chain to the general sweep."""

from psa_dist.systems.chain import Chain, Move, PerState, one_more

__all__ = ["Chain", "Move", "PerState", "one_more"]
