"""A second opinion: the truncated Markov chain, solved without the power series.

Nothing here is shared with the sweep, so that the two cannot have a fault in common.
"""

from psa_dist.direct.refine import DirectValue
from psa_dist.direct.solve import solve_capped, solve_directly

__all__ = ["DirectValue", "solve_capped", "solve_directly"]
