"""Singh, Nagar and Raj (1972): their consumption function (4.5) and both tables, for the US.

python models/singh_1972/reproduce.py [picture]
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt

import tvp_bayes as tvp

FORMULA = "consumption ~ 0 + income + lag(consumption)"


def show(title, table):
    print(f"\n{title}\n\n{table}")


def main(picture):
    model = tvp.RandomCoefficients(FORMULA, tvp.datasets.load("us_consumption"), trend="linear")
    ml, posterior = model.fit_ml(), model.sample(random_seed=1, progressbar=False)
    show("Table 1, for the US in 1951-93", model.table(posterior))
    show("Table 2: the steps of Gauss-Newton", model.fit_ml("gauss_newton").iterations)
    show("Has the mean response shifted?", model.test())
    show("Which form of trend?", model.compare_trends())
    show("Are the residuals of ML independent?", ml.residual_tests())

    figure, axes = plt.subplots(1, 2, figsize=(10, 3.6), layout="constrained")
    posterior.plot_paths(ml=ml, axes=axes)
    figure.savefig(picture, dpi=90)


if __name__ == "__main__":
    main(sys.argv[1] if sys.argv[1:] else Path(__file__).with_name("figure.png"))
