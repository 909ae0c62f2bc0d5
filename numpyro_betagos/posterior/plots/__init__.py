"""Figures of summaries and forecasts. The rest of `posterior` does not import Matplotlib."""
