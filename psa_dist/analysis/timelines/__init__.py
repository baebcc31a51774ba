"""A day whose load changes, interval by interval, with the backlog carried over.

`timeline.py` goes through these steps:

1. `reading.py` makes a `Schedule` (schedule.py) from lists or from a table.
2. `measures.py` writes each measure as a formula over a few sums. No steady-state identity holds.
3. With targets, `staffing.py` finds the servers.
4. `refinement.py` runs the chain through the schedule (walk.py), with finer cuts until the errors
   are small enough. `simulated.py` answers where the chain cannot.
5. `dataset.py` lays out the figures, beside those of the steady state.
"""
