"""The direct method: the Markov chain, solved without the power series.

Nothing here is shared with the sweep, so that the two cannot have a fault in common.
"""

from psa_dist.direct.measures import NoDirectValue
from psa_dist.direct.refine import DirectValue, TooLarge
from psa_dist.direct.solve import forecast_seconds, solve_capped, solve_directly
from psa_dist.direct.stability import is_stable
from psa_dist.direct.truncation import Unstable

__all__ = [
    "DirectValue",
    "NoDirectValue",
    "TooLarge",
    "Unstable",
    "forecast_seconds",
    "is_stable",
    "solve_capped",
    "solve_directly",
]
