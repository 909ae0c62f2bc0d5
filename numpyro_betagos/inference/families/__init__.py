"""The conjugate bases that the kernel knows, a file for each. ``recognise`` finds them."""
