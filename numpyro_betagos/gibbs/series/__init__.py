"""The model of ``segment``: a series in runs, with everything about them learned."""
