"""The ML fit of Cooley and Prescott's model."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from tvp_bayes._classical.cooley_prescott import Profile
from tvp_bayes._core.settings import probability
from tvp_bayes._errors import DataError
from tvp_bayes._results.two_parts import TwoPartFit
from tvp_bayes._results.variation import ml_verdict

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class AdaptiveFit(TwoPartFit):
    """What `AdaptiveRegression.fit_ml` returns.

    ``paths(component="permanent")`` is the GLS estimate (2.13) at every t. That is the smoother
    from a diffuse start, which is therefore what the paths and forecasts run.
    """

    def summary(self) -> pd.DataFrame:
        """As for any ML fit, followed by `beta_next`: the permanent coefficients at T + 1 (2.19).

        The standard errors of `gamma` and `sigma` are from the information matrix (2.27).
        """
        found, table = self._profile.estimate(self._share), super().summary()
        errors = np.sqrt(np.diag(found.coef_cov)) * self.params["sigma"] / found.sigma
        labels = pd.Index([f"beta_next[{coef}]" for coef in self.model._coefs], name="parameter")
        rows = {"estimate": found.coef, "std_error": errors, "at_boundary": False}
        return pd.concat([table, pd.DataFrame(rows, labels)])

    def covariance(self) -> pd.DataFrame:
        """The asymptotic covariance (2.28) of gamma and sigma^2.

        It is NaN for one that is fixed, and for gamma at 0 or 1, where the approximation fails.
        """
        parameters, names = self.model._parameters, ["gamma", "sigma^2"]
        at = [parameters.index["gamma", 0], parameters.index["sigma", 0]]
        inner, cov = (parameters.free & ~self._ends)[at], np.full((2, 2), np.nan)
        information = self._profile.information(self._share)[np.ix_(inner, inner)]
        units = np.outer(*[np.sqrt(np.diag(information))] * 2)
        cov[np.ix_(inner, inner)] = np.linalg.inv(information / units) / units
        slopes = np.array([1.0, self.params["sigma"] ** 2])  # from log sigma^2 to sigma^2
        return pd.DataFrame(cov * np.outer(slopes, slopes), names, names)

    def profile(self, gamma: Any = None) -> pd.DataFrame:
        """The `loglike` (2.21) and `sigma` (2.20) at each `gamma`.

        The default values run from 0 to 1, evenly spaced in log odds, since gamma is often tiny.
        """
        profile, parameter = self._profile, self.model._parameters["gamma"]
        if gamma is None:
            shares = np.union1d(profile.grid(0.15), [self._share])
        else:
            shares = np.array([profile.share(parameter.number(0, g)) for g in np.ravel(gamma)])
        rows = [profile.estimate(share)[:3] for share in shares]
        return pd.DataFrame(rows, columns=["gamma", "sigma", "loglike"])

    def gamma_interval(self, prob: float = 0.9) -> tuple[float, float]:
        """The profile-likelihood interval for gamma. For whether gamma is zero, use `test`."""
        return self._profile.interval(self._drop(prob))

    def plot_profile(self, *, prob: float = 0.9, ax: Any = None) -> "Figure":
        """The log-likelihood over gamma, with the estimate and its interval."""
        from tvp_bayes._plots.profile import plot_profile

        table, interval = self.profile(), self.gamma_interval(prob)
        table, cutoff = table[np.isfinite(table["loglike"])], self.loglike - self._drop(prob)
        return plot_profile(table, self.params["gamma"], interval, cutoff, prob, ax)

    def variation(self, *, replications: int = 199, random_seed: Any = 0) -> pd.DataFrame:
        """As for any ML fit, from the model's `test` of the gamma that the coefficients share."""
        model, parameters = self.model, self.model._parameters
        if not parameters.free[parameters.index["gamma", 0]]:
            return super().variation(replications=replications, random_seed=random_seed)
        test = model.test(replications=replications, random_seed=random_seed)
        coefs = pd.Index(model._coefs, name="coef")
        moving = coefs.isin(list(model._drift()))
        pvalue = np.where(moving, test.pvalue, np.nan)
        columns = {
            "statistic": np.where(moving, test.statistic, np.nan),
            "pvalue": pvalue,
            "movement": self._movement(),
            "verdict": ml_verdict(pvalue),
        }
        return pd.DataFrame(columns, coefs)

    def _drop(self, prob: float) -> float:
        from scipy.special import ndtri

        if not self.model._parameters.free[self.model._parameters.index["gamma", 0]]:
            raise DataError("gamma is fixed, so it has no interval. Leave it out of fixed=.")
        return float(ndtri((1 + probability("prob", prob)) / 2) ** 2 / 2)

    @cached_property
    def _profile(self) -> Profile:
        return self.model._profile(method=self._options["method"])

    @property
    def _share(self) -> float:
        return self._profile.share(self.params["gamma"])

    @cached_property
    def _errors(self) -> np.ndarray:
        index, starts = self.model._parameters.index, self._space.unknown
        errors, sd = np.full(len(index), np.nan), np.sqrt(np.diag(self.covariance()))
        errors[[index["gamma", 0], index["sigma", 0]]] = sd / [1, 2 * self.params["sigma"]]
        errors[list(starts.values())] = self._edge_states.sd[0, list(starts)]
        return errors

    @property
    def _ends(self) -> np.ndarray:
        parameters = self.model._parameters
        gamma = np.array([name == "gamma" for name, _ in parameters.keys])
        return gamma & parameters.free & np.isin(self._values, (0.0, 1.0))

    def _headline(self) -> str:
        corrected = ", sigma corrected for degrees of freedom" * self._options["dof_correction"]
        return (
            f"ML, concentrated at T + 1{corrected}: log-likelihood {self.loglike:.4f}, "
            f"AIC {self.aic:.2f}"
        )
