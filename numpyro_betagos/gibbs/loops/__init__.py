"""Tools for the loops that visit one observation at a time."""
