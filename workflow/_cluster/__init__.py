"""Dask clusters: on this machine, through a batch system, or the user's own."""
