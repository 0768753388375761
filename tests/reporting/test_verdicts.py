"""Findings quote only what was computed, and condemn only what is plainly bad."""

import re

import numpy as np
import pandas as pd
import pytest
from plain import DATA, clusters, codes, finding

import bifactor_sklearn as bf
from bifactor_sklearn.reporting.fit_indices import ChiSquare, FitTest
from bifactor_sklearn.reporting.misfit import misfit_by_test
from bifactor_sklearn.reporting.proportionality import Proportionality

BFI = pd.read_csv(DATA / "bfi25.csv").dropna()
WLSMV = {"method": "wlsmv", "correlation": "polychoric"}
CONDEMNED = "do not describe these items"


def answers(correlation, n_samples=3000):
    responses = np.random.default_rng(0).multivariate_normal(np.zeros(len(correlation)), correlation, n_samples)
    return pd.DataFrame(np.digitize(responses, [-1.2, -0.4, 0.4, 1.2])).add_prefix("x")


def implied(loadings):
    common = loadings @ loadings.T
    return common + np.diag(1 - np.diag(common))


def verdict(cfi, rmsea, srmr, df=100, pearson=True, srmr_over_pairs=None):
    noncentrality = rmsea**2 * df * 2000
    chi_square = ChiSquare(df + noncentrality, 120 + noncentrality / (1 - cfi), 120, 2000)
    test = FitTest("", df, srmr_over_pairs or srmr, chi_square, srmr_bentler=srmr)
    return [CONDEMNED in each.message for each in misfit_by_test(test, 16, pearson)]


@pytest.mark.parametrize(
    ("indices", "wanted"),
    [
        ((0.92, 0.09, 0.07), []),
        ((0.8997, 0.06, 0.06), []),
        ((0.97, 0.12, 0.03), []),
        ((0.93, 0.12, 0.05, 5), []),
        ((0.93, 0.17, 0.05, 5), [False]),
        ((0.93, 0.12, 0.05), [False]),
        ((0.88, 0.07, 0.06), [False]),
        ((0.93, 0.04, 0.09), [False]),
        ((0.93, 0.04, 0.13, 100, False), []),
        ((0.93, 0.07, 0.078, 100, False, 0.083), []),
        ((0.88, 0.07, 0.09), [True]),
        ((0.60, 0.07, 0.06), [True]),
        ((0.93, 0.07, 0.13), [True]),
    ],
)
def test_one_index_raises_a_doubt_and_two_condemn(indices, wanted):
    assert verdict(*indices) == wanted


@pytest.mark.parametrize(
    "model", [bf.ConfirmatoryBifactor(), bf.ConfirmatoryBifactor(**WLSMV), bf.GradedBifactorIRT(0)]
)
def test_the_indices_quoted_are_those_of_fit_statistics(model):
    message = finding(model.fit(BFI), "poor_fit").message
    quoted = [float(value) for value in re.findall(r"(?:CFI|RMSEA|SRMR) (0\.\d+)", message)]
    assert quoted == model.fit_statistics()[["cfi", "rmsea", "srmr_bentler"]].round(3).tolist()
    assert CONDEMNED in message


def test_a_fit_with_no_test_quotes_its_residuals_and_no_index():
    model = bf.ConfirmatoryBifactor(correlation="polychoric").fit(BFI)
    message = finding(model, "poor_fit").message
    pairs = np.triu_indices(25, 1)
    matrices = [np.asarray(bf.polychoric_correlation(BFI)), model.residual_correlations().to_numpy()]
    assert re.findall(r"0\.\d+", message) == [f"{np.sqrt(np.mean(each[pairs] ** 2)):.3f}" for each in matrices]
    assert "CFI" not in message
    assert CONDEMNED in message


@pytest.mark.parametrize("options", [WLSMV, {"correlation": "polychoric"}, None])
def test_reliable_items_with_minor_factors_are_left_in_peace(options):
    """Small uniquenesses magnify the minor factors under maximum likelihood, as in real scales."""
    loadings = clusters(np.tile([0.7, 0.6, 0.5, 0.6, 0.7], 4), np.tile([0.45, 0.55, 0.65, 0.6, 0.4], 4), 5)
    minor = np.random.default_rng(1).uniform(-0.2, 0.2, (20, 10))
    X = answers(implied(np.column_stack([loadings, minor])))
    groups = np.repeat(list("abcd"), 5)
    model = bf.GradedBifactorIRT(item_groups=groups) if options is None else bf.ConfirmatoryBifactor(groups, **options)
    assert "poor_fit" not in codes(model.fit(X))


def test_weak_items_do_not_hide_a_wrong_model_that_has_no_test():
    model = bf.ConfirmatoryBifactor(correlation="polychoric").fit(answers(implied(clusters(0.3, [0.4] * 20, 5))))
    assert model.fit_statistics()["srmr"] < 0.08
    assert CONDEMNED in finding(model, "poor_fit").message


@pytest.mark.parametrize(("loading", "excess", "kind"), [(0.6, 0.24, "note"), (0.6, 0.35, "fit"), (0.85, 0.18, "fit")])
def test_a_dependent_pair_is_given_its_residual_and_warned_of_if_it_is_large(loading, excess, kind):
    correlation = implied(np.full((12, 1), loading))
    correlation[0, 1] = correlation[1, 0] = loading**2 + excess
    X = answers(correlation)
    model = bf.GradedBifactorIRT(0).fit(X)
    residual = np.asarray(bf.polychoric_correlation(X))[0, 1] - model.loadings_[0, 0] * model.loadings_[1, 0]
    assert f"x0 with x1 ({residual:.2f})" in finding(model, "local_dependence").message
    assert finding(model, "local_dependence").kind == kind


def test_weak_evidence_against_proportionality_is_not_given_as_a_significant_test():
    (nearly,) = Proportionality(120.0, 20).findings("means", "")
    assert "only about 6 times" in nearly.message
    (exactly,) = Proportionality(20.0, 20).findings("means", "")
    assert "not identified" in exactly.message
    assert "chi-square" not in nearly.message + exactly.message
