"""Linear algebra and array work that knows nothing of panels or forecasts."""
