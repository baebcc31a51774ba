"""The Dask graph of a sweep. Start at graph.py."""
