"""Results in words and short tables."""
