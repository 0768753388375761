"""Fits as values: frozen, whole without an estimator, and able to recognize their data."""

import dataclasses
from functools import partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from plain import GAPPED, SURVEY

import bifactor_sklearn as bf
from bifactor_sklearn.api.estimators.access import fit_of
from bifactor_sklearn.api.estimators.saving import ESTIMATORS
from bifactor_sklearn.api.storage.form import KINDS
from bifactor_sklearn.core.optimize import Starts
from bifactor_sklearn.data.answers.answers import read_answers
from bifactor_sklearn.estimation.linear.sample_builders import pearson_sample
from bifactor_sklearn.estimation.rotation.options import RotationOptions
from bifactor_sklearn.models.common.model import Scoring
from bifactor_sklearn.models.linear.rotated import fit_schmid_leiman

FITS = {
    "complete": (bf.ConfirmatoryBifactor(), SURVEY.data),
    "gaps": (bf.ConfirmatoryBifactor(), GAPPED),
    "polychoric": (bf.ConfirmatoryBifactor(correlation="polychoric"), GAPPED),
    "graded": (bf.GradedBifactorIRT(0), GAPPED),
}


def test_a_method_needs_no_estimator():
    sample = pearson_sample(read_answers(GAPPED), "ml")
    fit = fit_schmid_leiman(sample, 3, RotationOptions("quartimin", True, False), Starts(100))
    model = bf.SchmidLeiman(3).fit(GAPPED)
    assert_array_equal(fit.model.posterior(fit.model.codebook.read(GAPPED), Scoring()).means, model.transform(GAPPED))
    assert str(fit.summary("SchmidLeiman", 0.2, "auto")) == str(model.summary())


def test_stored_values_are_frozen_and_estimators_shallow():
    assert all(dataclasses.is_dataclass(kind) and kind.__dataclass_params__.frozen for kind in KINDS.values())
    for cls in ESTIMATORS.values():
        assert sum(base.__module__.startswith("bifactor_sklearn") for base in cls.__mro__) <= 3


@pytest.mark.parametrize("name", FITS)
@given(seed=st.integers(0, 99))
def test_a_fit_knows_its_rows_in_any_order_or_as_weights_and_no_others(name, seed):
    (model, X), rng = FITS[name], np.random.default_rng(seed)
    weights = rng.integers(0, 3, len(X))
    fit, rows = fit_of(model.fit(X, sample_weight=weights)), rng.permutation(np.repeat(X.to_numpy(float), weights, 0))
    ones = np.ones(len(rows))
    assert fit.was_fitted_to(rows, ones) and fit.was_fitted_to(X.to_numpy(float), weights.astype(float))
    same_margins = np.column_stack([rng.permutation(rows[:, 0]), rows[:, 1:]])
    constant = np.column_stack([ones, rows[:, 1:]])
    for other in (same_margins, constant, rows + 1, np.column_stack([rows[:, 1], rows[:, 0], rows[:, 2:]])):
        assert not fit.was_fitted_to(other, ones)
    assert not fit.was_fitted_to(rows, 2 * ones)


def test_two_fits_share_data_through_recodings_that_keep_the_likelihood():
    def fit(X, model=None):
        return fit_of((model or bf.ConfirmatoryBifactor()).fit(X))

    X, matrix = SURVEY.data, bf.ConfirmatoryBifactor().fit_covariance(SURVEY.data.cov(ddof=0), 500)
    assert fit(X).shares_data(fit_of(matrix)) and fit(X).shares_data(fit(X.assign(item_1=5 - X["item_1"])))
    assert fit(X, bf.GradedBifactorIRT(0)).shares_data(fit(X**2, bf.GradedBifactorIRT(0)))
    standardized = [(half - half.mean()) / half.std() for half in (X[:250], X[250:])]
    assert not fit(X).shares_data(fit(2 * X)) and not fit(standardized[0]).shares_data(fit(standardized[1]))


def test_a_fit_decomposes_the_sample_matrix_once(monkeypatch):
    matrix, calls = SURVEY.data.corr().to_numpy(), []

    def counted(function, argument):
        calls.append(np.shape(argument) == matrix.shape and np.allclose(argument, matrix, rtol=0, atol=1e-14))
        return function(argument)

    for name in ("eigh", "eigvalsh", "slogdet"):
        monkeypatch.setattr(np.linalg, name, partial(counted, getattr(np.linalg, name)))
    bf.ExploratoryBifactor([2, 3], n_init=5).fit_covariance(matrix, 500)
    assert sum(calls) == 1
