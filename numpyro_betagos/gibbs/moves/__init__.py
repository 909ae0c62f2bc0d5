"""Transitions that leave the posterior unchanged. Each module says why."""
