"""The Dask graph of a sweep. Start at graph.py.

On a cluster a step reads the old `u` and writes a new one, so Dask may run it again. Its threaded
scheduler never does that, so there a step overwrites its shard.
"""
