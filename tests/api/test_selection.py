import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from plain import GAPPED, SURVEY, THURSTONE
from sklearn.impute import SimpleImputer
from sklearn.model_selection import KFold, RepeatedKFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler

import bifactor_sklearn as bf
from bifactor_sklearn.api.analyses.bootstrap import percentile_limits
from bifactor_sklearn.datasets import load_icar, make_bifactor
from bifactor_sklearn.estimation.partitions.counting import null_correlations
from bifactor_sklearn.estimation.partitions.tree import Tree

GROUPS = SURVEY.item_groups


def test_comparison_equals_a_plain_loop():
    models = {"one": bf.ConfirmatoryBifactor(), "bifactor": bf.ConfirmatoryBifactor(GROUPS)}
    table = bf.compare_models(models, GAPPED.reindex(range(501)), cv=list(KFold(3).split(GAPPED)))
    assert not hasattr(models["one"], "loadings_")
    logs = {
        name: np.concatenate(
            [model.fit(GAPPED.iloc[a]).score_samples(GAPPED.iloc[b]) for a, b in KFold(3).split(GAPPED)]
        )
        for name, model in models.items()
    }
    difference = logs["one"] - logs["bifactor"]
    assert list(table.index) == ["bifactor", "one"] and set(table["likelihood"]) == {"density"}
    assert_allclose(table["heldout"], [logs["bifactor"].mean(), logs["one"].mean()])
    assert_allclose(table["heldout_difference"], [0, difference.mean()])
    assert_allclose(table["heldout_se"], [0, difference.std(ddof=1) / np.sqrt(500)])
    assert_allclose(table["bic"]["one"], models["one"].fit(GAPPED).bic())
    repeated = bf.compare_models(models, GAPPED, cv=RepeatedKFold(n_splits=3, n_repeats=4, random_state=0))
    assert_allclose(repeated["heldout_se"], table["heldout_se"], rtol=0.15)


def test_one_ordinal_model_puts_all_on_patterns():
    models = {"irt": bf.GradedBifactorIRT(item_groups=GROUPS), "pearson": bf.ConfirmatoryBifactor(GROUPS)}
    table = bf.compare_models(models, GAPPED / 100, cv=2)
    assert set(table["likelihood"]) == {"pattern"} and table["log_likelihood"].idxmax() == "irt"
    pearson = models["pearson"].fit(GAPPED)
    assert_allclose(table["log_likelihood"]["pearson"], 500 * bf.pattern_log_likelihood(pearson, GAPPED))
    pd.testing.assert_frame_equal(bf.compare_models(models, GAPPED / 100, cv=2, n_jobs=2), table, check_exact=True)


def test_pipelines_are_put_on_the_same_footing_or_left_out():
    plain = bf.ConfirmatoryBifactor(GROUPS)
    models = {
        "scaled": make_pipeline(StandardScaler(), plain),
        "plain": plain,
        "imputed": make_pipeline(SimpleImputer(), plain),
        "squared": make_pipeline(FunctionTransformer(np.square), plain),
        "too many": bf.SchmidLeiman(11),
    }
    with pytest.warns(bf.DoubtfulFitWarning, match="is left out"):
        table = bf.compare_models(models, GAPPED * 10, cv=2)
    columns = ["log_likelihood", "bic", "heldout"]
    assert_allclose(*table.loc[["scaled", "plain"], columns].to_numpy(), rtol=1e-7)
    assert table["heldout"][2:].isna().all() and "largest number" in table["error"]["too many"]
    assert all("same answers" in table["error"][name] for name in ("imputed", "squared"))
    assert not bf.compare_models(models, GAPPED, cv=2, likelihood="pattern")["error"]["squared"]
    with pytest.raises(ValueError, match="No model could be fitted"):
        bf.compare_models({"too many": models["too many"]}, GAPPED)


def test_a_frequency_table_is_cross_validated_as_its_respondents():
    X = load_icar().data.dropna().to_numpy()[:, [0, 1, 2, 12, 13, 14]]
    patterns, counts = np.unique(X, axis=0, return_counts=True)
    models = {"one": bf.GradedBifactorIRT(0), "two": bf.GradedBifactorIRT(item_groups=[1, 1, 1, -1, -1, -1])}
    rows, table = bf.compare_models(models, X), bf.compare_models(models, patterns, sample_weight=counts)
    assert_allclose(table["bic"], rows["bic"], atol=0.01)
    assert_allclose(
        table[["heldout", "heldout_difference", "heldout_se"]],
        rows[["heldout", "heldout_difference", "heldout_se"]],
        atol=0.01,
    )


def test_wishart_draws_match_simulated_samples():
    rng = np.random.default_rng(0)
    for n in (5, 30):
        drawn = [np.linalg.eigvalsh(null_correlations(n, 8, rng)) for _ in range(1500)]
        simulated = [np.linalg.eigvalsh(np.corrcoef(rng.normal(size=(8, n)))) for _ in range(1500)]
        assert_allclose(np.mean(drawn, axis=0), np.mean(simulated, axis=0), atol=0.06)


@pytest.mark.parametrize("correlation", ["pearson", "polychoric"])
@pytest.mark.parametrize("missing_rate", [0, 0.2])
def test_parallel_analysis_counts_planted_clusters(correlation, missing_rate):
    X = make_bifactor(2000, items_per_group=6, n_categories=4, missing_rate=missing_rate).data
    result = bf.parallel_analysis(X, correlation=correlation, n_draws=10)
    matrix = bf.polychoric_correlation(X) if correlation == "polychoric" else X.corr()
    assert result.n_factors == 3 and "retains 3" in repr(result)
    assert_allclose(result.eigenvalues["observed"], np.linalg.eigvalsh(matrix)[::-1], atol=0.05)
    noise = X.apply(np.random.default_rng(0).permutation)
    assert_allclose(
        bf.parallel_analysis(noise, correlation=correlation, n_draws=2).eigenvalues["observed"],
        result.eigenvalues["mean"],
        atol=0.05,
    )


def test_parallel_analysis_of_a_matrix_and_of_common_factors():
    assert bf.parallel_analysis(THURSTONE, n_samples=213).n_factors == 1
    assert bf.parallel_analysis(THURSTONE, n_samples=213, method="factors").n_factors == 3


def test_bootstrap_agrees_with_the_delta_method_after_alignment():
    X = make_bifactor(4000, n_group_factors=4).data
    model = bf.ExploratoryBifactor([0, 4], n_init=20).fit(X)
    result = bf.bootstrap(model, X, 100)
    assert 0.9 < result.loadings["se"].mean() / model.standard_errors().loadings.mean().mean() < 1.15
    assert_array_equal(result.loadings["estimate"], model.loadings_.ravel())
    omega = result.reliability.loc[("general", "omega_hierarchical")]
    assert omega["lower"] < omega["estimate"] == model.reliability()["omega_hierarchical"]["general"] < omega["upper"]
    assert result.group_stability.min() > 0.9 and result.n_failed == 0 and result.factor_correlation.empty


def test_bootstrap_shows_an_item_in_doubt_whatever_the_jobs():
    loadings = SURVEY.loadings.copy()
    loadings[3, 1] = 0
    X = make_bifactor(600, loadings=loadings).data
    model = bf.ExactBifactorALM(3, oblique=False, n_init=1)
    result = bf.bootstrap(model, X, 16)
    assert result.group_stability.idxmin() == "item_4" and result.group_stability.median() == 1
    assert_array_equal(bf.bootstrap(model, X, 16, n_jobs=2).loading_samples, result.loading_samples)


def test_bootstrap_counts_failures_and_checks_its_data():
    X = SURVEY.data.assign(item_1=np.arange(500) == 0)
    model = bf.ConfirmatoryBifactor(correlation="polychoric").fit(X)
    with pytest.warns(bf.DoubtfulFitWarning, match="resamples failed.*item_1"):
        result = bf.bootstrap(model, X, 20)
    assert 0 < result.n_failed == sum(result.failures.values()) == 20 - len(result.loading_samples)
    with pytest.raises(ValueError, match="other data"):
        bf.bootstrap(model, X[:400])


def test_interval_limits_and_their_bias_correction():
    samples = np.random.default_rng(0).normal([0.0, 0.5], 1, (100_000, 2))
    assert_allclose(percentile_limits(samples, 0.9), np.quantile(samples, [0.05, 0.95], axis=0))
    assert_allclose(percentile_limits(samples, 0.95, np.zeros(2)), [[-1.96, -2.46], [1.96, 1.46]], atol=0.06)


def test_alignment_keeps_children_under_their_parents():
    scores = np.zeros((7, 7))
    scores[1, 2] = scores[2, 1] = 5
    scores[3, 3] = scores[3, 6] = 1
    order = Tree((0, 0, 1, 1, 2, 2)).match(scores).tolist()
    assert order[:5] == [0, 2, 1, 6, 5] and sorted(order[5:]) == [3, 4]


def test_no_likelihood_ratio_test_without_a_likelihood_or_across_data_sets():
    def test(first, second):
        small, large = bf.ConfirmatoryBifactor(), bf.ConfirmatoryBifactor(SURVEY.item_groups)
        return bf.likelihood_ratio_test(small.fit_covariance(first, 250), large.fit_covariance(second, 250))

    polychoric, improper = bf.polychoric_correlation(SURVEY.data), SURVEY.data.corr()
    improper.iloc[0, 1] = improper.iloc[1, 0] = -0.9
    for matrices, message in [
        ((polychoric, polychoric), "Polychoric"),
        ((improper, improper), "smoothed"),
        ((SURVEY.data[:250].corr(), SURVEY.data[250:].corr()), "same data"),
    ]:
        with pytest.raises(ValueError, match=message):
            test(*matrices)


@pytest.mark.parametrize("change", [{"method": "uls"}, {"oblique": True}, {"item_groups": np.arange(12) % 3}])
def test_bootstrap_refuses_parameters_changed_since_the_fit(change):
    model = bf.ConfirmatoryBifactor(SURVEY.item_groups).fit(SURVEY.data)
    model.set_params(n_jobs=1, random_state=5, item_groups=tuple(SURVEY.item_groups))
    assert bf.bootstrap(model, SURVEY.data, 2).n_failed == 0
    with pytest.raises(ValueError, match=f"changed since the fit \\({next(iter(change))}\\)"):
        bf.bootstrap(model.set_params(**change), SURVEY.data, 2)
