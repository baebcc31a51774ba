"""What a queueing system is, apart from any method that solves it.

A model turns its fields into a frozen description, one of those in `description.py`. Each solver
declares a `Domain`: the types and fields of a description that it reads. It declines all else.
"""
