import html.parser

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from plain import MODELS, REFERENCE, SURVEY, THURSTONE
from scipy.stats import ncx2, norm

import bifactor_sklearn as bf
from bifactor_sklearn.datasets import make_bifactor
from bifactor_sklearn.reporting.fit_indices import chi_square_indices

HOSTILE = {"item_1": "<b>Größe</b>", "item_2": r"$5 & 10% \ref_{x}$", "item_3": "{items}"}


def test_indices_match_bifactor_indices_calculator():
    wanted = REFERENCE["indices"]
    found = bf.bifactor_indices(wanted["loadings"])
    names = {"omega": "Omega", "omega_hierarchical": "OmegaH", "ecv": "ECV_SG", "ecv_subscale": "ECV_SS"}
    for ours, theirs in (names | {"ecv_general": "ECV_GS", "h": "H", "determinacy": "FD"}).items():
        assert_allclose(found[ours], wanted["factors"][theirs], atol=1e-6)
    assert_allclose(found["puc"]["general"], wanted["model"]["PUC"], atol=1e-6)
    assert_allclose(bf.bifactor_indices(wanted["loadings"], by="item")["ecv"], wanted["item_ecv"], atol=1e-6)


def test_omega_matches_psych():
    wanted, general = (
        REFERENCE["schmid_leiman"],
        bf.SchmidLeiman(3).fit_covariance(THURSTONE, 213).reliability().iloc[0],
    )
    keys = ["thurstone9_omega_total", "thurstone9_omega_hierarchical", "thurstone9_ecv"]
    assert_allclose(general[["omega", "omega_hierarchical", "ecv"]], [wanted[key] for key in keys], atol=2e-3)


def test_oblique_indices_with_cross_loadings_are_the_shares_that_they_claim():
    loadings = SURVEY.loadings * 0.9
    loadings[0, 2], loadings[5, 3] = 0.25, -0.2
    truth = make_bifactor(400_000, loadings=loadings, group_correlation=0.4)
    found, X, factors = (
        bf.bifactor_indices(loadings, truth.factor_correlation),
        truth.data.to_numpy(),
        truth.factor_scores,
    )
    for k, row in enumerate(found.itertuples()):
        members = (SURVEY.item_groups == k) | (k == 0)
        score = X[:, members].sum(axis=1)
        assert_allclose(row.omega, np.var(factors @ loadings[members].sum(axis=0)) / score.var(), atol=0.005)
        assert_allclose(row.omega_hierarchical, np.corrcoef(score, factors[:, k])[0, 1] ** 2, atol=0.005)
        assert_allclose(row.determinacy, np.std(X @ np.linalg.lstsq(X, factors[:, k], rcond=None)[0]), atol=0.005)
    assert_allclose(found["ecv"].sum(), 1)


def test_indices_do_not_jump_at_exact_zeros():
    loadings, phi = SURVEY.loadings.copy(), np.eye(4)
    loadings[0, 1], phi[1, 2], phi[2, 1] = 0.15, 0.6, 0.6
    assert_allclose(bf.bifactor_indices(loadings + 1e-9, phi), bf.bifactor_indices(loadings, phi), atol=1e-6)


def test_observed_omega_is_the_reliability_of_the_sum_score():
    truth = make_bifactor(300_000, loadings=SURVEY.loadings, n_categories=3)
    unique = np.sqrt(truth.uniquenesses)[:, None]
    model = bf.GradedBifactorIRT.from_parameters(truth.loadings / unique, -truth.thresholds / unique, link="probit")
    found, total = model.reliability().loc["general"], truth.data.sum(axis=1)
    true_scores = model.inverse_transform(truth.factor_scores).sum(axis=1)
    general = truth.loadings[:, :1]
    by_general = norm.cdf((truth.factor_scores[:, :1, None] * general - truth.thresholds) / np.sqrt(1 - general**2))
    assert_allclose(found["omega_observed"], true_scores.var() / total.var(), atol=0.004)
    assert_allclose(found["omega_hierarchical_observed"], by_general.sum(axis=(1, 2)).var() / total.var(), atol=0.004)
    assert found["omega_observed"] < found["omega"] and "underlying" in model.reliability().attrs["note"]


def test_reversal_is_named_and_can_be_overruled():
    flipped = pd.DataFrame(SURVEY.loadings * np.where(np.arange(12) == 2, -1, 1)[:, None], SURVEY.data.columns)
    clean = bf.bifactor_indices(SURVEY.loadings)
    with pytest.warns(bf.DataWarning, match="item_3"):
        assert_allclose(bf.bifactor_indices(flipped), clean)
    assert_allclose(bf.bifactor_indices(flipped, reverse=["item_3"]), clean)
    assert bf.bifactor_indices(flipped, reverse=False)["omega"].iloc[0] < clean["omega"].iloc[0] - 0.02
    assert bf.bifactor_indices(flipped, by="item")["reversed"].sum() == 1


def test_a_trivial_general_loading_does_not_wreck_its_subscale():
    loadings = SURVEY.loadings.copy()
    loadings[:4, :2] = [[0.1, 0.7], [0.05, 0.7], [-0.04, 0.7], [-0.05, 0.7]]
    assert_allclose(bf.bifactor_indices(loadings), bf.bifactor_indices(loadings, reverse=False))
    loadings[3, 0] = -0.15
    with pytest.warns(bf.DataWarning, match="direction of x3 is in doubt"):
        found = bf.bifactor_indices(loadings)
    assert_allclose(found, bf.bifactor_indices(loadings, reverse=False))
    assert found["omega"]["group_1"] > 0.75


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((SURVEY.loadings * 2,), "standardized"),
        ((SURVEY.loadings, np.eye(3)), "shape"),
        ((SURVEY.loadings, np.eye(4) / 2 + 0.5), "general"),
    ],
)
def test_improper_solutions_are_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        bf.bifactor_indices(*arguments)


@pytest.mark.parametrize("chi2", [20.0, 300.0, 2e5])
def test_rmsea_interval_inverts_the_noncentral_chi_square(chi2):
    found = chi_square_indices(chi2, 50, 1e7, 66, 1000)
    for name, probability in [("rmsea_lower", 0.95), ("rmsea_upper", 0.05)]:
        below = ncx2.cdf(chi2, 50, max(found[name] ** 2 * 50_000, 1e-9))
        assert abs(below - probability) < 1e-3 or (found[name] == 0 and below < probability)


@pytest.mark.parametrize("make", MODELS.values(), ids=MODELS)
def test_summary_keeps_names_as_text(make):
    model = make().fit(SURVEY.data.rename(columns=HOSTILE).iloc[:, np.arange(12) * 5 % 12])
    summary = model.summary()
    assert all(name in str(summary) for name in HOSTILE.values()) and repr(summary) == str(summary)
    assert f"{summary.reliability['omega']['general']:.2f}" in str(summary)
    groups = pd.Series(model.item_groups_, model.item_names_)[summary.loadings.index]
    assert groups[groups > 0].is_monotonic_increasing

    parser, texts, tags = html.parser.HTMLParser(), [], set()
    parser.handle_data, parser.handle_starttag = texts.append, lambda tag, _: tags.add(tag)
    parser.feed(summary.to_html())
    assert all(name in "".join(texts) for name in HOSTILE.values()) and "b" not in tags
    assert r"\$5 \& 10\% \textbackslash{}ref\_\{x\}\$ &" in summary.to_latex()


def test_summary_dims_small_loadings_and_spells_out_findings():
    model = bf.SchmidLeiman(2).fit_covariance(THURSTONE, 213)
    small = (np.abs(model.loadings_) < 0.3).sum()
    assert model.summary(cutoff=0.3).to_html().count("opacity") == small > 0
    assert "Warning: Two first-order factors" in str(model.summary())
