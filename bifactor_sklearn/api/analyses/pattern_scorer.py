"""Score any estimator, or a Pipeline that ends in one, by the probability of the response patterns."""

from sklearn.base import BaseEstimator, clone
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline
from sklearn.utils.metadata_routing import MetadataRequest
from sklearn.utils.validation import has_fit_parameter

from ...core.arrays import Array
from ...core.findings import silence
from ...core.types import Data, Vector
from ..estimators.access import log_likelihood, unfrozen
from ..estimators.base import BifactorEstimator


def _steps(model: BaseEstimator) -> list[BaseEstimator]:
    """A Pipeline's steps, with nested ones spliced in and skipped ones left out. Those of a frozen one are frozen."""
    inner = unfrozen(model)
    if not isinstance(inner, Pipeline):
        return [] if model is None or isinstance(model, str) else [model]
    steps = [each for _, step in inner.steps for each in _steps(step)]
    return steps if inner is model else [FrozenEstimator(step) for step in steps]


def final_step(model: BaseEstimator) -> BifactorEstimator:
    last = unfrozen([model, *_steps(model)][-1])
    if not isinstance(last, BifactorEstimator):
        raise TypeError(f"Expected a bifactor estimator or a Pipeline that ends in one; got {type(last).__name__}.")
    return last


def is_frozen(model: BaseEstimator) -> bool:
    """Whether fitting leaves the last step as it is."""
    return isinstance(_steps(model)[-1], FrozenEstimator)


def final_input(model: BaseEstimator, X: Data) -> Data:
    """X as it reaches the last step of a fitted model."""
    for step in _steps(model)[:-1]:
        X = step.transform(X)
    return X


def quiet_fit(model: BaseEstimator, X: Data, weights: Array) -> BaseEstimator:
    """A fitted copy, for one of many fits: serial and silent, with its findings left in ``diagnostics_``."""
    model = clone(model)
    with silence():
        for step in _steps(model)[:-1]:
            weighted = (weights != 1).any() and has_fit_parameter(step, "sample_weight")
            options = {"sample_weight": weights} if weighted else {}
            fits_at_once = hasattr(step, "fit_transform") and not isinstance(step, FrozenEstimator)
            X = step.fit_transform(X, **options) if fits_at_once else step.fit(X, None, **options).transform(X)
        if not is_frozen(model):
            final_step(model)._common().set_params(n_jobs=None, verbose=False)
            final_step(model).fit(X, sample_weight=weights)
    return model


def pattern_log_likelihood(
    estimator: BaseEstimator, X: Data, y: object = None, sample_weight: Vector | None = None
) -> float:
    """Mean log-probability of the response patterns: the one scale on which all the estimators can be ranked.

    It is a scorer, so ``GridSearchCV(..., scoring=pattern_log_likelihood)`` can range over estimators. For item
    response and polychoric models it equals ``score``. A Pearson fit to ordinal answers is cut midway between adjacent
    observed values, with open ends.

    Parameters
    ----------
    estimator : fitted estimator, or a Pipeline that ends in one
    X : array-like or data frame of shape (n_samples, n_items)
    y : ignored
    sample_weight : array-like of shape (n_samples,), optional
        Searches pass it on, with or without metadata routing.
    """
    model = getattr(estimator, "best_estimator_", estimator)
    total, weight = log_likelihood(final_step(model), final_input(model, X), sample_weight, pattern=True)
    return total / weight


def _requested_metadata() -> MetadataRequest:
    request = MetadataRequest(owner="pattern_log_likelihood")
    request.score.add_request(param="sample_weight", alias=True)
    return request


# It stays a function, which pickled searches name. Routing asks a scorer for the first of these, and a search over
# several metrics without routing calls the second, for which scikit-learn has no public name.
vars(pattern_log_likelihood).update(get_metadata_routing=_requested_metadata, _accept_sample_weight=lambda: True)
