"""`segment` beside ruptures and Rbeast."""
