"""Runs any operation on any array: in memory, as a stream of frames, or as a Dask graph."""
