"""Where a chain starts. Nothing here affects the posterior, only how soon it is reached."""
