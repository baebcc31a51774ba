"""Counting, ranking and sharding of states."""
