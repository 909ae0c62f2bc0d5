"""Run many samples, here or on a Dask cluster, and keep the finished ones."""
