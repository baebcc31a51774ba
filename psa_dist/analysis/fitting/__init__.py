"""A model of the traffic, fitted to a log of requests.

- `log.py` reads the times and durations, and `requests.py` sorts them and closes the gaps.
- `cycles.py` finds the most likely cycle of arrival rates, with `cycles_kernel.py`.
- `arrivals.py` chooses among such cycles, and shapes the lengths of their spells.
- `durations.py` makes the table of durations.
- `review.py` says how good the fit is, and where a steady model misleads.
- `traffic.py` has `fit` and its result, which `replay.py` can set beside the log itself.
"""
