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
    """Return the steps of a Pipeline as a flat list, or any other estimator as a list of one.

    The steps of nested Pipelines are spliced in, and skipped ones (None or "passthrough") are left out. The steps of a
    frozen Pipeline are each frozen.
    """
    if model is None or isinstance(model, str):
        return []
    pipeline = unfrozen(model)
    if not isinstance(pipeline, Pipeline):
        return [model]
    steps = []
    for _, step in pipeline.steps:
        steps += _steps(step)
    if isinstance(model, FrozenEstimator):
        return [FrozenEstimator(step) for step in steps]
    return steps


def final_step(model: BaseEstimator) -> BifactorEstimator:
    """Return the bifactor estimator that `model` is or ends in, without any ``FrozenEstimator`` around it."""
    steps = _steps(model)
    last_step = unfrozen(steps[-1] if steps else model)
    if not isinstance(last_step, BifactorEstimator):
        raise TypeError(
            f"Expected a bifactor estimator or a Pipeline that ends in one; got {type(last_step).__name__}."
        )
    return last_step


def is_frozen(model: BaseEstimator) -> bool:
    """Return whether fitting `model` leaves its last step as it is."""
    return isinstance(_steps(model)[-1], FrozenEstimator)


def final_input(model: BaseEstimator, X: Data) -> Data:
    """Return X as it reaches the last step of a fitted model."""
    for step in _steps(model)[:-1]:
        X = step.transform(X)
    return X


def quiet_fit(model: BaseEstimator, X: Data, weights: Array) -> BaseEstimator:
    """Fit and return a copy of `model`, as one of many fits. `weights` are the frequencies of the rows of X.

    The fit runs serially and raises no findings as warnings. They are still left in ``diagnostics_``.
    """
    model = clone(model)
    with silence():
        for step in _steps(model)[:-1]:
            X = _fit_transform(step, X, weights)
        if not is_frozen(model):
            estimator = final_step(model)
            estimator._parameter_holder().set_params(n_jobs=None, verbose=False)
            estimator.fit(X, sample_weight=weights)
    return model


def _fit_transform(step: BaseEstimator, X: Data, weights: Array) -> Data:
    """Fit a transformer and apply it to X. It is given the weights only if it takes them and some are not 1."""
    uses_weights = (weights != 1).any() and has_fit_parameter(step, "sample_weight")
    options = {"sample_weight": weights} if uses_weights else {}
    if hasattr(step, "fit_transform") and not isinstance(step, FrozenEstimator):
        return step.fit_transform(X, **options)
    return step.fit(X, None, **options).transform(X)


def pattern_log_likelihood(
    estimator: BaseEstimator, X: Data, y: object = None, sample_weight: Vector | None = None
) -> float:
    """Score a model by the mean log-probability of the respondents' patterns of answers. Higher is better.

    This is the one scale on which all the estimators can be ranked, whether they treat the answers as continuous or as
    ordinal. It is a scikit-learn scorer, so ``GridSearchCV(..., scoring=pattern_log_likelihood)`` can choose among
    different kinds of estimator.

    For item response and polychoric models it equals the estimator's ``score``. A model that was fitted to the Pearson
    correlations of ordinal answers has no thresholds. It is given ones midway between adjacent observed values, and its
    lowest and highest categories are open-ended.

    Parameters
    ----------
    estimator : fitted estimator, or a Pipeline that ends in one
        The model to score.
    X : array-like or data frame of shape (n_samples, n_items)
        The answers, with a row for each respondent.
    y : ignored
        It is accepted because scikit-learn passes it to scorers.
    sample_weight : array-like of shape (n_samples,), optional
        The weight of each row in the mean. Searches such as ``GridSearchCV`` pass it on, with or without
        scikit-learn's metadata routing.

    Returns
    -------
    float
        The mean log-probability per respondent.
    """
    model = getattr(estimator, "best_estimator_", estimator)
    total, total_weight = log_likelihood(final_step(model), final_input(model, X), sample_weight, pattern=True)
    return total / total_weight


def _requested_metadata() -> MetadataRequest:
    request = MetadataRequest(owner="pattern_log_likelihood")
    request.score.add_request(param="sample_weight", alias=True)
    return request


# The scorer stays a function, because pickled searches refer to it by name, so the two methods that scikit-learn looks
# for are attached to it. Metadata routing calls the first. A search over several metrics without routing calls the
# second, for which scikit-learn has no public name.
vars(pattern_log_likelihood).update(get_metadata_routing=_requested_metadata, _accept_sample_weight=lambda: True)
