"""Partitions, tables and text, from draws of clusters and levels."""
