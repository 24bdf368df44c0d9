"""Running a model forward: for simulated data, predictive draws and forecasts alike."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tvp_bayes._bridge.compat import inference_data
from tvp_bayes._core.form import Form
from tvp_bayes._core.parameters import Parameters
from tvp_bayes._core.settings import resolve_seed, whole_number
from tvp_bayes._core.terms import Key
from tvp_bayes._data.design import Design
from tvp_bayes._data.time_values import time_labels
from tvp_bayes._errors import DataError, listing

# Each draw's value, in the last period, of the posterior's variables by period. None at the start.
Latest = Mapping[str, np.ndarray] | None


class Simulation(NamedTuple):
    """A simulated `response` and its true coefficient `paths`, both indexed by time."""

    response: pd.Series
    paths: pd.DataFrame


class Simulating:
    """The part of a model that generates data. The hooks are Gaussian; others override them."""

    _design: Design
    _parameters: Parameters
    _form: Any
    _persistent_variable: Any

    def _build_form(self, design: Design) -> Form:
        raise NotImplementedError

    @property
    def _coefs(self) -> tuple[str, ...]:
        """The names of the paths."""
        return self._design.names

    def simulate(self, random_seed: Any = None, **params: Any) -> Simulation:
        """A new response on the same regressors, and the paths that made it.

        Parameters that are neither given nor fixed are drawn from their priors. A lagged response
        is fed back.
        """
        rng = np.random.default_rng(resolve_seed(random_seed))
        values = self._draw_values(1, rng, self._parameters.read(params))
        y, beta = self._run_from_start(values, rng)
        index = self._design.index
        paths = pd.DataFrame(beta[0], index, pd.Index(self._coefs, name="coef"))
        return Simulation(pd.Series(y[0], index, name=self._design.response), paths)

    def prior_predictive(self, draws: int = 500, random_seed: Any = None) -> Any:
        """Parameters, paths and responses from the prior, in ArviZ's container.

        Each response is drawn given the observed regressors, lagged responses included.
        """
        import xarray as xr

        from tvp_bayes._results import groups

        rng, seen = np.random.default_rng(resolve_seed(random_seed)), self._design.observed
        values = self._draw_values(whole_number("draws", draws), rng)
        y, beta = self._run_from_start(values, rng, feed_back=False)
        coords = groups.coordinates(self)
        times = {"time": coords["time"][seen]}
        prior = groups.parameter_variables(self._parameters, values) | {"beta": (groups.PATH, beta)}
        return inference_data(
            {
                "prior": groups.dataset(prior, coords, (1, draws)),
                "prior_predictive": groups.dataset(
                    {"y": (("time",), y[:, seen])}, times, (1, draws)
                ),
                "observed_data": xr.Dataset({"y": ("time", self._design.y[seen])}, times),
            }
        )

    def _draw_values(
        self, size: int, rng: np.random.Generator, given: np.ndarray | None = None
    ) -> np.ndarray:
        """Parameter values (size, p) from the prior, except for those that are given."""
        return self._parameters.draw(size, rng, given)

    def _run_from_start(
        self, values: np.ndarray, rng: np.random.Generator, feed_back: bool = True
    ) -> tuple[np.ndarray, np.ndarray]:
        state = self._form.draw_start(self._parameters.lookup(values), len(values), rng)
        return self._run(self._design, 0, values, state, rng, None, feed_back)

    def _run(
        self,
        design: Design,
        first: int,
        values: np.ndarray,
        state: np.ndarray,
        rng: np.random.Generator,
        latest: Latest,
        feed_back: bool = True,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Responses (n, h) and paths (n, h, k) in the rows from `first`, from the state before."""
        form, at = self._build_form(design), self._parameters.lookup(values)
        size = (len(values), len(design) - first)
        states = form.advance(at, state, first, self._unit_shocks(form, at, size, rng, latest))
        transitory = form.draw_transitory(at, size, rng)
        beta = form.read_out(states, first) + transitory
        noise = self._noise(form, at, size, rng, latest)
        if not (
            feed_back and design.formula and design.formula.periods_before_feedback is not None
        ):
            mean = (beta * design.x[first:]).sum(axis=-1)
            return self._respond(design, slice(first, None), at, mean, noise, rng), beta

        def respond(row: int, x: np.ndarray, z: np.ndarray | None) -> np.ndarray:
            i = row - first
            if z is not None:
                beta[:, i] = (self._readout(z) @ states[:, i, :, None])[..., 0] + transitory[:, i]
            mean = (beta[:, i] * x).sum(axis=-1, keepdims=True)
            return self._respond(design, slice(row, row + 1), at, mean, noise[:, [i]], rng)[:, 0]

        return design.formula.feed_back(design, first, len(values), respond), beta

    def _readout(self, z: np.ndarray) -> np.ndarray:
        """The readout (n, k, m) for rows of drivers, in a model that has them."""
        raise NotImplementedError

    def _unit_shocks(
        self,
        form: Form,
        at: Mapping[Key, Any],
        size: tuple[int, int],
        rng: np.random.Generator,
        latest: Latest,
    ) -> np.ndarray:
        """The shocks (n, h, r), in units of the form's standard deviations."""
        return rng.standard_normal((*size, len(form.shocks)))

    def _noise(
        self,
        form: Form,
        at: Mapping[Key, Any],
        size: tuple[int, int],
        rng: np.random.Generator,
        latest: Latest,
    ) -> np.ndarray:
        """e_t, (n, h)."""
        return np.sqrt(np.reshape(form.noise.at(at), (-1, 1))) * rng.standard_normal(size)

    def _respond(
        self,
        design: Design,
        rows: slice,
        at: Mapping[Key, Any],
        mean: np.ndarray,
        noise: np.ndarray,
        rng: np.random.Generator,
    ) -> np.ndarray:
        """The response (n, rows) from x_t' beta_t and the noise."""
        return mean + noise

    def _mean_draws(self, posterior: Any) -> np.ndarray:
        """The response's mean (draws, T), which leaves out the transitory part."""
        name = self._persistent_variable if self._form.transitory else "beta"
        return np.einsum("ntk,tk->nt", posterior._draws(name), np.nan_to_num(self._design.x))

    def _replicate(self, posterior: Any, rng: np.random.Generator) -> np.ndarray:
        """A new response (draws, T) on each draw's persistent path."""
        mean, x = self._mean_draws(posterior), np.nan_to_num(self._design.x)
        at = self._parameters.lookup(posterior._values.reshape(len(mean), -1))
        transitory = ((x @ self._form.transitory_cov(at)) * x).sum(axis=-1)
        variance = np.reshape(self._form.noise.at(at), (-1, 1)) + transitory
        return mean + np.sqrt(variance) * rng.standard_normal(mean.shape)

    def _ahead(self, new_data: pd.DataFrame | None, steps: int | None) -> tuple[Design, np.ndarray]:
        """The sample and the periods to forecast, and which of those the user asked for."""
        if new_data is None and steps is None:
            raise DataError("Say what to forecast: new_data with future regressors, or steps=.")
        steps = None if steps is None else whole_number("steps", steps)
        design, asked = self._design.formula.extend(self._design, new_data, steps)
        first = len(self._design)
        if (lacking := asked & ~design.complete[first:]).any():
            raise DataError(
                f"A regressor, or the earlier value that it lags, is missing at "
                f"{listing(time_labels(design.index[first:][lacking]), 5)}. Fill it in new_data, "
                "or leave those periods out."
            )
        return design, asked
