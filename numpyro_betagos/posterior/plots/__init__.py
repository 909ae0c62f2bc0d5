"""Figures of summaries and forecasts. Only this folder imports Matplotlib."""
