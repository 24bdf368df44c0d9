"""Does each sampler draw from the posterior that it claims? ``python -m calibration`` finds out."""
