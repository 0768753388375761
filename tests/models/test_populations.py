"""Several populations, against lavaan and planted differences."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from plain import DATA, clusters, codes
from scipy.stats import multivariate_normal
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV, KFold

import bifactor_sklearn as bf

Several = bf.MultiGroupBifactor
LAVAAN = json.loads((DATA / "lavaan_populations.json").read_text())
BELIEFS = bf.datasets.load_conspiracist_beliefs()
BY_GENDER = BELIEFS.data.join(BELIEFS.people["gender"]).query("gender != 'other'")
NAMES = ["government", "control", "aliens", "harm", "information"]
FIVE = {name: [f"q{i + 1 + 5 * k}" for k in range(3)] for i, name in enumerate(NAMES)}
FOUR = {name: items for name, items in FIVE.items() if name != "harm"}
ORDINAL = {"method": "wlsmv", "correlation": "polychoric"}
REAL = {
    "bifactor, errors, ml": (bf.ConfirmatoryBifactor(FOUR, correlated_errors=[("q1", "q4")]), ()),
    "bifactor, errors, mlr": (bf.ConfirmatoryBifactor(FOUR, correlated_errors=[("q1", "q4")], method="mlr"), ()),
    "correlated, partial, mlr": (bf.CorrelatedFactors(FIVE, method="mlr"), ["q9"]),
    "correlated, wlsmv": (bf.CorrelatedFactors(FIVE, **ORDINAL), ()),
}

GROUPS, ITEMS = list("aaaabbbbcccc"), [f"x{j}" for j in range(12)]
TRUTH = clusters(np.tile([0.75, 0.65, 0.45, 0.55], 3), np.tile([0.25, 0.45, 0.65, 0.55], 3), 4)
MEANS, SPREADS = np.array([0.5, 0, -0.4, 0]), np.array([1.2, 1, 1, 1])
MODELS = {
    "ml": bf.ConfirmatoryBifactor(GROUPS),
    "wlsmv": bf.ConfirmatoryBifactor(GROUPS, **ORDINAL),
    "graded": bf.GradedBifactorIRT(item_groups=GROUPS),
}
each_model = pytest.mark.parametrize("name", MODELS)


def planted(n=1200, cuts=(-1, -0.2, 0.5, 1.2), bias=0.0, loadings=TRUTH, seed=1):
    rng, south = np.random.default_rng(seed), np.arange(2 * n)[:, None] >= n
    factors = rng.normal(south * MEANS, np.where(south, SPREADS, 1))
    values = factors @ loadings.T + south * bias + rng.normal(size=(2 * n, 12)) * np.sqrt(1 - (loadings**2).sum(axis=1))
    X = pd.DataFrame(values if cuts is None else np.digitize(values, cuts).astype(float), columns=ITEMS)
    return X.assign(region=np.where(south[:, 0], "south", "north"))


X = planted()


@pytest.fixture(scope="module")
def fitted():
    return {name: Several(model, "region").fit(X) for name, model in MODELS.items()}


@pytest.mark.parametrize("name", REAL)
def test_tests_means_and_errors_match_lavaan(name):
    (estimator, free), wanted = REAL[name], LAVAAN[name]
    table = bf.measurement_invariance(estimator, BY_GENDER, "gender", free=free)
    assert list(table.index) == wanted["levels"]
    assert_allclose(table[["chi2", "cfi", "rmsea", "df"]], wanted["fit"], rtol=2e-3)
    # lavaan takes WLSMV's derivatives at each model's own estimate.
    assert_allclose(table["delta_chi2"][1:], wanted["differences"], rtol=0.02 if "wlsmv" in name else 1e-3)
    model = Several(estimator, "gender", free=free).fit(BY_GENDER)
    errors = model.standard_errors(BY_GENDER)
    assert_allclose(model.factor_means_.loc["male"], wanted["means"], atol=1e-3)
    assert_allclose(model.factor_variances_.loc["male"], wanted["variances"], atol=1e-3)
    assert_allclose(errors.factor_means.loc["male"], wanted["mean_errors"], rtol=0.01)
    assert_allclose(errors.factor_variances.loc["male"], wanted["variance_errors"], rtol=0.01)


def test_a_second_order_model_matches_lavaan_and_says_what_is_a_convention():
    Y, wanted = BY_GENDER.drop(columns=FIVE["harm"]), LAVAAN["second order, ml"]
    table = bf.measurement_invariance(bf.SecondOrderFactors(FOUR), Y, "gender")
    model = Several(bf.SecondOrderFactors(FOUR), "gender").fit(Y)
    assert_allclose(table[["chi2", "df"]][:2].T, [wanted["chi2"], wanted["df"]], atol=0.01)
    errors = model.standard_errors(Y)
    assert "proportional_loadings" in codes(model) and errors.factor_means.loc["male"].isna().all()
    first_order = Several(bf.CorrelatedFactors(FOUR), "gender").fit(Y)
    assert_allclose(model.first_order_means_, first_order.factor_means_, atol=0.01)
    assert_allclose(errors.first_order_means, first_order.standard_errors(Y).factor_means, atol=0.002)


@each_model
def test_planted_means_and_variances_are_found(name, fitted):
    model = fitted[name]
    errors = model.standard_errors(X)
    assert model.populations_ == ["north", "south"] and not codes(model)
    assert (np.abs(model.factor_means_.loc["south"] - MEANS) < 3 * errors.factor_means.loc["south"]).all()
    assert (np.abs(model.factor_variances_.loc["south"] - SPREADS**2) < 3 * errors.factor_variances.loc["south"]).all()
    by_region = pd.DataFrame(model.transform(X)).groupby(X["region"]).mean()
    assert_allclose(by_region, model.factor_means_, atol=0.03)
    assert "south" in str(model.summary()) and not model.reliability(population="south").equals(model.reliability())


@pytest.mark.parametrize("name", ["ml", "graded"])
def test_the_likelihood_is_the_sum_of_the_rows_and_configural_is_separate_fits(name, fitted):
    assert fitted[name].score_samples(X).sum() == pytest.approx(fitted[name].log_likelihood_, abs=0.05)
    apart = [clone(MODELS[name]).fit(rows[ITEMS]) for _, rows in X.groupby("region")]
    free = Several(MODELS[name], "region", invariance="configural").fit(X)
    assert free.log_likelihood_ == pytest.approx(sum(each.log_likelihood_ for each in apart), abs=0.05)
    assert free.n_parameters_ == sum(each.n_parameters_ for each in apart)


def test_strict_invariance_has_the_plain_normal_density():
    model = Several(MODELS["ml"], "region", invariance="strict").fit(X)
    loadings, south = model.loadings_ * model.scale_[:, None], X.query("region == 'south'")
    covariance = loadings * model.factor_variances_.loc["south"].to_numpy() @ loadings.T
    covariance += np.diag(model.uniquenesses_ * model.scale_**2)
    normal = multivariate_normal(model.mean_ + loadings @ model.factor_means_.loc["south"], covariance)
    assert_allclose(model.score_samples(south), normal.logpdf(south[ITEMS]))


@pytest.mark.parametrize(
    ("name", "level"), [("ml", "metric"), ("ml", "scalar"), ("wlsmv", "scalar"), ("graded", "scalar")]
)
def test_the_estimate_is_the_same_from_either_reference(name, level):
    north, south = (
        Several(MODELS[name], "region", invariance=level, reference=each).fit(X) for each in ("north", "south")
    )
    variances = north.factor_variances_.loc["south"]
    assert_allclose(south.factor_variances_.loc["north"], 1 / variances, atol=5e-3)
    assert_allclose(south.factor_means_.loc["north"], -north.factor_means_.loc["south"] / np.sqrt(variances), atol=5e-3)


@settings(max_examples=4)
@given(st.integers(0, 1000))
def test_units_order_and_weights_do_not_matter(seed):
    rng, Y = np.random.default_rng(seed), planted(300, None)
    weights = rng.integers(1, 3, len(Y))
    wanted = bf.measurement_invariance(MODELS["ml"], Y, "region", sample_weight=weights)
    other = Y.loc[rng.permutation(Y.index.repeat(weights))]
    other[ITEMS] = other[ITEMS] * rng.choice([-30, 0.01, 1], 12) + rng.normal(0, 50, 12)
    assert_allclose(bf.measurement_invariance(MODELS["ml"], other, "region")["chi2"], wanted["chi2"], atol=0.02)


@pytest.mark.parametrize(
    ("cuts", "steps"), [([0.2], [0, 9, 7, 12]), ([-0.5, 0.6], [0, 20, 8, 12])], ids=["two", "three"]
)
def test_few_categories_leave_levels_without_a_test(cuts, steps):
    table = bf.measurement_invariance(MODELS["wlsmv"], planted(2000, cuts), "region")
    assert table["delta_df"][1:].tolist() == steps
    assert table["p_value"][1:].isna().tolist() == [step == 0 for step in steps] and table["p_value"].min() > 0.005


@each_model
def test_a_biased_item_fails_the_scalar_level_and_is_the_one_flagged(name):
    Y = planted(2000, bias=0.45 * (np.arange(12) == 5))
    levels = bf.measurement_invariance(MODELS[name], Y, "region")
    assert levels.loc["scalar", "p_value"] < 1e-6 < 0.001 < levels.loc["metric", "p_value"]
    table = bf.differential_functioning(MODELS[name], Y, "region")
    assert list(table.index[table["flagged"]]) == ["x5"] and table.loc["x5", "shift"] == pytest.approx(0.52, abs=0.12)
    means = pd.DataFrame(table.attrs["factor_means"])
    assert abs(means["flagged_free"][2] - MEANS[2]) < abs(means["all_equal"][2] - MEANS[2])
    assert_allclose(
        means["flagged_free"], Several(MODELS[name], "region", free=["x5"]).fit(Y).factor_means_.loc["south"], atol=0.01
    )
    assert not bf.differential_functioning(MODELS[name], Y, "region", min_effect=1.0)["flagged"].any()
    assert "x5" in [text.get_text() for text in bf.plots.plot_differential_functioning(table).get_yticklabels()]


def test_too_many_biased_items_are_not_given_a_confident_answer():
    Y = planted(3000, None, bias=np.tile([0.5, -0.5, 0.4, 0], 3))
    with pytest.warns(bf.BifactorWarning, match="could as well be the biased ones"):
        bf.differential_functioning(MODELS["ml"], Y, "region")


@pytest.mark.parametrize("name", ["ml", "graded"])
def test_proportional_loadings_leave_the_means_unidentified(name):
    general = np.tile([0.7, 0.6, 0.5, 0.6], 3)
    Y = planted(600, loadings=clusters(general, 0.8 * general, 4))
    assert "proportional_loadings" in codes(Several(MODELS[name], "region").fit(Y))
    assert "proportional_loadings" not in codes(Several(MODELS[name], "region", invariance="metric").fit(Y))


@each_model
def test_it_is_stored_and_scores_rows_alone(name, fitted, tmp_path):
    model, rows = fitted[name], X[::301]
    bf.save_model(model, tmp_path / "model.json")
    for copy in (bf.load_model(tmp_path / "model.json"), pickle.loads(pickle.dumps(model))):
        assert_allclose(
            copy.transform(rows), model.transform(X[:1600])[::301].tolist() + model.transform(rows[-2:]).tolist()
        )
        assert str(copy.summary()) == str(model.summary()) and copy.factor_means_.equals(model.factor_means_)
        assert copy.get_params()["estimator__item_groups"] == GROUPS
    again = Several(MODELS[name], "region").fit(model.sample(4000, 0))
    assert_allclose(again.factor_means_, model.factor_means_, atol=0.2)


def test_the_bootstrap_the_ratio_test_and_a_search(fitted):
    model, metric = fitted["ml"], Several(MODELS["ml"], "region", invariance="metric").fit(X)
    spread = bf.bootstrap(model, X, 60).factor_means["se"].loc["south"]
    assert_allclose(spread, model.standard_errors(X).factor_means.loc["south"], rtol=0.35)
    table = bf.measurement_invariance(MODELS["ml"], X, "region")
    assert bf.likelihood_ratio_test(model, metric)["chi2"] == pytest.approx(table.loc["scalar", "delta_chi2"], abs=0.01)
    grid = {"invariance": ["metric", "scalar"], "estimator__correlated_errors": [None]}
    search = GridSearchCV(Several(MODELS["ml"], "region"), grid, cv=KFold(3, shuffle=True, random_state=0))
    assert search.fit(planted(bias=0.5 * (np.arange(12) == 1))).best_params_["invariance"] == "metric"


def test_an_array_names_its_column_by_position(fitted):
    values = np.column_stack([X["region"] == "south", X[ITEMS]]).astype(float)
    model = Several(MODELS["ml"], 0).fit(values)
    assert_allclose(model.transform(values[::100]), fitted["ml"].transform(X[::100]), atol=1e-6)


SOUTH = X["region"] == "south"


@pytest.mark.parametrize(
    ("name", "data", "message"),
    [
        ("ml", X[ITEMS], "by='region' must name one column"),
        ("ml", X.assign(region=X["region"].mask(X.index == 7)), "no population for 1 row.*row 7"),
        ("ml", X.assign(region=X["region"].mask(X.index < 3, "North")), r"too few respondents in 'North' \(3\)"),
        ("ml", X.assign(region=np.arange(len(X))), "limit is 100"),
        ("ml", X.assign(region="all"), "at least 2"),
        ("ml", X.assign(x3=X["x3"].mask(SOUTH)), "population 'south'.*x3"),
        ("wlsmv", X.assign(x3=X["x3"].mask(SOUTH & (X["x3"] == 0), 1)), "'south': nobody gave the answer 0 to 'x3'"),
    ],
)
def test_bad_data_are_named_and_the_fit_is_kept(name, data, message, fitted):
    means = fitted[name].factor_means_.copy()
    with pytest.raises(ValueError, match=message):
        fitted[name].fit(data)
    assert fitted[name].factor_means_.equals(means)


@pytest.mark.parametrize(
    ("estimator", "options", "message"),
    [
        (bf.SchmidLeiman(3), {}, "learns or rotates.*item_groups_"),
        (bf.GradedBifactorIRT(3), {}, "learns or rotates"),
        (bf.ConfirmatoryBifactor(GROUPS, correlation="polychoric"), {}, "method='wlsmv'"),
        (MODELS["ml"], {"invariance": "thresholds"}, "WLSMV alone"),
        (MODELS["graded"], {"invariance": "strict"}, "no error variances"),
        (MODELS["ml"], {"free": ["x99"]}, "x99"),
        (MODELS["ml"], {"free": ITEMS}, "every item"),
        (MODELS["ml"], {"reference": "east"}, "not among the populations"),
    ],
)
def test_bad_settings_are_refused_with_the_cure(estimator, options, message):
    with pytest.raises(ValueError, match=message):
        Several(estimator, "region", **options).fit(X)


def test_a_small_or_unknown_population_is_named(fitted):
    assert "small_population" in codes(Several(MODELS["ml"], "region").fit(X[:1270]))
    with pytest.raises(ValueError, match="'east', but the model knows only"):
        fitted["ml"].transform(X[:2].assign(region="east"))


def test_only_the_anchors_can_split_the_means():
    """The loadings depart from proportionality in one item of each group alone."""
    general, own = np.tile([0.6, 0.6, 0.6, 0.6, 0.3], 3), np.tile([0.4, 0.4, 0.4, 0.4, 0.7], 3)
    groups = np.repeat(range(3), 5)
    loadings = np.column_stack([general, own[:, None] * (groups[:, None] == range(3))])
    Y = bf.datasets.make_bifactor(6000, loadings=loadings).data
    names, Y = list(Y), Y.assign(region=np.arange(6000) % 2)

    def found(free):
        return set(codes(Several(bf.ConfirmatoryBifactor(groups), "region", free=free).fit(Y)))

    assert not found(names[::5]) & {"proportional_loadings", "impure_anchors"}
    assert "proportional_loadings" in found(names[4::5])
    assert "impure_anchors" in found(names[:3])
    ordinal = bf.ConfirmatoryBifactor(groups, method="wlsmv", correlation="polychoric")
    cut = Y[names].clip(-1, 1).round().join(Y["region"])
    assert "proportional_loadings" in codes(Several(ordinal, "region", free=names[4::5]).fit(cut))
