"""The bridge from the kernels to PyMC, nutpie and ArviZ."""
