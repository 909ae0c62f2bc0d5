"""Results for ArviZ. Only this folder imports xarray."""
