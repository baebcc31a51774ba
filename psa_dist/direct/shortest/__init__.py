"""The direct solver of shortest queues.

A state is a level and a shape, which says how far each queue is behind the longest. Only likely
shapes are kept, so the solver reaches far more queues than a plain truncation does.
"""
