"""Proving, from its computation graph, how a log density depends on the atoms."""
