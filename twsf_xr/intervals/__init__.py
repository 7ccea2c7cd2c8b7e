"""From errors seen to intervals, bands and groups, for any model."""
