"""Running many chains of :mod:`numpyro_betagos.gibbs.chain` on all local cores and devices."""
