"""What is learned of a sample's noise before sampling: variances, tails, empty bins, quality."""
