"""From a sample's probes to posterior draws of their levels."""
