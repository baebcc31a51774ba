"""Acceleration of power series, with error estimates. Knows no queues.

A measure is a formula over ratios of two sums, each of which becomes a continued fraction, at 448
bits for two words. Where it can, a model uses ratios that stay finite at load 1: the number of
customers, for one, is a geometric variable plus the number that an idle server sees (Blanc 1992,
eq. 11). Elsewhere the pole at the stability limit is multiplied out.
"""
