"""`segment` beside ruptures, Rbeast, ClaSP and hmmlearn."""
