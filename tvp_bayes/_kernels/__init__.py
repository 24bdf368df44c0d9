"""Compiled functions from arrays to arrays. They know neither pandas nor PyMC."""
