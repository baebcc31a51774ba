"""The law of a chain as time passes, by uniformization on a region that follows the probability.

- `region.py` holds the states and their moves, and grows and shrinks.
- `steps.py` is the kernel that takes the steps, and says what is cut off.
- `evolution.py` carries a law through a stretch of constant load, span by span.
- `settling.py` tells when a law has stopped changing.
- `cohort.py` follows the customers who arrive in a stretch, while the servers change.
- `remaining.py` does that for systems in which later arrivals can delay a customer.
"""
