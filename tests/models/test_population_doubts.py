"""In several populations, every number means what its label says, or the fit says that it does not."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from plain import clusters, codes, finding
from scipy.stats import skew

import bifactor_sklearn as bf

ORDINAL = {"method": "wlsmv", "correlation": "polychoric"}
GROUPS = list("aaaabbbbcccc")
ITEMS = [f"x{number}" for number in range(12)]
BIFACTOR = clusters(np.tile([0.75, 0.65, 0.45, 0.55], 3), np.tile([0.25, 0.45, 0.65, 0.55], 3), 4)
CUTS = [-1.2, -0.4, 0.4, 1.2]


def responses(n_samples, seed, means=0.0, scales=1.0):
    rng = np.random.default_rng(seed)
    factors = rng.normal(means, scales, (n_samples, 4))
    return factors @ BIFACTOR.T + rng.normal(size=(n_samples, 12)) * np.sqrt(1 - np.sum(BIFACTOR**2, axis=1))


def stacked(*parts):
    frames = [pd.DataFrame(part, columns=ITEMS).assign(site=label) for label, part in zip("ABC", parts, strict=False)]
    return pd.concat(frames, ignore_index=True)


@pytest.mark.parametrize("kind", [bf.CorrelatedFactors, bf.SecondOrderFactors, bf.ConfirmatoryBifactor])
def test_wlsmv_difference_tests_do_not_depend_on_the_reference(kind):
    biased = responses(400, 1, 0.4, 1.3) + np.tile([0.25, 0, -0.2], 4)
    X = stacked(np.digitize(responses(700, 0), CUTS), np.digitize(biased, CUTS))
    first, second = (bf.measurement_invariance(kind(GROUPS, **ORDINAL), X, "site", reference=label) for label in "AB")
    assert_allclose(first["delta_chi2"], second["delta_chi2"], rtol=1e-3)


@pytest.mark.parametrize("seed", range(4))
def test_degrees_of_freedom_are_the_same_in_every_sample(seed):
    """Binary items hardly tell a factor's variance from their own, so some of these variances run off."""
    X = stacked(responses(300, seed) > 0.2, responses(300, seed + 10, 0.2, 1.2) > 0.2)
    table = bf.measurement_invariance(bf.CorrelatedFactors(GROUPS, **ORDINAL), X, "site")
    assert table["df"].tolist() == [102, 102, 102, 108, 120]


def test_variances_that_binary_items_leave_open_are_withheld():
    X = stacked(responses(1500, 0) > 0, responses(1500, 1, scales=[1.5, 1, 1, 1]) > 0)
    model = bf.MultiGroupBifactor(bf.ConfirmatoryBifactor(GROUPS, **ORDINAL), "site", invariance="metric").fit(X)
    for fitted in (model, pickle.loads(pickle.dumps(model))):
        assert fitted.factor_variances_.loc["B"].isna().all() and (fitted.factor_variances_.loc["A"] == 1).all()
    errors = model.standard_errors(X)
    assert errors.factor_variances.loc["B"].isna().all()
    assert "Factor variances" not in str(model.summary(errors=errors))
    assert finding(model, "arbitrary_variance").kind == "note"
    assert bf.bootstrap(model, X, 2).factor_variances.loc["B"].isna().all(axis=None)


def test_one_item_with_three_categories_gives_its_own_factor_a_unit():
    def answers(values):
        return np.column_stack([np.digitize(values[:, 0], [-0.6, 0.6]), values[:, 1:] > 0])

    X = stacked(answers(responses(4000, 0)), answers(1.3 * responses(4000, 1)))
    model = bf.MultiGroupBifactor(bf.CorrelatedFactors(GROUPS, **ORDINAL), "site", invariance="metric").fit(X)
    assert model.factor_variances_.loc["B", "a"] == pytest.approx(1.3**2, rel=0.15)
    assert model.factor_variances_.loc["B", ["b", "c"]].isna().all()
    summary = model.summary(errors=model.standard_errors(X))
    assert "only the variances of a can" in " ".join(summary.structure)
    assert "nan" not in str(summary).lower().replace("are nan", "")


MODELS = {
    "ml": bf.ConfirmatoryBifactor(GROUPS),
    "mlr": bf.ConfirmatoryBifactor(GROUPS, method="mlr"),
    "wlsmv": bf.ConfirmatoryBifactor(GROUPS, **ORDINAL),
    "graded": bf.GradedBifactorIRT(item_groups=GROUPS),
}


@pytest.mark.parametrize("name", MODELS)
def test_means_that_one_biased_item_has_moved_are_doubted(name):
    def fitted(bias, **options):
        other = responses(1500, 1, [0.3, 0, 0, 0]) + bias * (np.arange(12) == 2)
        X = stacked(np.digitize(responses(1500, 0), CUTS), np.digitize(other, CUTS))
        return bf.MultiGroupBifactor(MODELS[name], "site", **options).fit(X)

    assert codes(fitted(0.0)) == set()
    doubted = fitted(0.5)
    doubt = finding(doubted, "influential_item")
    assert doubt.items[0] == "x2" and "mean of a in 'B'" in doubt.message
    cured = fitted(0.5, free=["x2"])
    assert "influential_item" not in codes(cured)
    assert doubted.factor_means_.loc["B", "a"] > cured.factor_means_.loc["B", "a"] + 0.3
    predicted = float(doubt.message.split(" to ")[-1].split(". ")[0])
    assert predicted == pytest.approx(cured.factor_means_.loc["B", "a"], abs=0.01)


@pytest.mark.parametrize(
    ("n_samples", "is_skewed", "is_doubted"), [(150, True, True), (150, False, False), (600, True, False)]
)
def test_a_small_skewed_population_is_doubted_under_mlr(n_samples, is_skewed, is_doubted):
    cuts = [0.5, 1.1, 1.6, 2.1] if is_skewed else CUTS
    X = stacked(np.digitize(responses(800, 0), cuts), np.digitize(responses(n_samples, 1), cuts))
    model = bf.MultiGroupBifactor(bf.CorrelatedFactors(GROUPS, method="mlr"), "site").fit(X)
    assert ("small_skewed_population" in codes(model)) == is_doubted
    if is_doubted:
        message = finding(model, "small_skewed_population").message
        assert "'B'" in message and f"skewness of {np.abs(skew(X.iloc[800:, :12])).mean():.1f}" in message
        with pytest.warns(bf.DataWarning, match="reject true models too often"):
            table = bf.measurement_invariance(model.estimator, X, "site")
        assert message in table.attrs["note"]


def test_the_bootstrap_gives_intervals_only_for_second_order_means_that_are_identified():
    X = stacked(responses(600, 0), responses(600, 1, [0.4, 0, 0.3, 0]))
    model = bf.MultiGroupBifactor(bf.SecondOrderFactors(GROUPS), "site").fit(X)
    resampled = bf.bootstrap(model, X, 30)
    assert resampled.factor_means.loc["B", ["se", "lower", "upper"]].isna().all(axis=None)
    wanted = model.standard_errors(X).first_order_means.loc["B"]
    assert_allclose(resampled.first_order_means.loc["B", "se"], wanted, rtol=0.4)
    shown = str(model.summary(errors=resampled))
    assert f"{resampled.first_order_means.loc[('B', 'b'), 'upper']:.2f}]" in shown and "[nan" not in shown
