"""Simulation by flow balance, with a 99.9% bound. Nothing here is shared with the series.

A loop (`loop.py`, `loops/`) makes a model's moves and tallies them. The estimator (`balance.py`,
`bound.py`) and the stopping rule (`stopping.py`) know no model. `replications.simulate` runs them.
"""
