"""From one sample's posterior draws to its calls, q-values and diagnostics."""
