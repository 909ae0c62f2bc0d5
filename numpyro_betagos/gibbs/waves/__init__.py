"""Runs of constant level under waves: the caller's model, with the waves integrated out."""
