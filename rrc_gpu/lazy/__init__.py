"""Dask arrays, cut into pieces with the plan's halo."""
