"""Changes to the data that must not change the fit."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from plain import MODELS, gap

from bifactor_sklearn.datasets import make_bifactor

X = make_bifactor(900, items_per_group=4, n_categories=4, missing_rate=0.03, random_state=1).data.to_numpy()
each_model = pytest.mark.parametrize("name", MODELS)
few = settings(max_examples=3)
seeds = st.integers(1, 10_000)


@pytest.fixture(scope="module")
def fits():
    return {name: make().fit(X) for name, make in MODELS.items()}


@each_model
@few
@given(seed=seeds)
def test_order_of_columns_and_rows(fits, name, seed):
    rng = np.random.default_rng(seed)
    rows, columns = rng.permutation(900), rng.permutation(12)
    model = MODELS[name]().fit(X[rows][:, columns])
    assert_allclose(model.loadings_, fits[name].loadings_[columns], atol=1e-3)
    assert_allclose(model.transform(X[:50, columns]), fits[name].transform(X[:50]), atol=5e-3)


@each_model
@few
@given(keys=st.lists(st.sampled_from([1, -1]), min_size=12, max_size=12))
def test_reverse_keys(fits, name, keys):
    model = MODELS[name]().fit(X * keys)
    assert gap(model.loadings_ * np.array(keys)[:, None], fits[name].loadings_) < 1e-3
    assert (model.loadings_.sum(axis=0) >= 0).all()
    assert_allclose(model.score(X * keys), fits[name].score(X), atol=1e-5)
    assert_allclose(model.reliability(), fits[name].reliability(), atol=2e-3)


@each_model
@few
@given(seed=seeds)
def test_rescaling(fits, name, seed):
    rng = np.random.default_rng(seed)
    scale = 10 ** rng.uniform(-4, 4, 12)
    rescaled = (X + rng.uniform(-1000, 1000, 12)) * scale
    model = MODELS[name]().fit(rescaled)
    assert_allclose(model.transform(rescaled), fits[name].transform(X), atol=1e-4)
    jacobian = ~np.isnan(X) @ np.log(scale) * (model.likelihood_ == "density")
    assert_allclose(model.score_samples(rescaled) + jacobian, fits[name].score_samples(X), atol=1e-4)


@pytest.mark.parametrize("name", ["polychoric", "irt"])
@few
@given(steps=st.lists(st.floats(0.01, 50), min_size=4, max_size=4))
def test_increasing_recoding(fits, name, steps):
    recoded = np.interp(X, range(4), np.cumsum(steps) - 7)
    assert_array_equal(MODELS[name]().fit(recoded).transform(recoded), fits[name].transform(X))


@each_model
@few
@given(seed=seeds)
def test_weights_are_repeated_rows(name, seed):
    weights = np.random.default_rng(seed).integers(0, 4, 900)
    weighted, repeated = MODELS[name]().fit(X, sample_weight=weights), MODELS[name]().fit(X.repeat(weights, axis=0))
    assert_allclose(weighted.loadings_, repeated.loadings_, atol=1e-3)
    assert_allclose(weighted.fit_statistics(), repeated.fit_statistics(), rtol=1e-3, atol=1e-4)
    assert_allclose(weighted.bic(X, weights), repeated.bic(X.repeat(weights, axis=0)), atol=0.02)


@each_model
@given(rows=st.lists(st.integers(0, 899), min_size=1, max_size=40))
def test_scoring_in_any_batches(fits, name, rows):
    for method in (fits[name].transform, fits[name].score_samples, fits[name].posterior_std):
        assert_allclose(method(X[rows]), method(np.vstack([X[rows], X[:100]]))[: len(rows)], atol=1e-9)
