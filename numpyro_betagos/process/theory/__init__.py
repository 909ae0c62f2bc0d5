"""What a prior implies: the number of clusters, pairing by lag, and runs."""
