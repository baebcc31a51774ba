"""The ways to answer a question about a model, and the choice between them.

A method is a subclass of `base.Method` in a module of its own, and a line in `registry.py`.
"""
