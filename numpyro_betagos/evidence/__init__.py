"""How well a model predicts: its evidence, and the scores of values that it was not fitted to."""
