"""The Dask wavefront and the zarr store. Knows no particular model."""
