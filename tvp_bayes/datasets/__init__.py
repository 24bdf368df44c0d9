"""The data sets that ship with the package.

===================  ==========================================  ==================================
name                 content                                     source
===================  ==========================================  ==================================
japan_phillips       Japan 1953-85: wage growth, 1 /             Oya (1988), Table 1
                     unemployment rate, CPI inflation
us_wages             US nominal wages 1900-70                    Nelson and Plosser (1982), as in
                                                                 the R package urca
nile                 Nile flow at Aswan 1871-1970                Cobb (1978), as in R's datasets
us_consumption       US income and consumption per head 1950-93  Baltagi's Econometrics, as in the
                                                                 R package AER
industry_returns     Monthly excess returns of three US          Kenneth French's data library, as
                     industries and the market, and the          in the R package Ecdat
                     risk-free rate, 1960-2002, in percent
===================  ==========================================  ==================================
"""

from importlib.resources import files

import pandas as pd

from tvp_bayes._errors import unknown

__all__ = ["load", "names"]


def names() -> list[str]:
    """The names that `load` takes."""
    found = (entry.name for entry in files(__name__).iterdir())
    return sorted(name.removesuffix(".csv") for name in found if name.endswith(".csv"))


def load(name: str) -> pd.DataFrame:
    """A data set as a DataFrame indexed by time: whole years, or monthly periods.

    Examples
    --------
    >>> load("nile").shape
    (100, 1)
    """
    if name not in names():
        raise unknown("data set", name, names())
    with files(__name__).joinpath(f"{name}.csv").open("rb") as file:
        data = pd.read_csv(file, index_col=0)
    if data.index.name == "month":
        data.index = pd.PeriodIndex(data.index, freq="M", name="month")
    return data
