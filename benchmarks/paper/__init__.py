"""The simulation study of Airoldi et al. (2014), section 5: `python -m benchmarks.paper`."""
