"""Following new values after a fit, with a particle filter that starts from its draws."""
