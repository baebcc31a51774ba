"""Shortest queues at many unequal servers, from direct solves of fleets that are much smaller.

docs/fleets.md describes the method.
"""
