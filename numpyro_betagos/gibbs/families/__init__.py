"""Bases and likelihoods whose atoms can be integrated out. ``interface`` says what one needs."""
