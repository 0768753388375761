"""Relations to outside variables."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from plain import clusters

import bifactor_sklearn as bf

GROUPS, N = list("aaaaabbbbbccccc"), 4000
TRUTH = clusters(np.tile([0.75, 0.65, 0.55, 0.45, 0.6], 3), np.tile([0.2, 0.4, 0.6, 0.65, 0.5], 3), 5)
RELATIONS = np.array([0.5, 0.4, 0, 0])


def draw(loadings=TRUTH, phi=None, relations=RELATIONS, seed=0, n=N):
    rng, phi = np.random.default_rng(seed), np.eye(len(relations)) if phi is None else phi
    factors = rng.multivariate_normal(np.zeros(len(phi)), phi, n, method="cholesky")
    values = factors @ loadings.T + rng.normal(size=(n, 15)) * np.sqrt(1 - (loadings @ phi * loadings).sum(axis=1))
    outcome = factors @ relations + rng.normal(size=n) * np.sqrt(1 - relations @ phi @ relations)
    return pd.DataFrame(values).add_prefix("x"), pd.DataFrame({"outcome": 50 + 10 * outcome})


X, OUTSIDE = draw()
MODEL = bf.ConfirmatoryBifactor(GROUPS).fit(X)


@pytest.mark.parametrize(
    "model",
    [
        bf.ConfirmatoryBifactor(GROUPS, method="mlr"),
        bf.ConfirmatoryBifactor(GROUPS, method="wlsmv", correlation="polychoric"),
        bf.GradedBifactorIRT(item_groups=GROUPS),
        bf.RegularizedBifactor(item_groups=GROUPS),
    ],
    ids=["mlr", "wlsmv", "graded", "regularized"],
)
def test_planted_relations_are_found_where_scores_miss_them(model):
    rng = np.random.default_rng(1)
    answers = X.apply(np.digitize, bins=[-1.1, -0.3, 0.4, 1.2]).mask(rng.random(X.shape) < 0.05)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        table = bf.external_correlations(model.fit(answers), answers, OUTSIDE.mask(rng.random((N, 1)) < 0.2))
    assert (np.abs(table["correlation"] - RELATIONS) < 3 * table["se"]).all() and table["se"].max() < 0.05
    assert_allclose(table["coefficient"], table["correlation"])
    of_scores = np.corrcoef(model.transform(answers).T, OUTSIDE["outcome"])[-1, :-1]
    assert np.abs(of_scores - RELATIONS).max() > np.abs(table["correlation"] - RELATIONS).max()


def test_coefficients_and_correlations_part_when_factors_correlate():
    phi, slopes = 0.5 + 0.5 * np.eye(3), np.array([0.6, -0.2, 0.0])
    Y, outside = draw(clusters(0, np.full(15, 0.7), 5)[:, 1:], phi, slopes)
    table = bf.external_correlations(bf.CorrelatedFactors(GROUPS).fit(Y), Y, outside)
    assert_allclose(table["coefficient"], slopes, atol=0.05)
    assert_allclose(table["correlation"], phi @ slopes, atol=0.04)


def test_errors_match_the_spread_over_samples():
    samples = [draw(seed=seed, n=600) for seed in range(80)]
    tables = [bf.external_correlations(bf.ConfirmatoryBifactor(GROUPS).fit(Y), Y, other) for Y, other in samples]
    estimates, errors = (np.array([table[name] for table in tables]) for name in ("correlation", "se"))
    assert_allclose(errors.mean(axis=0), estimates.std(axis=0), rtol=0.25)


def test_rows_are_matched_by_index_and_weights_are_repeats():
    wanted = bf.external_correlations(MODEL, X, OUTSIDE)
    assert_allclose(bf.external_correlations(MODEL, X, OUTSIDE.sample(frac=1, random_state=0)), wanted)
    assert_allclose(bf.external_correlations(MODEL, X, OUTSIDE["outcome"].to_numpy()), wanted)
    with pytest.warns(bf.BifactorWarning, match="100 of X's rows"):
        assert set(bf.external_correlations(MODEL, X, OUTSIDE[100:])["n"]) == {N - 100}
    weights = np.random.default_rng(0).integers(0, 3, N)
    repeated = bf.external_correlations(MODEL, X.loc[X.index.repeat(weights)], OUTSIDE)
    assert_allclose(bf.external_correlations(MODEL, X, OUTSIDE, sample_weight=weights), repeated, atol=1e-6)


@pytest.mark.parametrize("model", [bf.SecondOrderFactors(GROUPS), bf.ConfirmatoryBifactor(GROUPS)])
def test_proportional_loadings_are_said_to_be_unidentified(model):
    Y, outside = draw(clusters(TRUTH[:, 0], 0.75 * TRUTH[:, 0], 5))
    with pytest.warns(bf.BifactorWarning, match="identified"):
        bf.external_correlations(model.fit(Y), Y, outside)


@pytest.mark.parametrize(
    ("outside", "message"),
    [
        (OUTSIDE.assign(sex="f"), "sex.*get_dummies"),
        (OUTSIDE.assign(wave=1), "'wave' of external has 1 distinct"),
        (OUTSIDE.set_axis(range(N, 2 * N)), "matched by index"),
        (OUTSIDE.set_axis([0] * N), "index repeats"),
        (np.zeros(5), "5 rows and X has 4,000"),
    ],
)
def test_bad_variables_are_named(outside, message):
    with pytest.raises(ValueError, match=message):
        bf.external_correlations(MODEL, X, outside)


def test_a_code_for_no_answer_and_a_sum_of_the_items_are_noticed():
    with pytest.warns(bf.BifactorWarning, match="holds -999"):
        bf.external_correlations(MODEL, X, OUTSIDE.mask(OUTSIDE > 75, -999))
    with pytest.warns(bf.BifactorWarning, match="more than all the variance of total"):
        bf.external_correlations(MODEL, X, X.sum(axis=1).rename("total"))
