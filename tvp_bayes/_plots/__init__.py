"""Figures. Each function returns a Matplotlib figure and never shows it."""
