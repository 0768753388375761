"""The rivals of a bifactor model, and its extensions: against lavaan, and against plain formulas."""

import json
import pickle
from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from plain import DATA, GAPPED, SURVEY, clusters, codes, correlations, finding
from scipy.stats import multivariate_normal

import bifactor_sklearn as bf
from bifactor_sklearn.estimation.linear.correlated_parts import residual_factor_loadings, residual_factor_pattern

LAVAAN = json.loads((DATA / "lavaan_rivals.json").read_text())
CASES = [case for case in LAVAAN if case != "source"]
TESTS = bf.datasets.load_holzinger_swineford().data.iloc[:, :19]
LIKERT, BINARY = bf.datasets.load_conspiracist_beliefs().data, bf.datasets.load_icar().data
WLSMV = {"method": "wlsmv", "correlation": "polychoric"}


def named(X, names, labels):
    return {name: list(X.columns[np.equal(labels, k)]) for k, name in enumerate(names.split())}


ABILITIES = named(TESTS, "spatial verbal speed memory", np.repeat(range(4), [4, 5, 4, 6]))
FACETS = named(LIKERT, "government control aliens harm information", np.tile(range(5), 3))
KINDS = named(BINARY, "reason letter matrix rotate", np.repeat(range(4), 4))
# The data, their groups, those of the bifactor model, and a pair of errors.
SETS = {
    "holzinger": (TESTS, ABILITIES, list(ABILITIES), ("t10_addition", "t17_objnumb")),
    "gcbs": (LIKERT, FACETS, ["government", "control", "aliens", "information"], ("q1", "q4")),
    "icar": (BINARY, KINDS, ["letter", "rotate"], ("reason.4", "reason.17")),
}
THREE = named(SURVEY.data, "a b c", np.repeat(range(3), 4))
PAIR = ("item_1", "item_5")


@cache
def fitted(case):
    name, method = case.split()
    X, groups, kept, pair = SETS[name]
    options, some = WLSMV if method == "wlsmv" else {"method": method}, {key: groups[key] for key in kept}
    models = {
        "one factor": bf.ConfirmatoryBifactor(),
        "correlated": bf.CorrelatedFactors(groups),
        "second order": bf.SecondOrderFactors(groups),
        "second order, errors": bf.SecondOrderFactors(groups, correlated_errors=[pair]),
        "bifactor": bf.ConfirmatoryBifactor(some),
        "bifactor, errors and a link": bf.ConfirmatoryBifactor(some, oblique=kept[:2], correlated_errors=[pair]),
    }
    return X, {key: model.set_params(**options).fit(X) for key, model in models.items()}


def in_lavaans_terms(model, errors, parameter):
    left, operator, right = parameter.split()
    if operator == "=~" and right in model.factor_names_:
        return model.second_order_loadings_[model.factor_names_.index(right) - 1], errors.second_order_loadings[right]
    name = "error_correlation" if left in model.item_names_ else "factor_correlation"
    if operator == "=~":
        name = "first_order_loadings" if isinstance(model, bf.SecondOrderFactors) else "loadings"
    table = getattr(errors, name)
    return pd.DataFrame(getattr(model, f"{name}_"), table.index, table.columns).loc[right, left], table.loc[right, left]


def simulate(matrix, n_samples=20_000, seed=0):
    values = np.random.default_rng(seed).multivariate_normal(np.zeros(len(matrix)), matrix, n_samples)
    return pd.DataFrame(values, columns=[f"item_{j + 1}" for j in range(len(matrix))])


def implied(model):
    spread = np.sqrt(model.uniquenesses_)
    common = model.loadings_ @ model.factor_correlation_ @ model.loadings_.T
    return common + model.error_correlation_ * np.outer(spread, spread)


@pytest.mark.parametrize("case", CASES)
def test_estimates_errors_and_tests_are_lavaans(case):
    X, models = fitted(case)
    for name, model in models.items():
        wanted, statistics, errors = LAVAAN[case][name], model.fit_statistics(), model.standard_errors(X)
        # lavaan's interval for MLR's RMSEA is from the unscaled statistic.
        for key in set(wanted["fit"]) - ({"rmsea_upper"} if "mlr" in case else set()):
            assert_allclose(statistics.get(key, statistics["chi2"]), wanted["fit"][key], rtol=5e-5, err_msg=name)
        estimates, spreads = np.transpose([in_lavaans_terms(model, errors, each) for each in wanted["parameters"]])
        assert_allclose(np.abs(estimates), np.abs(wanted["estimates"]), atol=3e-5, err_msg=name)
        assert_allclose(spreads, wanted["errors"], atol=2e-5, err_msg=name)


@pytest.mark.parametrize("case", CASES)
def test_difference_tests_are_lavaans(case):
    models = fitted(case)[1]
    pairs = ["correlated", "second order, errors"], ["bifactor, errors and a link"]
    nested = [("second order", full) for full in pairs[0]] + [("bifactor", full) for full in pairs[1]]
    found = [bf.likelihood_ratio_test(models[small], models[full])[["chi2", "df"]] for small, full in nested]
    assert_allclose(found, LAVAAN[case]["differences"], rtol=2e-4)


@pytest.mark.parametrize("case", ["holzinger ml", "gcbs ml"])
def test_modification_indices_are_lavaans(case):
    X, models = fitted(case)
    table, wanted = models["correlated"].modification_indices(X), LAVAAN[case]["modification"]
    top = table.head(8)
    assert [{row.item, row.other} for row in top.itertuples()] == [set(p.split()[::2]) for p in wanted["parameters"]]
    assert_allclose(top[["chi2", "expected_change"]].T, [wanted["chi2"], wanted["change"]], rtol=2e-4)
    assert "post hoc" in table.attrs["note"]


@pytest.mark.parametrize("options", [{}, {"method": "mlr"}, WLSMV], ids=str)
def test_a_small_modification_index_is_the_test_of_freeing_it(options):
    X = bf.datasets.make_bifactor(20_000, n_group_factors=3, items_per_group=4, n_categories=4, missing_rate=0.02).data
    model = bf.ConfirmatoryBifactor(THREE, **options).fit(X)
    table = model.modification_indices(X)
    across = table[(table["kind"] == "error") & table["item"].isin(THREE["a"]) & table["other"].isin(THREE["c"])]
    pair, loading = across.iloc[0], table.query("kind == 'loading'").iloc[0]
    freed = bf.ConfirmatoryBifactor(THREE, correlated_errors=[(pair["item"], pair["other"])], **options).fit(X)
    assert_allclose(bf.likelihood_ratio_test(model, freed)["chi2"], pair["chi2"], rtol=0.05)
    assert_allclose(freed.error_correlation_[np.triu_indices(12, 1)].sum(), pair["expected_change"], rtol=0.05)
    wider = THREE | {loading["other"]: [*THREE[loading["other"]], loading["item"]]}
    freed = bf.ConfirmatoryBifactor(wider, **options).fit(X)
    assert_allclose(bf.likelihood_ratio_test(model, freed)["chi2"], loading["chi2"], rtol=0.05)


def test_modification_indices_leave_out_what_is_not_identified_and_ask_for_what_they_need():
    table = fitted("gcbs ml")[1]["bifactor"].modification_indices(LIKERT)
    assert not any({row.item, row.other} <= set(FACETS["aliens"]) for row in table.itertuples())
    with pytest.raises(ValueError, match=r"modification_indices\(X\)"):
        fitted("icar wlsmv")[1]["correlated"].modification_indices()
    with pytest.raises(ValueError, match="wlsmv"):
        bf.CorrelatedFactors(THREE, correlation="polychoric").fit(GAPPED).modification_indices(GAPPED)


@settings(max_examples=25)
@given(seed=st.integers(0, 999))
def test_error_factors_restate_any_errors(seed):
    rng = np.random.default_rng(seed)
    pairs = np.triu(rng.random((7, 7)) < 0.3, 1)
    pairs |= pairs.T
    pattern, psi = residual_factor_pattern(pairs), rng.uniform(0.2, 0.8, 7)
    assert_array_equal((pattern @ pattern.T) & ~np.eye(7, dtype=bool), pairs)
    errors = np.eye(7) + 0.15 * pairs
    loadings, left = residual_factor_loadings(errors, psi)
    assert_allclose(loadings @ loadings.T + np.diag(left), errors * np.sqrt(np.outer(psi, psi)), atol=1e-12)


@pytest.mark.parametrize("method", ["ml", "uls", "gls"])
def test_a_wording_factor_some_links_and_a_strong_triple_of_errors_are_recovered(method):
    loadings = clusters(np.tile([0.6, 0.5, 0.4, 0.55, 0.45], 3), np.tile([0.3, 0.45, 0.55, 0.5, 0.4], 3), 5)
    loadings = np.column_stack([loadings, np.isin(range(15), [1, 3, 6, 8, 11, 13]) * 0.35])
    phi, errors = np.eye(5), np.eye(15)
    phi[1, 3] = phi[3, 1] = -0.3
    errors[np.ix_([0, 5, 10], [0, 5, 10])] = 0.7 + 0.3 * np.eye(3)
    spread = np.sqrt(1 - np.diag(loadings @ phi @ loadings.T))
    groups = {name: np.flatnonzero(column) for name, column in zip("abcw", loadings.T[1:], strict=True)}
    model = bf.ConfirmatoryBifactor(groups, oblique=["a", "c"], correlated_errors=[(0, 5), (0, 10), (5, 10)])
    model.set_params(method=method).fit_covariance(
        loadings @ phi @ loadings.T + errors * np.outer(spread, spread), 5000
    )
    for found, wanted in [
        (model.loadings_, loadings),
        (model.factor_correlation_, phi),
        (model.error_correlation_, errors),
    ]:
        assert_allclose(found, wanted, atol=1e-4)
    assert model.fit_statistics()["df"] == 105 - 36 - 1 - 3 and not codes(model)
    assert model.reliability()["n_items"].tolist() == [15, 5, 5, 5, 6]


def test_an_s_minus_1_model_is_anchored_by_its_reference_items():
    loadings, phi = np.delete(clusters(0.6, np.full(12, 0.45), 4), 1, axis=1), np.eye(3)
    phi[1, 2] = phi[2, 1] = 0.4
    model = bf.ConfirmatoryBifactor([None] * 4 + list("bbbbcccc"), oblique=True)
    model.fit_covariance(correlations(loadings, phi), 1000)
    assert_allclose(model.loadings_, loadings, atol=1e-4)
    assert not codes(model)


def test_scores_samples_and_omega_allow_for_correlated_errors():
    model = bf.ConfirmatoryBifactor(ABILITIES, correlated_errors=[("t10_addition", "t17_objnumb")]).fit(TESTS)
    sigma, X = implied(model), TESTS.head(5).copy()
    X.iloc[0, 9] = np.nan
    for row, score, level in zip(X.to_numpy(), model.transform(X), model.score_samples(X), strict=True):
        seen = ~np.isnan(row)
        z, part = ((row - model.mean_) / model.scale_)[seen], sigma[np.ix_(seen, seen)]
        assert_allclose(score, model.loadings_[seen].T @ np.linalg.solve(part, z))
        assert_allclose(level, multivariate_normal(cov=part).logpdf(z) - np.log(model.scale_[seen]).sum())
    assert_allclose(model.sample(100_000, 0).corr(), sigma, atol=0.015)
    omega = model.reliability().loc["general"]
    assert_allclose(
        omega[["omega", "omega_hierarchical"]], np.cumsum(model.loadings_.sum(axis=0) ** 2)[[-1, 0]] / sigma.sum()
    )


def test_ordinal_patterns_and_omega_allow_for_correlated_errors():
    sigma = np.full((5, 5), 0.36) + 0.64 * np.eye(5)
    sigma[0, 1] = sigma[1, 0] = 0.7
    model = bf.ConfirmatoryBifactor(correlated_errors=[("item_1", "item_2")], **WLSMV).fit(1 * (simulate(sigma) > 0.3))
    drawn = model.sample(400_000, 0)
    shares = drawn.value_counts(normalize=True)
    assert_allclose(np.exp(model.score_samples(shares.index.to_frame())), shares, atol=1.5e-3)
    parallel = np.where(np.eye(5) + np.eye(5, k=1) * (np.arange(5) == 1) + np.eye(5, k=-1) * (np.arange(5) == 0), 0, 1)
    true_variance = 25 * np.sum(drawn.cov().to_numpy() * parallel) / parallel.sum()
    assert_allclose(model.reliability()["omega_observed"], true_variance / drawn.sum(axis=1).var(), atol=0.005)


def test_what_is_not_identified_is_named_and_not_counted():
    model = bf.ConfirmatoryBifactor(FACETS, correlated_errors=[("q3", "q8")]).fit(LIKERT)
    message = finding(model, "not_identified").message
    assert "error correlation of q3 and q8" in message and "on aliens" in message
    assert model.fit_statistics()["df"] == 75
    assert np.isnan(model.standard_errors(LIKERT).error_correlation.loc["q3", "q8"])
    with pytest.raises(ValueError, match="not identified: it has 3 loadings, 0 factor correlations and 1 error"):
        bf.CorrelatedFactors(correlated_errors=[("q1", "q2")]).fit(LIKERT.iloc[:, :3])


@pytest.mark.parametrize("n_groups", [2, 3])
@pytest.mark.parametrize("n_direct", [0, 2])
def test_a_second_order_model_is_recovered_with_the_errors_that_resampling_gives(n_groups, n_direct):
    first = np.repeat(np.eye(n_groups), 4, axis=0) * np.tile([0.8, 0.7, -0.6, 0.75], n_groups)[:, None]
    second = np.array([0.7, 0.7, 0.8])[:n_groups]
    loadings = first @ np.column_stack([second, np.diag(np.sqrt(1 - second**2))])
    loadings = np.vstack([loadings, np.tile(0.6 * np.eye(n_groups + 1)[0], (n_direct, 1))])
    model = bf.SecondOrderFactors([*np.repeat(range(n_groups), 4), *[None] * n_direct])
    assert_allclose(model.fit_covariance(correlations(loadings), 2000).loadings_, loadings, atol=1e-4)
    assert ("two_group_factors" in codes(model)) == (n_groups == 2 and not n_direct)
    errors = model.standard_errors()
    fits = [
        (model.fit(simulate(correlations(loadings), 2000, s)).loadings_, model.second_order_loadings_)
        for s in range(150)
    ]
    assert_allclose(errors.loadings, np.std([each[0] for each in fits], axis=0), rtol=0.2)
    assert_allclose(errors.second_order_loadings, np.std([each[1] for each in fits], axis=0), rtol=0.2)


@pytest.mark.parametrize("seed", [0, 1, 2])
def test_a_second_order_factor_over_two_related_factors_and_a_stranger_is_doubted(seed):
    phi = np.eye(3) + 0.5 * np.array([[0, 1, 0], [1, 0, 0], [0, 0, 0]])
    model = bf.SecondOrderFactors(THREE).fit(simulate(correlations(clusters(0, [0.7] * 12, 4)[:, 1:], phi), 1000, seed))
    assert "clearly correlate" in finding(model, "weak_identification").message


def test_the_bootstrap_covers_second_order_loadings_and_errors():
    model = fitted("holzinger ml")[1]["second order, errors"]
    result, errors = bf.bootstrap(model, TESTS, 100), model.standard_errors()
    assert_allclose(result.second_order_loadings["se"], errors.second_order_loadings, rtol=0.35)
    pair = SETS["holzinger"][3]
    assert_allclose(result.error_correlation.loc[pair, "se"], errors.error_correlation.loc[pair], rtol=0.35)


def test_messages_suit_the_fit():
    bfi = pd.read_csv(DATA / "bfi25.csv").head(500)
    scales = [name[0] for name in bfi]
    assert "Pearson" not in finding(bf.CorrelatedFactors(scales, **WLSMV).fit(bfi), "poor_fit").message
    esem = bf.ExploratoryBifactor(item_groups=scales, rotation="target", n_init=20).fit(bfi)
    assert finding(esem, "arbitrary_direction").items == ("C4", "C5")
    scores = (TESTS.iloc[:, :4] * 6).round() / 6
    assert not any(
        "missing_code" in codes(bf.CorrelatedFactors().fit(scores.sample(60, random_state=s))) for s in range(20)
    )


def test_esem_recovers_cross_loadings_that_inflate_the_correlations_of_a_plain_model():
    loadings, phi = clusters(0, np.tile([0.7, 0.6, 0.8, 0.65], 3), 4)[:, 1:], 0.3 + 0.7 * np.eye(3)
    exact = bf.CorrelatedFactors(list("aaaabbbbcccc"), cross_loadings=True).fit_covariance(
        correlations(loadings, phi), 500
    )
    assert_allclose(exact.loadings_, loadings, atol=1e-4)
    assert_allclose(exact.factor_correlation_, phi, atol=1e-4)
    assert exact.n_group_factors_ == 3 and exact.item_groups_.tolist() == [0] * 4 + [1] * 4 + [2] * 4
    loadings[[0, 4, 8], [1, 2, 0]] = 0.3
    plain, esem = (bf.CorrelatedFactors(list("aaaabbbbcccc"), cross_loadings=free) for free in (False, True))
    found = [
        model.fit_covariance(correlations(loadings, phi), 500).factor_correlation_[0, 1] for model in (plain, esem)
    ]
    assert found[0] > found[1] > 0.3 and esem.fit_statistics()["chi2"] < 1e-4


def test_bifactor_esem_keeps_the_given_subscales_and_frees_errors():
    loadings, errors = (
        clusters(np.tile([0.7, 0.5, 0.4, 0.6, 0.55], 3), np.tile([0.1, 0.5, 0.6, 0.45, 0.4], 3), 5),
        np.eye(15),
    )
    errors[1, 7] = errors[7, 1] = 0.35
    spread = np.sqrt(1 - (loadings**2).sum(axis=1))
    model = bf.ExploratoryBifactor(item_groups=np.repeat(["c", "b", "a"], 5), rotation="target", n_init=20)
    model.set_params(correlated_errors=[(1, 7)]).fit_covariance(
        loadings @ loadings.T + errors * np.outer(spread, spread), 5000
    )
    assert_allclose(model.loadings_, loadings, atol=1e-3)
    assert_allclose(model.error_correlation_, errors, atol=1e-3)
    assert model.factor_names_ == ["general", "c", "b", "a"] and model.reliability()["n_items"].tolist() == [
        15,
        5,
        5,
        5,
    ]
    assert finding(model, "moved_items").items == ("x0", "x5", "x10") and model.fit_statistics()["df"] == 50
    assert 0 < model.standard_errors().error_correlation.iloc[1, 7] < 0.1


def test_correlated_factors_report_no_general_factor():
    model = fitted("holzinger ml")[1]["correlated"]
    table, own = model.reliability(), model.loadings_[4:9, 1]
    assert list(table.index) == ["total", *ABILITIES] and table["omega_hierarchical"].isna().all()
    assert_allclose(table.loc["verbal", "omega"], own.sum() ** 2 / (own.sum() ** 2 + np.sum(1 - own**2)))
    assert_allclose(table.loc["total", "omega"], 1 - model.uniquenesses_.sum() / implied(model).sum())
    assert model.transform(TESTS).shape == (301, 4) and "no general factor" in str(model.summary())
    assert bf.bootstrap(model, TESTS, 5).reliability.notna().all(axis=None)
    partly = bf.CorrelatedFactors([*"aaaabbbbbcccc", *[None] * 2]).fit(TESTS.iloc[:, :15])
    assert len(finding(partly, "ungrouped_items").items) == 2 and partly.loadings_[13:].all()


@pytest.mark.parametrize("name", ["correlated factors", "second order", "esem", "bifactor esem"])
@settings(max_examples=4)
@given(seed=st.integers(0, 99))
def test_the_order_and_direction_of_items_change_nothing(name, seed):
    rng = np.random.default_rng(seed)
    order, turned = rng.permutation(19), list(TESTS.columns[rng.random(19) < 0.4])
    signs = np.where(TESTS.columns.isin(turned), -1, 1)
    plain = bf.rival_models(ABILITIES, n_init=10)[name].fit(TESTS)
    other = bf.rival_models(ABILITIES, n_init=10, reverse=turned)[name].fit((TESTS * signs).iloc[:, order])
    assert_allclose(other.loadings_, (plain.loadings_ * signs[:, None])[order], atol=1e-3)
    assert_allclose(other.reliability(), plain.reliability(), atol=1e-3)
    assert codes(other) - {"reversed_factor"} == codes(plain)


@pytest.mark.parametrize("options", [{}, {"method": "mlr"}, WLSMV], ids=str)
def test_every_rival_is_saved_whole_and_drawn(options, tmp_path):
    import matplotlib.pyplot as plt

    for model in bf.rival_models(THREE, correlated_errors=[PAIR], n_init=5, **options).values():
        bf.save_model(model.fit(GAPPED), tmp_path / "model.json")
        for copy in (bf.load_model(tmp_path / "model.json"), pickle.loads(pickle.dumps(model))):
            assert str(copy.summary()) == str(model.summary()) and "item_1 with item_5" in str(copy.summary())
            assert_allclose(copy.transform(GAPPED.head()), model.transform(GAPPED.head()), atol=1e-9)
        assert_allclose(copy.standard_errors(GAPPED).loadings, model.standard_errors(GAPPED).loadings)
        texts = {text.get_text() for text in bf.plots.plot_path_diagram(model).texts}
        assert {*model.factor_names_, f"{model.error_correlation_[0, 4]:.2f}"} <= texts
        assert bf.plots.plot_loadings(model).images[0].get_array().shape == model.loadings_.shape
        plt.close("all")


def test_the_table_of_rivals_and_which_of_them_are_nested():
    models = bf.rival_models(ABILITIES)
    table = bf.compare_models(models, TESTS, cv=False)
    assert list(table.index) == list(models) and table["heldout"].isna().all()
    assert_allclose(
        table["chi2"][:4],
        [
            LAVAAN["holzinger ml"][key]["fit"]["chi2"]
            for key in ("one factor", "correlated", "second order", "bifactor")
        ],
        rtol=1e-5,
    )
    fits = {name: model.fit(TESTS) for name, model in models.items()}
    for small, large, regular in [
        ("one factor", "correlated factors", False),
        ("second order", "bifactor", True),
        ("correlated factors", "esem", True),
        ("esem", "bifactor esem", False),
        ("bifactor", "bifactor esem", True),
    ]:
        found = bf.likelihood_ratio_test(fits[small], fits[large])
        assert_allclose(found["chi2"], table["chi2"][small] - table["chi2"][large], rtol=1e-5)
        assert ("absent factor" not in found.attrs["note"]) == regular
    for small, large in [("correlated factors", "bifactor"), ("bifactor", "esem")]:
        with pytest.raises(ValueError, match="not a special case"):
            bf.likelihood_ratio_test(fits[small], fits[large])
    with pytest.raises(ValueError, match="cv=False"):
        bf.plots.plot_comparison(table)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (bf.ConfirmatoryBifactor(THREE, oblique=["a", "general"]), "general factor"),
        (bf.ConfirmatoryBifactor(THREE, oblique=["a", "d"]), "'d', which is not a group factor"),
        (bf.ConfirmatoryBifactor(THREE, oblique=[["a", "b"], ["b", "c"]]), "may not overlap"),
        (bf.ConfirmatoryBifactor(THREE, oblique=["a"]), "two factors"),
        (bf.ConfirmatoryBifactor(THREE, oblique="a"), "True or False"),
        (bf.ConfirmatoryBifactor(THREE, correlated_errors=PAIR), "list of pairs"),
        (bf.ConfirmatoryBifactor(THREE, correlated_errors=[("item_1", "item_1")]), "with itself"),
        (bf.ConfirmatoryBifactor(THREE, correlated_errors=[("item_1", "q")]), "'q', which is not a column"),
        (bf.ConfirmatoryBifactor(THREE | {"w": ["item_1", "item_1"]}), "twice"),
        (bf.GradedBifactorIRT(item_groups=THREE | {"w": list(PAIR)}), "ConfirmatoryBifactor allows several"),
        (bf.CorrelatedFactors(list("aaaabbbbcccd")), "'d' a single item"),
        (bf.ExploratoryBifactor(rotation="target"), "go together"),
        (bf.ExploratoryBifactor(item_groups=THREE), "go together"),
        (bf.ExploratoryBifactor(2, item_groups=THREE, rotation="target"), "disagrees"),
    ],
)
def test_a_bad_specification_is_refused_with_its_cause(model, message):
    with pytest.raises(ValueError, match=message):
        model.fit(SURVEY.data)


def test_rival_models_takes_only_what_all_six_do():
    with pytest.raises(ValueError, match="oblique is not a parameter of all six"):
        bf.rival_models(THREE, oblique=True)


@pytest.mark.parametrize("options", [{}, {"method": "mlr"}, WLSMV], ids=str)
def test_a_second_order_factor_above_two_is_their_correlation_even_if_one_is_a_pair(options):
    X = SURVEY.data.iloc[:, 1:6]
    above = bf.SecondOrderFactors(list("aaabb"), **options).fit(X)
    correlated = bf.CorrelatedFactors(list("aaabb"), **options).fit(X)
    assert_allclose(above.fit_statistics(), correlated.fit_statistics(), rtol=1e-4, atol=1e-6)
