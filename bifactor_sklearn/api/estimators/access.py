"""Get at an estimator's fit, and read new answers against the items that it was fitted to.

The estimators, the analyses and the plots all use these. In shapes, n is the number of rows and K that of factors.
"""

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.frozen import FrozenEstimator
from sklearn.utils import check_array
from sklearn.utils.validation import check_is_fitted, validate_data

from ...core.arrays import Array
from ...core.types import Data, Labelled, Matrix, Vector
from ...core.workers import Workers
from ...data.answers.frames import axis_labels
from ...data.answers.weights import check_row_order, read_weights
from ...models.common.fit import Fit, Rows
from ...models.common.model import Scoring


def unfrozen(estimator: BaseEstimator) -> BaseEstimator:
    """Return the estimator inside a ``FrozenEstimator``, and any other estimator as it is."""
    while isinstance(estimator, FrozenEstimator):
        estimator = estimator.estimator
    return estimator


def fit_of(estimator: BaseEstimator) -> Fit:
    """Return the estimator's fit, or raise ``NotFittedError``."""
    check_is_fitted(estimator)
    return estimator._fit


def scoring_of(estimator: BaseEstimator) -> Scoring:
    """Return the options for scoring that follow from the estimator's current parameters."""
    parameters = estimator._parameter_holder()
    workers = Workers.within_fit(parameters.n_jobs, parameters.verbose)
    return Scoring(parameters.handle_unknown, workers)


def column_attributes(X: Data) -> dict[str, object]:
    """Return the attributes by which scikit-learn remembers X's columns: ``feature_names_in_``, if it would set it."""
    # Asking scikit-learn is slow, so the usual case is answered here.
    if isinstance(X, pd.DataFrame) and all(type(name) is str for name in X.columns.tolist()):
        return {"feature_names_in_": np.array(X.columns.tolist(), dtype=object)}
    blank_estimator = BaseEstimator()
    validate_data(blank_estimator, X, skip_check_array=True)
    return vars(blank_estimator)


def read_rows(estimator: BaseEstimator, X: Data) -> Array:
    """Return new answers as numbers, after checking X's columns against those that the estimator was fitted to."""
    model = fit_of(estimator).model
    if not hasattr(X, "columns"):
        if not hasattr(X, "shape"):
            X = np.asarray(X)
        if len(np.shape(X)) != 2:
            # This raises scikit-learn's usual message about the shape.
            check_array(X, dtype=None, ensure_all_finite=False)
    validate_data(estimator, X, skip_check_array=True, reset=False)
    return model.read(X)


def read_weighted(estimator: BaseEstimator, X: Data, sample_weight: Vector | None) -> tuple[Array, Array]:
    """Return X as numbers, and the weights (n,) of its rows. A row with no answers gets the weight zero."""
    check_row_order(X, sample_weight)
    values = read_rows(estimator, X)
    given_weights = read_weights(sample_weight, len(values))
    model = fit_of(estimator).model
    is_empty_row = np.isnan(model.answers(values)).all(axis=1)
    weights = np.where(is_empty_row, 0.0, given_weights)
    if not weights.any():
        raise ValueError("X has no row with an answer and a positive weight, so there is nothing to score.")
    return values, weights


def optional_rows(estimator: BaseEstimator, X: Data | None, sample_weight: Vector | None) -> Rows | None:
    """Return a function that reads X and its weights when they turn out to be needed, or None if there is no X."""
    if X is None:
        return None
    return lambda: read_weighted(estimator, X, sample_weight)


def log_likelihood(
    estimator: BaseEstimator, X: Data, sample_weight: Vector | None, pattern: bool = False
) -> tuple[float, float]:
    """Return the total log-likelihood of the rows that have answers, and the total weight of those rows.

    With `pattern`, the likelihood is the probability of each response pattern, even for a model of densities.
    """
    values, weights = read_weighted(estimator, X, sample_weight)
    total = fit_of(estimator).model.total(values, weights, scoring_of(estimator), pattern)
    return total, float(weights.sum())


def read_scores(estimator: BaseEstimator, scores: Matrix) -> Array:
    """Return values (n, K) of all the factors. Columns that have the factors' names are matched by name."""
    names = fit_of(estimator).model.factors.names
    if isinstance(scores, pd.DataFrame) and set(scores.columns) == set(names):
        scores = scores[names]
    for position, label in enumerate(axis_labels(scores, 1) or []):
        if label in names and (position >= len(names) or names[position] != label):
            raise ValueError(f"The columns should be the factors {names}, but {label!r} is in another's place.")
    values = check_array(scores, dtype=float)
    if values.shape[1] != len(names):
        raise ValueError(f"Expected one column for each of {names}; got {values.shape[1]} columns.")
    return values


def labelled_like(X: Data, values: Array, columns: list[str]) -> Labelled:
    """Return `values` as a DataFrame with X's index if X is a DataFrame, and otherwise as they are."""
    if isinstance(X, pd.DataFrame):
        return pd.DataFrame(values, index=X.index, columns=columns)
    return values
