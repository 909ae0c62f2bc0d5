"""Change points and regimes of a series, with nothing to tune."""
