"""Fit once, apply to each chunk of targets, and label the arrays: in memory or on dask."""
