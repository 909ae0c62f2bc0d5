"""Tools for the loops over observations."""
