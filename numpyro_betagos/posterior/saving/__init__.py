"""Saved results: versioned files that hold arrays and JSON."""
