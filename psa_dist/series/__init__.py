"""Acceleration of power series, with error estimates. Knows no queues."""
