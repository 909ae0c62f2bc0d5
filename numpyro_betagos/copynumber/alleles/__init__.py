"""Allele fractions: which sites are heterozygous, and what they say of a segment's imbalance."""
