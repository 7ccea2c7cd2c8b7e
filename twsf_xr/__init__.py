"""Two-Way Synthetic Forecasting on labelled panels."""
