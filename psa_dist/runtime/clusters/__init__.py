"""Where tasks run: threads, a Dask cluster that is up, or one from Slurm or PBS."""
