"""The NumPyro side: the sites of a process, the structure of a model, and the kernel."""
