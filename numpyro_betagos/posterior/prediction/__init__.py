"""Continuing a sequence past the data: forecasts and predictive densities."""
