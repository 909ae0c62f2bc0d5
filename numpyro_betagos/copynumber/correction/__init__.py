"""From depths to ratios: normal samples, GC content, mappability, and the bins to mask."""
