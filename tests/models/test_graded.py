import itertools
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from plain import (
    DATA,
    GAPPED,
    REFERENCE,
    SURVEY,
    codes,
    example,
    finding,
    full_grid,
    gap,
    numeric_gradient,
    same_groups,
)
from scipy.special import logsumexp
from scipy.stats import norm

import bifactor_sklearn as bf
from bifactor_sklearn.core.workers import Workers
from bifactor_sklearn.datasets import load_conspiracist_beliefs, load_icar, make_bifactor
from bifactor_sklearn.estimation.graded.information import observed_information
from bifactor_sklearn.estimation.graded.items import LINKS
from bifactor_sklearn.estimation.graded.likelihood import MarginalLikelihood
from bifactor_sklearn.estimation.graded.limited_information import Margins
from bifactor_sklearn.estimation.graded.parametrization import Parametrization
from bifactor_sklearn.estimation.graded.quadrature import Grid

IRT = bf.GradedBifactorIRT
REAL = {"gcbs15": load_conspiracist_beliefs().data, "icar16": load_icar().data}
# Two groups, an item on the general factor only, a negative slope and mixed numbers of categories.
SLOPES = np.array([[1, 0.8, 0], [0.7, -0.5, 0], [-0.9, 1.1, 0], [1.2, 0, 0.6], [0.5, 0, 1], [0.8, 0, 0.4], [0.9, 0, 0]])
INTERCEPTS = [[1, -0.5], [0.3], [0.8, -0.9], [1.2, 0.1, -1], [-0.4], [0.2], [0.5, -0.5]]
each_link = pytest.mark.parametrize("link", ["probit", "logit"])


def known(link="probit"):
    return IRT.from_parameters(SLOPES, INTERCEPTS, link=link)


def all_patterns(model):
    return np.array(list(itertools.product(*model.categories_)))


@each_link
def test_dimension_reduction_equals_the_full_integral(link):
    model = known(link)
    X = model.sample(25, random_state=0)
    X[np.random.default_rng(0).random(X.shape) < 0.2] = np.nan
    logs, means, stds = full_grid(SLOPES, model.intercepts_, X, link)
    assert_allclose(model.score_samples(X), logs, atol=1e-5)
    assert_allclose(model.transform(X), means, atol=1e-4)
    assert_allclose(model.posterior_std(X), stds, atol=1e-4)
    assert_allclose(np.exp(model.score_samples(all_patterns(model))).sum(), 1)


@each_link
@pytest.mark.parametrize("rating_scale", [False, True])
def test_gradients_match_finite_differences(link, rating_scale):
    rng = np.random.default_rng(0)
    sizes = np.full(7, 4) if rating_scale else np.array([3, 2, 3, 4, 2, 2, 3])
    model = Parametrization(np.array([1, 1, 1, 2, 2, 2, -1]), sizes, LINKS[link], rating_scale)
    x, weights = rng.uniform(-0.7, 0.7, model.size), rng.uniform(1, 3, 40)
    answers = rng.integers(-1, sizes, (40, 7)).astype(np.int8)
    likelihood = MarginalLikelihood(answers, weights, model.items(x), Grid(np.array([11, 9, 13])), Workers())
    gradient = likelihood.gradient(model.items(x))[1]
    numeric = numeric_gradient(lambda point: likelihood.gradient(model.items(point))[0], x)
    assert_allclose(model.pull_back(x, gradient), numeric, atol=1e-5)
    items = model.items(x)

    def moved(step):
        return model.contract(likelihood.gradient(replace(items, parameters=items.parameters + step))[1])

    hessian = [(moved(1e-5 * model.direction(i)) - moved(-1e-5 * model.direction(i))) / 2e-5 for i in range(model.size)]
    assert_allclose(model.transform_information(None, observed_information(likelihood)), -np.array(hessian), atol=2e-3)
    assert_allclose(model.contract(gradient), [np.sum(model.direction(i) * gradient) for i in range(model.size)])


@pytest.mark.parametrize("name", ["gcbs15", "icar16", "bfi25"])
def test_reaches_the_likelihood_of_mirt(name):
    wanted, X = REFERENCE["graded"][name], REAL[name] if name in REAL else pd.read_csv(DATA / "bfi25.csv")
    model = IRT(item_groups=wanted["item_groups"], link="logit").fit(X)
    assert model.converged_ and model.log_likelihood_ > wanted["log_likelihood"] - 0.05
    if wanted["converged"]:
        # mirt's EM stops short of the maximum, by about a hundredth in the largest slope.
        assert model.log_likelihood_ > wanted["log_likelihood"]
        assert gap(model.slopes_, wanted["slopes"]) < 0.02
        assert_allclose(model.intercepts_, wanted["intercepts"], atol=0.02)
    model.n_quadrature_ = 3 * model.n_quadrature_
    assert_allclose(model.score_samples(X).sum(), model.log_likelihood_, atol=0.01)


@pytest.mark.parametrize("name", REAL)
def test_one_factor_statistics_match_mirt(name):
    wanted, X = REFERENCE["more"][name], REAL[name].dropna()
    model = IRT(0, link="logit").fit(X)
    found = model.fit_statistics()
    assert ("M2" if name == "icar16" else "C2") in found.attrs["note"]
    assert_allclose(found[["log_likelihood", "df"]], [wanted["log_likelihood"], wanted["df"]], atol=0.02)
    assert_allclose(
        found[["chi2", "cfi", "tli", "srmr"]], [wanted[key] for key in ("chi2", "cfi", "tli", "srmr")], rtol=1e-3
    )
    # mirt differentiates numerically in the forward direction, which is good to about a percent.
    assert_allclose(model.standard_errors(X).slopes["general"], wanted["slope_errors"], rtol=0.02)
    assert_allclose(model.marginal_reliability_, wanted["marginal_reliability"], atol=1e-4)


@each_link
def test_moments_of_the_margins_equal_those_of_all_patterns(link):
    model = known(link)
    patterns, margins = all_patterns(model), Margins(model._fit.model.items())
    probabilities = np.exp(model.score_samples(patterns))
    singles = [patterns[:, j] == c for j, found in enumerate(model.categories_) for c in found[1:]]
    statistics = np.column_stack([*singles, patterns[:, margins.first] * patterns[:, margins.second]])
    assert_allclose(margins.expected, probabilities @ statistics, atol=1e-6)
    assert_allclose(margins.covariance(), np.cov(statistics.T, aweights=probabilities, ddof=0), atol=1e-5)
    items, parametrization = model._fit.model.items(), model._fit.model.parametrization()
    for index, column in enumerate(parametrization.contract(margins.jacobian()).T):
        items.parameters += 1e-7 * parametrization.direction(index)
        assert_allclose((Margins(items).expected - margins.expected) / 1e-7, column, atol=1e-5)
        items.parameters -= 1e-7 * parametrization.direction(index)


def test_undefined_statistics_say_why():
    X = make_bifactor(300, n_group_factors=0, items_per_group=3, n_categories=2).data
    with pytest.warns(bf.DoubtfulFitWarning, match="as many parameters"):
        assert np.isnan(IRT(0).fit(X).fit_statistics()["chi2"])
    with pytest.warns(bf.DoubtfulFitWarning, match="rows with no gap"):
        IRT(0).fit(SURVEY.data.mask(np.eye(12, dtype=bool)[np.arange(500) % 12])).fit_statistics()


def test_standard_errors_equal_those_of_the_expected_information():
    """With every pattern weighted by its probability, the fit is the truth and the two informations coincide."""
    truth = known()
    patterns = all_patterns(truth)
    weights = 1000 * np.exp(truth.score_samples(patterns))
    model = IRT(item_groups=truth.item_groups_, tol=1e-8).fit(patterns, sample_weight=weights)
    assert_allclose(model.slopes_, SLOPES, atol=2e-3)
    free, present = SLOPES != 0, ~np.isnan(truth.intercepts_)

    def logs(x):
        slopes, intercepts = SLOPES.copy(), truth.intercepts_.copy()
        slopes[free], intercepts[present] = np.split(x, [free.sum()])
        return IRT.from_parameters(slopes, intercepts, link="probit").score_samples(patterns)

    x = np.r_[SLOPES[free], truth.intercepts_[present]]
    scores = np.array([(logs(x + step) - logs(x - step)) / 2e-5 for step in 1e-5 * np.eye(len(x))])
    errors = model.standard_errors(patterns, weights)
    found = np.r_[errors.slopes.to_numpy()[free], errors.intercepts.to_numpy()[present]]
    assert_allclose(found, np.sqrt(np.diag(np.linalg.inv(scores * weights @ scores.T))), rtol=0.02)
    with pytest.raises(ValueError, match="not the training data"):
        model.standard_errors(patterns)
    with pytest.raises(ValueError, match=r"standard_errors\(X\)"):
        model.standard_errors()


def test_table_1_of_gibbons_gives_their_table_2_and_is_recovered():
    study = example("rating_scale_recovery")
    truth = study["published_model"]()
    expected = np.diff(norm.cdf(truth.thresholds_), prepend=0, append=1)
    assert_allclose(expected[0], [0.098, 0.084, 0.088, 0.128, 0.232, 0.211, 0.158], atol=0.002)
    assert_allclose(expected[5], [0.204, 0.121, 0.108, 0.137, 0.203, 0.145, 0.081], atol=0.002)
    X, model, distances = study["recover"](0)
    assert model.n_parameters_ == 35 + 34 + 35 + 5 and model.fit_statistics()["p_value"] > 0.01
    for z in distances.values():
        assert np.abs(z).max() < 3.5 and 0.6 < np.sqrt(np.mean(z**2)) < 1.3
    table = model.category_proportions()
    assert_allclose(table.loc["item_1", "observed"], X["item_1"].value_counts(normalize=True).sort_index())
    assert_allclose(
        table.loc["item_1", "expected"], np.diff(norm.cdf(model.thresholds_[0]), prepend=0, append=1), atol=1e-8
    )


def test_groups_are_learned_from_shuffled_binary_items():
    truth = make_bifactor(3000, n_group_factors=3, items_per_group=5, n_categories=2, missing_rate=0.05)
    order = np.random.default_rng(0).permutation(15)
    model = IRT([0, 2, 3, 4]).fit(truth.data.iloc[:, order])
    assert same_groups(model.item_groups_, truth.item_groups[order])
    assert_array_equal(model.solutions_[0].item_groups, model.item_groups_)
    assert_allclose(model.solutions_[0].loadings, model.loadings_)


def test_runaway_slope_is_bounded_and_named():
    X = SURVEY.data.assign(item_2=SURVEY.data["item_1"].mask(SURVEY.data.index < 3, 1))
    with pytest.warns(bf.DoubtfulFitWarning, match="item_1, item_2 ran away"):
        model = IRT(item_groups=SURVEY.item_groups).fit(X)
    assert model.converged_ and np.linalg.norm(model.slopes_, axis=1).max() < 7.001
    errors = model.standard_errors(X).loadings["general"]
    assert errors[:2].isna().all() and errors[2:].notna().all()
    model.n_quadrature_ = 3 * model.n_quadrature_
    assert_allclose(model.score(X) * 500, model.log_likelihood_, atol=0.05)


def test_too_few_nodes_are_noticed():
    with pytest.warns(bf.DoubtfulFitWarning, match="quadrature"):
        model = IRT(0, n_quadrature=7).fit(SURVEY.data)
    assert model.n_quadrature_.tolist() == [7]
    assert_allclose(model.score(SURVEY.data) * 500, model.log_likelihood_)


def test_twelve_hundred_items_do_not_underflow():
    rng = np.random.default_rng(0)
    slopes, intercepts = rng.uniform(0.3, 1, 1200), rng.normal(size=(1200, 1)) + np.array([1, 0, -1])
    model = IRT.from_parameters(slopes, intercepts, link="logit")
    X = model.sample(4, random_state=0).astype(int)
    nodes = np.linspace(-6, 6, 1001)
    curves = model.category_probabilities(nodes)
    wanted = [
        logsumexp(np.log(curves[:, np.arange(1200), row]).sum(axis=1) + norm.logpdf(nodes)) + np.log(0.012) for row in X
    ]
    assert max(wanted) < -1000
    assert_allclose(model.score_samples(X), wanted, atol=1e-4)


def test_a_pattern_that_is_all_but_impossible_keeps_its_likelihood():
    model = IRT.from_parameters(np.tile([6.0, 0.1], (12, 1)), np.tile([12.0, -12.0], (12, 1)), link="probit")
    nodes = np.linspace(-0.2, 0.2, 801) / 4
    spread = np.hypot(6, 0.1)
    logs = 6 * (norm.logcdf(-12 - spread * nodes) + norm.logcdf(spread * nodes - 12)) + norm.logpdf(nodes)
    found = model.score_samples([[0, 2] * 6])[0]
    assert found < -900 and abs(found - logsumexp(logs) - np.log(nodes[1] - nodes[0])) < 1


def test_curves_and_information():
    model, theta = known("logit"), np.array([-1.0, 0.4])
    probabilities = model.category_probabilities(theta)
    assert_allclose(probabilities.sum(axis=2), 1)
    slopes = (model.category_probabilities(theta + 1e-5) - model.category_probabilities(theta - 1e-5)) / 2e-5
    assert_allclose(model.item_information(theta), (slopes**2 / (probabilities + 1e-300)).sum(axis=2), rtol=1e-6)
    alike = IRT.from_parameters(np.abs(SLOPES), INTERCEPTS, link="logit")
    assert (alike.test_information(theta) < alike.item_information(theta).sum(axis=1)).all()
    point = np.array([[0.3, -0.2, 1.0]])
    unit = model.item_information(point)[0] / SLOPES[:, 0] ** 2
    precision = SLOPES.T * unit @ SLOPES + np.eye(3)
    assert_allclose(1 + model.test_information(point), 1 / np.linalg.inv(precision)[0, 0])
    assert_allclose(model.inverse_transform(point), model.category_probabilities(point) @ np.arange(4))
    marginal = norm.cdf((0.3 + 0.7 * theta) / np.hypot(1, 0.5))
    assert_allclose(known().category_probabilities(theta)[:, 1, 1], marginal, atol=1e-7)


@each_link
def test_samples_follow_the_model(link):
    model = known(link)
    patterns = all_patterns(model)
    probabilities, X = np.exp(model.score_samples(patterns)), model.sample(100_000, random_state=0)
    assert_allclose(np.cov(X.T), np.cov(patterns.T, aweights=probabilities, ddof=0), atol=0.015)


def test_rating_scale_names_what_does_not_belong():
    model, X = IRT(item_groups=SURVEY.item_groups, item_model="rating_scale"), SURVEY.data
    with pytest.raises(ValueError, match="Most have 4, but item_3 has 2"):
        model.fit(X.assign(item_3=X["item_3"] // 2))
    assert finding(model.fit(X.assign(item_5=3 - X["item_5"])), "reverse_keyed").items == ("item_5",)
    rare = X.mask(np.eye(500, 12, dtype=bool) & (np.arange(12) > 0), 4)
    assert finding(model.fit(rare), "unequal_categories").items == ("item_1",)
    assert model.converged_ and np.ptp(np.diff(model.intercepts_), axis=0).max() < 1e-10


def test_a_fit_rebuilt_from_its_parameters_scores_the_same():
    model = IRT(item_groups=["a"] * 4 + ["b"] * 4 + ["c"] * 3 + [None]).fit(GAPPED + 1)
    slopes = pd.DataFrame(model.slopes_, model.item_names_, model.factor_names_)
    rebuilt = IRT.from_parameters(slopes, model.intercepts_, link="probit", categories=[1, 2, 3, 4])
    assert_allclose(rebuilt.transform(GAPPED + 1), model.transform(GAPPED + 1), atol=1e-4)
    assert_allclose(rebuilt.bic(GAPPED + 1), model.bic(), atol=0.01)
    assert list(rebuilt.get_feature_names_out()) == ["general", "a", "b", "c"] and "known item" in str(
        rebuilt.summary()
    )
    with pytest.raises(ValueError, match="item_1' holds 0"):
        rebuilt.transform(GAPPED)
    assert not codes(rebuilt)


@pytest.mark.parametrize(
    ("slopes", "intercepts", "options", "message"),
    [
        (np.ones((7, 3)), INTERCEPTS, {}, "more than one group"),
        (SLOPES, [[-1, 1]] * 7, {}, "must fall"),
        (SLOPES, INTERCEPTS[:3], {}, "3 rows"),
        (SLOPES, INTERCEPTS, {"categories": [1, 2, 3]}, "x1, x3"),
        (SLOPES, INTERCEPTS, {"link": "normal"}, "link must be"),
    ],
)
def test_bad_parameters_are_refused(slopes, intercepts, options, message):
    with pytest.raises(ValueError, match=message):
        IRT.from_parameters(slopes, intercepts, **{"link": "logit"} | options)


def test_likelihood_ratio_test():
    X, groups = SURVEY.data, SURVEY.item_groups
    one, rating, graded = (
        IRT(0).fit(X),
        IRT(item_groups=groups, item_model="rating_scale").fit(X),
        IRT(item_groups=groups).fit(X),
    )
    result = bf.likelihood_ratio_test(rating, graded)
    assert_allclose(result[["chi2", "df"]], [2 * (graded.log_likelihood_ - rating.log_likelihood_), 22])
    assert bf.likelihood_ratio_test(one, graded)["p_value"] < 1e-10
    plain, oblique = (bf.ConfirmatoryBifactor(groups, oblique=flag).fit(X) for flag in (False, True))
    assert bf.likelihood_ratio_test(plain, oblique)["df"] == 3
    for first, second, message in [
        (graded, one, "fewer parameters"),
        (rating, IRT(item_groups=[1, 2, 3] * 4).fit(X), "not a special case"),
        (one, IRT(item_groups=groups, link="logit").fit(X), "not a special case"),
        (IRT(0).fit(X[:400]), graded, "same data"),
        (plain, graded, "density"),
    ]:
        with pytest.raises(ValueError, match=message):
            bf.likelihood_ratio_test(first, second)
