"""Score any estimator, or a Pipeline that ends in one, by the probability of the response patterns."""

from sklearn.base import BaseEstimator, clone
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import has_fit_parameter

from .._arrays import Array
from .._findings import silence
from .._types import Data, Vector
from ..estimators.access import log_likelihood
from ..estimators.base import BifactorEstimator


def _steps(model: BaseEstimator) -> list[BaseEstimator]:
    """A Pipeline's steps, with nested ones spliced in and skipped ones left out."""
    if isinstance(model, Pipeline):
        return [inner for _, step in model.steps for inner in _steps(step)]
    return [] if model is None or isinstance(model, str) else [model]


def final_step(model: BaseEstimator) -> BifactorEstimator:
    last = [model, *_steps(model)][-1]
    if not isinstance(last, BifactorEstimator):
        raise TypeError(f"Expected a bifactor estimator or a Pipeline that ends in one; got {type(last).__name__}.")
    return last


def final_input(model: BaseEstimator, X: Data) -> Data:
    """X as it reaches the last step of a fitted model."""
    for step in _steps(model)[:-1]:
        X = step.transform(X)
    return X


def quiet_fit(model: BaseEstimator, X: Data, weights: Array, **settings: object) -> BaseEstimator:
    """A fitted copy, for one of many fits: serial and silent, with its findings left in ``diagnostics_``."""
    model = clone(model)
    last = final_step(model).set_params(n_jobs=None, verbose=False, **settings)
    with silence():
        for step in _steps(model)[:-1]:
            weighted = (weights != 1).any() and has_fit_parameter(step, "sample_weight")
            X = step.fit_transform(X, **({"sample_weight": weights} if weighted else {}))
        last.fit(X, sample_weight=weights)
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
    """
    model = getattr(estimator, "best_estimator_", estimator)
    total, weight = log_likelihood(final_step(model), final_input(model, X), sample_weight, pattern=True)
    return total / weight
