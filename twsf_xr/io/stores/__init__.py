"""Keeping a panel in zarr."""
