"""Choosing a prior: from what is known, from data, and by looking at it."""
