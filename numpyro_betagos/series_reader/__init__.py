"""Which columns of a table are the series of ``betagos fit`` and ``betagos segment``."""
