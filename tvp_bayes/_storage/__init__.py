"""Saving results to NetCDF files, and loading them without running anything from the file."""
