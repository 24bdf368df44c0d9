"""The command `tvp-bayes`. Until its arguments are read, only the standard library is imported."""
