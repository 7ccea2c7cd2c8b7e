"""The numerics, on plain arrays."""
