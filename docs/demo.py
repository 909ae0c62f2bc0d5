"""Segment a simulated series, print a summary and save a plot."""

import numpy as np

from numpyro_betagos import segment

level = np.repeat([0.0, 1.5, 0.0, -1.0, 2.5, 1.5], [50, 35, 45, 40, 10, 60])
y = np.random.default_rng(0).normal(level, 0.4)
y[100:108], y[20] = np.nan, 9.0

result = segment(y)
print(result.summary())
result.plot().savefig("demo.png", dpi=110)
print("\nSaved demo.png")
