"""Simulation by flow balance, with a 99.9% bound. Nothing here is shared with the series.

A loop (`loop.py`, `loops/`) makes a model's moves and tallies them. The estimator (`balance.py`,
`bound.py`) and the stopping rule (`stopping.py`) know no model.
"""

from psa_dist.simulation.bound import REPLICATIONS, Simulated
from psa_dist.simulation.loops import loop_for
from psa_dist.simulation.replications import SEED, simulate
from psa_dist.simulation.stopping import Outcome

__all__ = ["REPLICATIONS", "SEED", "Outcome", "Simulated", "loop_for", "simulate"]
