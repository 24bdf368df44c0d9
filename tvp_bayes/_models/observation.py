"""How a regression's response is observed: the options that say so, checked against each other."""

from typing import Any, NamedTuple

from tvp_bayes._errors import DataError, unknown

COUNT_LAWS = {
    "poisson": "y_t ~ Poisson(mu_t),  mu_t = {size}exp(x_t' beta_t)",
    "negative_binomial": (
        "y_t ~ NegativeBinomial with mean mu_t and variance mu_t + (dispersion mu_t)^2\n"
        "mu_t = {size}exp(x_t' beta_t)"
    ),
    "binomial": "y_t ~ Binomial({size}, p_t),  logit(p_t) = x_t' beta_t",
}
FAMILIES = ("gaussian", "student_t", *COUNT_LAWS)
VOLATILITIES = ("constant", "stochastic")


class Observation(NamedTuple):
    """The arguments of `TVPRegression` by the same names."""

    family: str
    volatility: str
    exposure: str | None
    trials: str | None

    @classmethod
    def checked(cls, family: Any, volatility: Any, exposure: Any, trials: Any) -> "Observation":
        volatility = "constant" if volatility is None else volatility
        if not isinstance(family, str) or family not in FAMILIES:
            raise unknown("family", family, FAMILIES)
        if not isinstance(volatility, str) or volatility not in VOLATILITIES:
            raise unknown("volatility", volatility, VOLATILITIES)
        for name, column in (("exposure", exposure), ("trials", trials)):
            if not isinstance(column, str | None):
                raise DataError(
                    f"{name} must be the name of a column, not {type(column).__name__}. Put the "
                    f"values in the data, as with data.assign(n=...), and give {name}='n'."
                )
        if exposure is not None and family not in ("poisson", "negative_binomial"):
            other = "trials=" if family == "binomial" else "one of those families"
            raise DataError(
                f"exposure= is for family='poisson' or 'negative_binomial', not {family!r}. "
                f"Leave it out, or use {other}."
            )
        if trials is not None and family != "binomial":
            other = "exposure=" if family in COUNT_LAWS else "that family"
            raise DataError(
                f"trials= is for family='binomial', not {family!r}. Leave it out, or use {other}."
            )
        if family in COUNT_LAWS and volatility != "constant":
            raise DataError(
                f"family={family!r} does not combine with volatility='stochastic': a count's mean "
                "sets its variance. Leave volatility out. For counts that vary more than a "
                "Poisson's, use family='negative_binomial'."
            )
        return cls(family, volatility, exposure, trials)

    @property
    def is_gaussian(self) -> bool:
        return self.family == "gaussian" and not self.is_volatile

    @property
    def is_volatile(self) -> bool:
        return self.volatility == "stochastic"

    @property
    def is_count(self) -> bool:
        return self.family in COUNT_LAWS

    @property
    def columns(self) -> list[str]:
        """The column of exposures or trials, if there is one."""
        return [name for name in (self.exposure, self.trials) if name is not None]

    def equations(self) -> list[str]:
        if self.is_count:
            size = f"{self.exposure} * " if self.exposure else ""
            size = (self.trials or "1") if self.family == "binomial" else size
            return COUNT_LAWS[self.family].format(size=size).splitlines()
        scale = "sigma exp(h_t / 2)" if self.is_volatile else "sigma"
        law = "StudentT(nu, " if self.family == "student_t" else "Normal("
        lines = [f"y_t = x_t' beta_t + e_t,  e_t ~ {law}0, {scale})"]
        return lines + ["h_t = vol_phi h_{t-1} + Normal(0, vol_sd), stationary"] * self.is_volatile
