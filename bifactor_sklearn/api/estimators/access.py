"""How estimators, and whatever works with them, get at a fit and at answers in its terms."""

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.frozen import FrozenEstimator
from sklearn.utils import check_array
from sklearn.utils.validation import check_is_fitted, validate_data

from ...core.arrays import Array
from ...core.types import Data, Matrix, Vector
from ...core.workers import Workers
from ...data.answers.frames import axis_labels
from ...data.answers.weights import check_row_order, read_weights
from ...models.common.fit import Fit, Rows
from ...models.common.model import Scoring


def unfrozen(estimator: BaseEstimator) -> BaseEstimator:
    """The estimator inside a ``FrozenEstimator``; any other as it is."""
    return unfrozen(estimator.estimator) if isinstance(estimator, FrozenEstimator) else estimator


def fit_of(estimator: BaseEstimator) -> Fit:
    check_is_fitted(estimator)
    return estimator._fit


def scoring_of(estimator: BaseEstimator) -> Scoring:
    common = estimator._common()
    return Scoring(common.handle_unknown, Workers.within_fit(common.n_jobs, common.verbose))


def feature_names(X: Data) -> dict[str, object]:
    """``feature_names_in_``, if scikit-learn would set it. Asking it is slow, so the usual case is answered here."""
    if isinstance(X, pd.DataFrame) and all(type(name) is str for name in X.columns.tolist()):
        return {"feature_names_in_": np.array(X.columns.tolist(), dtype=object)}
    probe = BaseEstimator()
    validate_data(probe, X, skip_check_array=True)
    return vars(probe)


def read_rows(estimator: BaseEstimator, X: Data) -> Array:
    """New answers as numbers, checked against the items that the estimator was fitted to."""
    model = fit_of(estimator).model
    if not hasattr(X, "columns"):
        X = X if hasattr(X, "shape") else np.asarray(X)
        if len(np.shape(X)) != 2:
            check_array(X, dtype=None, ensure_all_finite=False)
    validate_data(estimator, X, skip_check_array=True, reset=False)
    return model.read(X)


def read_weighted(estimator: BaseEstimator, X: Data, sample_weight: Vector | None) -> tuple[Array, Array]:
    """X as numbers, and weights that are zero for rows with no answers."""
    check_row_order(X, sample_weight)
    values = read_rows(estimator, X)
    weights = read_weights(sample_weight, len(values)) * ~np.isnan(fit_of(estimator).model.answers(values)).all(axis=1)
    if not weights.any():
        raise ValueError("X has no row with an answer and a positive weight, so there is nothing to score.")
    return values, weights


def optional_rows(estimator: BaseEstimator, X: Data | None, sample_weight: Vector | None) -> Rows | None:
    return None if X is None else lambda: read_weighted(estimator, X, sample_weight)


def log_likelihood(
    estimator: BaseEstimator, X: Data, sample_weight: Vector | None, pattern: bool = False
) -> tuple[float, float]:
    """Of the rows that have answers, and their total weight."""
    values, weights = read_weighted(estimator, X, sample_weight)
    return fit_of(estimator).model.total(values, weights, scoring_of(estimator), pattern), float(weights.sum())


def read_scores(estimator: BaseEstimator, scores: Matrix) -> Array:
    """Values of all the factors, matched by name if they have the factors' names."""
    names = fit_of(estimator).model.factors.names
    if isinstance(scores, pd.DataFrame) and set(scores.columns) == set(names):
        scores = scores[names]
    for place, label in enumerate(axis_labels(scores, 1) or []):
        if label in names and names[place : place + 1] != [label]:
            raise ValueError(f"The columns should be the factors {names}, but {label!r} is in another's place.")
    values = check_array(scores, dtype=float)
    if values.shape[1] != len(names):
        raise ValueError(f"Expected one column for each of {names}; got {values.shape[1]} columns.")
    return values
