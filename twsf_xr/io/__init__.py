"""Panels in files and in zarr stores."""
