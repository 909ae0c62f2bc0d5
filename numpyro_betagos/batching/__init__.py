"""Running chains of :mod:`numpyro_betagos.gibbs.normal_model` on all local cores and devices."""
