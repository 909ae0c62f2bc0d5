"""The sampler for one sequence, in pure JAX.

``iteration`` puts the ``moves`` in order. They see the prior through ``label_prior`` or
``cluster_prior``, and the likelihood through one of the ``families`` or a table. ``start`` gives
the first labels, and ``loops`` has the tools for visiting one observation at a time.
"""
