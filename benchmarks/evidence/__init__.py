"""The error of the particle filter, and how well the process predicts beside its rivals."""
