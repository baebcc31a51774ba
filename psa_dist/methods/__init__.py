"""The ways to answer a question about a model, and the choice between them.

A method is a subclass of `base.Method` in a module of its own, and a line in `registry.py`.
`attempts.py` lists which method gets which loads and how much time, and `choice.py` works through
that list. `answers.py` sets the methods' results against each other.
"""
