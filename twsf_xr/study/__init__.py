"""Simulated panels and Monte Carlo studies."""
