"""Simulated days of a pool whose arrival rate, speed and servers change from piece to piece.

`day.py` draws a day's customers, `kernels.py` finds when each one is served and leaves, and
`tallies.py` adds those times up by interval.
"""
