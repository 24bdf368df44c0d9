"""Did this relationship change over time, when, and how sure are we?"""

from tvp_bayes import datasets
from tvp_bayes._data.reading.table import read_table
from tvp_bayes._errors import ConvergenceWarning, DataError

__all__ = ["ConvergenceWarning", "DataError", "datasets", "read_table"]
