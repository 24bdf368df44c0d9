"""`fit_many`: `panel` splits the data, `job` fits a series, `workers` run the jobs, `store` keeps
their outcomes, and `fits` shows them."""
