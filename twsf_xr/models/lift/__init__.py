"""The lift: what the donors' effects have in common, and how they differ."""
