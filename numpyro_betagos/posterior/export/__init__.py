"""Results for ArviZ. The rest of `posterior` does not import xarray."""
