"""Many models and loads at once, each solved or sized, in one xarray Dataset.

A point is one model under one load or arrival rate. A case is one model with all its points, which
a single solve answers together. `study.py` goes through these steps:

1. `grid.py` and `table.py` say which fields each case changes, and `template.py` makes its model.
2. `running.py` takes from the store what is known, and hands the rest to the workers as jobs.
   `points.py` is what a worker does with one.
3. `dataset.py` lays out the answers.
"""
