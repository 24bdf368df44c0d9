"""What `TVPRegression` becomes when it is not Gaussian. Only then is this module imported."""

from collections.abc import Collection

from tvp_bayes._errors import DataError
from tvp_bayes._models.observation import Observation
from tvp_bayes._models.tvp_regression import TVPRegression


def variant(
    built: type[TVPRegression], observation: Observation, dynamics: Collection[str]
) -> type[TVPRegression]:
    """The class for these options, when a model of class `built` is given them."""
    if observation.is_count and "jumps" in dynamics:
        raise DataError(
            f"family={observation.family!r} does not combine with dynamics='jumps'. Use "
            "dynamics='random_walk', or model large counts by their logarithm with the default "
            "family."
        )
    chosen: type[TVPRegression]
    if observation.is_count:
        from tvp_bayes._models.counts import _CountRegression as chosen
    else:
        from tvp_bayes._models.mixtures import _MixtureRegression as chosen
    if issubclass(built, chosen):
        return built
    if built is TVPRegression:
        return chosen
    return type(built.__name__, (built, chosen), {})  # A user's subclass keeps its methods.
