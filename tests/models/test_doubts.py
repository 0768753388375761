"""Data that know less than N says, optima that are easy to miss, and fits that must not be called sound."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from plain import DATA, GAPPED, MODELS, SURVEY, clusters, codes, correlations, finding
from scipy.special import ndtr

import bifactor_sklearn as bf
from bifactor_sklearn.core.arrays import SymmetricMatrix
from bifactor_sklearn.data.answers.overlap import Overlap
from bifactor_sklearn.datasets import make_bifactor
from bifactor_sklearn.estimation.linear.sampling_variances import SamplingVariances
from bifactor_sklearn.estimation.statistics.polychoric import polychorics

CFA, IRT = bf.ConfirmatoryBifactor, bf.GradedBifactorIRT
TRUTH = make_bifactor(1500, items_per_group=4, n_categories=5)
X, GROUPS = TRUTH.data, TRUTH.item_groups


def adaptive_test(n=800, n_items=18, length=9):
    rng, difficulty = np.random.default_rng(0), np.linspace(-2, 2, n_items)
    ability, answers, level = rng.normal(size=n), np.full((n, n_items), np.nan), np.zeros(n)
    for step in range(length):
        distance = np.abs(difficulty - level[:, None]) + 0.8 * rng.random(answers.shape)
        asked = np.where(np.isnan(answers), distance, np.inf).argmin(axis=1)
        answers[np.arange(n), asked] = right = rng.random(n) < ndtr(ability - difficulty[asked])
        level += (2 * right - 1) / (1 + step / 2)
    return answers, ability


def test_each_polychorics_effective_size_gives_its_sampling_variance():
    rng, root = np.random.default_rng(0), np.linalg.cholesky(correlations(np.full((3, 1), 0.7)))
    found = []
    for _ in range(400):
        latent = rng.normal(size=(1500, 3)) @ root.T
        answers = np.column_stack([latent[:, 0] > 0, latent[:, 1] > 0.8, np.digitize(latent[:, 2], [-1, 0, 1])])
        answers[:900, 2] = -1
        found.append(polychorics(answers.astype(np.int8), np.ones(1500), list("abc")))
    pairs = np.triu_indices(3, 1)
    predicted = (1 - 0.49**2) / np.sqrt(np.mean([each.sizes[pairs] for each in found], axis=0))
    assert_allclose(np.std([each.correlation[pairs] for each in found], axis=0), predicted, rtol=0.1)


def test_overlap_gives_each_pairs_own_correlation():
    assert_allclose(Overlap.of(GAPPED.to_numpy(), np.ones(500)).pair_correlation(), GAPPED.corr(), atol=1e-12)


def test_a_drop_counts_by_the_noise_where_the_models_differ():
    sigma, sizes = correlations(SURVEY.loadings), np.full((12, 12), 1000.0)
    sizes[0] = sizes[:, 0] = 100
    sampling_variances, rare, common = (
        SamplingVariances.of_pairs(SymmetricMatrix(sigma), 1000, sizes, jointly=True),
        sigma.copy(),
        sigma.copy(),
    )
    rare[0, 1] += 0.1
    common[2, 3] += 0.1
    assert_allclose([sampling_variances.chi_square(0.02, sigma, other) for other in (rare, common)], [2, 20])


@pytest.mark.parametrize("n_groups", [0, 3])
@pytest.mark.parametrize("kind", ["binary", "gaps", "booklets"])
def test_auto_invents_no_groups(kind, n_groups):
    rng = np.random.default_rng(1)
    latent = make_bifactor(1000, n_group_factors=n_groups, items_per_group=5 if n_groups else 15).data
    answers = {
        "binary": latent > np.linspace(-1.4, 1.4, 15)[rng.permutation(15)],
        "gaps": latent.mask(rng.random(latent.shape) < 0.4),
        "booklets": latent.round().clip(-2, 2).mask(np.equal.outer(np.arange(1000) % 3, np.arange(15) % 3)),
    }[kind]
    for model in [bf.SchmidLeiman(n_init=1), *([] if kind == "gaps" else [IRT()])]:
        assert model.fit(answers).n_group_factors_ == n_groups
    if kind == "binary":
        matrix = bf.polychoric_correlation(answers)
        assert bf.SchmidLeiman(n_init=1).fit_covariance(matrix, 1000).n_group_factors_ == n_groups


def test_a_gate_and_its_follow_ups_are_an_unobserved_pair():
    gated = X.assign(item_1=(X["item_1"] >= 2) * 1.0).astype(float)
    gated.loc[gated["item_1"] == 0, ["item_5", "item_9"]] = np.nan
    for correlation in ("pearson", "polychoric"):
        model = CFA(GROUPS, correlation=correlation).fit(gated)
        assert finding(model, "unpaired_items").items == ("item_1", "item_5", "item_9")
        assert model.fit_statistics()["df"] == 42 - 2 and np.isnan(model.residual_correlations().iloc[0, 4])
        assert ("selective_gaps" in codes(model)) == (correlation == "polychoric")
    assert_allclose(IRT(item_groups=GROUPS).fit(gated).loadings_, TRUTH.loadings, atol=0.15)


def test_a_pair_with_few_respondents_is_named():
    thin = X.astype(float)
    thin.iloc[:750, 0] = thin.iloc[765:, 4] = np.nan
    assert finding(CFA(GROUPS, correlation="polychoric").fit(thin), "thin_overlap").items == ("item_1", "item_5")


def test_population_weights_are_named_and_do_not_invent_groups():
    answers = make_bifactor(1000, n_group_factors=0, items_per_group=12, n_categories=4).data
    weights = np.random.default_rng(0).lognormal(0, 0.7, 1000)
    for each, named in [(2000 * weights, True), (np.ceil(8 * weights), True), (weights / weights.mean(), False)]:
        model = bf.SchmidLeiman().fit(answers, sample_weight=each)
        assert model.n_group_factors_ == 0 and ("population_weights" in codes(model)) == named
    table = (make_bifactor(100_000, n_group_factors=0, n_categories=2).data).value_counts().reset_index()
    assert not codes(IRT(0).fit(table.iloc[:, :5], sample_weight=table["count"]))


def test_graded_residuals_use_the_pairs_that_were_answered():
    loadings = TRUTH.loadings * 0.9
    loadings[0, 2] = 0.55
    whole = make_bifactor(9000, loadings=loadings, n_categories=4).data
    booklets = whole.mask(np.equal.outer(np.arange(9000) % 3, np.arange(12) % 3))
    wanted, model = IRT(item_groups=GROUPS).fit(whole), IRT(item_groups=GROUPS).fit(booklets)
    assert_allclose(model.residual_correlations(), wanted.residual_correlations(), atol=0.06)
    assert_allclose(model.fit_statistics()["srmr"], wanted.fit_statistics()["srmr"], atol=0.01)
    assert "RMSEA and CFI look better" in CFA(GROUPS).fit(booklets).fit_statistics().attrs["note"]


@pytest.mark.parametrize(
    "model", [IRT(), IRT(item_groups=np.arange(18) % 3), bf.SchmidLeiman(), CFA(np.arange(18) % 3)], ids=range(4)
)
def test_adaptive_tests_reach_the_true_maximum(model):
    answers, ability = adaptive_test()
    answers[:, ::4] = 1 - answers[:, ::4]
    model.fit(answers)
    assert np.corrcoef(model.transform(answers)[:, 0], ability)[0, 1] > 0.87
    assert model.n_group_factors_ == (0 if "automatic_count" in codes(model) else 3)
    assert "poor_fit" not in {found.code for found in model.summary().diagnostics}


def test_what_rests_on_pairs_says_so_on_an_adaptive_test():
    answers, _ = adaptive_test()
    for call in (lambda: bf.polychoric_correlation(answers), IRT(0).fit(answers).residual_correlations):
        with pytest.warns(bf.DataWarning, match="adaptive test"):
            call()


@pytest.mark.parametrize(
    "model",
    [CFA(), CFA(method="uls"), CFA(method="gls"), CFA(correlation="polychoric"), bf.ExploratoryBifactor(0), IRT(0)],
    ids=repr,
)
def test_one_factor_is_a_poor_fit_to_five_traits(model):
    assert "poor_fit" in codes(model.fit(pd.read_csv(DATA / "bfi25.csv").dropna()))
    assert [found.code for found in model.summary().diagnostics].count("poor_fit") == 1


@pytest.mark.parametrize(
    "make", [lambda: CFA(GROUPS), lambda: CFA(GROUPS, oblique=True), MODELS["exact"], MODELS["irt"]]
)
def test_a_sound_fit_is_left_in_peace(make):
    assert "Nothing doubtful" in str(make().fit(X).summary())


@pytest.mark.parametrize("model", [bf.ExactBifactorALM(3, oblique=False), IRT(3), CFA(GROUPS)], ids=range(3))
def test_an_item_with_no_group_loading_is_named(model):
    loadings = TRUTH.loadings.copy()
    loadings[3, 1] = 0
    answers = make_bifactor(3000, loadings=loadings, n_categories=5).data
    assert finding(model.fit(answers), "weak_membership").items == ("item_4",)


def test_two_groups_of_three_are_not_identified_and_have_one_parameter_fewer():
    six = make_bifactor(2000, n_group_factors=2, items_per_group=3, n_categories=5)
    linear, graded = CFA(six.item_groups).fit(six.data), IRT(item_groups=six.item_groups).fit(six.data)
    assert "not_identified" in codes(linear) & codes(graded)
    assert graded.n_parameters_ == 11 + 6 * 4 and linear.fit_statistics()["df"] == 15 - 11
    assert "not_identified" in codes(IRT(item_groups=six.item_groups, link="logit").fit(six.data))
    assert not codes(IRT(item_groups=six.item_groups, item_model="rating_scale").fit(six.data))


def test_a_graded_item_next_to_the_bound_is_a_heywood_case():
    answers = make_bifactor(4000, loadings=np.c_[[0.982, 0.9, 0.9, 0.85, 0.8]], n_categories=5).data
    assert finding(IRT(0).fit(answers), "heywood").items == ("item_1",)


@pytest.mark.parametrize("seed", range(6))
def test_correlated_groups_never_move_omega_in_silence(seed):
    general = np.random.default_rng(seed).uniform(0.4, 0.65, 16)
    loadings = clusters(general, general * np.repeat([0.7, 0.8, 0.9, 1.0], 4), 4)
    truth = general.sum() ** 2 / correlations(loadings).sum()
    answers = make_bifactor(2000, loadings=loadings, random_state=seed).data
    for model in (bf.ExactBifactorALM(4), CFA(np.arange(16) // 4, oblique=True)):
        found = model.fit(answers).reliability(reverse=False)["omega_hierarchical"].iloc[0]
        if abs(found - truth) > 0.1:
            words = finding(model, "undetermined_general_factor").message.replace(",", "").replace(". ", " ").split()
            own, lowest, highest, uncorrelated, *_ = (float(word) for word in words if word[0].isdigit())
            assert lowest - 0.05 < truth < highest + 0.05 and "weak_general_factor" not in codes(model)
            assert_allclose([own, uncorrelated], [found, truth], atol=0.04)
        else:
            assert model.converged_


def test_correlations_that_the_data_determine_raise_nothing():
    truth = make_bifactor(10_000, group_correlation=0.4)
    assert not codes(CFA(truth.item_groups, oblique=True).fit(truth.data))


def test_bic_still_falling():
    answers = make_bifactor(1000, n_group_factors=4, items_per_group=5).data
    for counts, word in [([2, 3], "largest"), ([5, 6], "smallest")]:
        assert word in finding(bf.SchmidLeiman(counts).fit(answers), "bic_still_falling").message
    assert "bic_still_falling" not in codes(bf.SchmidLeiman([3, 4, 5]).fit(answers))


def test_a_rotation_cannot_place_a_gate_among_its_own_follow_ups():
    gated = X.assign(item_1=(X["item_1"] >= 2) * 1.0).astype(float)
    gated.loc[gated["item_1"] == 0, ["item_2", "item_3", "item_4"]] = np.nan
    assert "item_1" in finding(bf.SchmidLeiman(3).fit(gated), "weak_identification").items
    linked = X.astype(float)
    linked.iloc[::2, 0] = linked.iloc[1::2, 4] = np.nan
    assert "weak_identification" not in codes(bf.SchmidLeiman(3).fit(linked))


def test_a_test_against_a_vanishing_factor_says_that_it_is_approximate():
    answers = make_bifactor(800, loadings=clusters(0.6, np.full(12, 0.45), 4)).data
    test = bf.likelihood_ratio_test(CFA(GROUPS).fit(answers), bf.ExploratoryBifactor(3, n_init=5).fit(answers))
    assert "vanishing_factor" in test.attrs["note"]


def test_a_hard_binary_item_is_not_called_a_weak_member_by_its_pearson_loading():
    answers = make_bifactor(4000, items_per_group=5).data > np.tile([0, 0.3, -0.3, 0, 1.9], 3)
    model = CFA(np.arange(15) // 5).fit(answers)
    assert np.abs(model.loadings_[4::5, 1:]).max(axis=1).min() < 0.1 and "weak_membership" not in codes(model)
