"""The parameter table and its engine: against finite differences, plain formulas and the fast path."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from plain import GAPPED, SURVEY, numeric_gradient
from scipy.stats import multivariate_normal

import bifactor_sklearn as bf
from bifactor_sklearn.api.estimators.access import fit_of
from bifactor_sklearn.core.optimize import Starts
from bifactor_sklearn.data.answers.answers import read_answers
from bifactor_sklearn.estimation.engine import invariance
from bifactor_sklearn.estimation.engine.basis import Basis
from bifactor_sklearn.estimation.engine.builders import esem_table, pattern_table, second_order_table
from bifactor_sklearn.estimation.engine.constraints import Constraints
from bifactor_sklearn.estimation.engine.identification import n_identified_by_pairs
from bifactor_sklearn.estimation.engine.least_squares import pair_information
from bifactor_sklearn.estimation.engine.ml import RowLikelihood
from bifactor_sklearn.estimation.engine.moments import ImpliedMoments
from bifactor_sklearn.estimation.engine.nesting import plainly_contains
from bifactor_sklearn.estimation.engine.objective import Information, TableObjective, random_values
from bifactor_sklearn.estimation.engine.optimizer import optimize
from bifactor_sklearn.estimation.engine.score_tests import candidate_cells, score_tests
from bifactor_sklearn.estimation.engine.standard_errors import SamplingCovariance
from bifactor_sklearn.estimation.engine.standardized import StandardizedSolution
from bifactor_sklearn.estimation.engine.table import ParameterTable
from bifactor_sklearn.estimation.linear.sample_builders import answers_sample
from bifactor_sklearn.models.linear.from_table import fit_table

METHODS = {"ml": "pearson", "mlr": "pearson", "wlsmv": "polychoric"}
BIFACTOR = SURVEY.loadings != 0
FIRST_ORDER = BIFACTOR & [False, True, True, True]
UNIQUENESSES = np.full(12, 0.5)
PAIR = np.eye(12)
PAIR[0, 5] = PAIR[5, 0] = 0.1
GROUPS_CORRELATE = np.tri(4, k=-1, dtype=bool) & [False, True, True, True]
TABLES = {
    "bifactor": pattern_table(0.45 * BIFACTOR, BIFACTOR, UNIQUENESSES, residual_correlation=PAIR),
    "oblique": pattern_table(0.45 * BIFACTOR, BIFACTOR, UNIQUENESSES, np.eye(4), GROUPS_CORRELATE),
    "second order": second_order_table(0.7 * FIRST_ORDER, FIRST_ORDER, np.full(3, 0.7), UNIQUENESSES),
}
each_table = pytest.mark.parametrize("name", TABLES)
each_method = pytest.mark.parametrize("method", METHODS)


def at_random(cells):
    """Every cell free, and far from any special value."""
    return random_values(cells, np.zeros((1, cells.size)), Constraints.none(1, cells.size))[0]


def numeric_jacobian(function, x):
    return np.array([(function(x + step) - function(x - step)) / 2e-6 for step in 1e-6 * np.eye(len(x))]).T


def in_populations(table, n_thresholds=0):
    return invariance.population_cells(table.cells, np.ones((12, n_thresholds), dtype=bool))


def sample_of(X, method, thresholds=False):
    return answers_sample(read_answers(X), method, METHODS[method], thresholds)


@each_table
@pytest.mark.parametrize("several", [False, True], ids=["unit variances", "free variances and means"])
def test_the_likelihood_and_its_derivatives_are_those_of_the_plain_formula(name, several):
    cells = in_populations(TABLES[name]) if several else TABLES[name].with_intercepts().cells
    rng = np.random.default_rng(0)
    rows = np.where(rng.random((9, 12)) < 0.15, np.nan, rng.normal(size=(9, 12)))
    weights = rng.uniform(1, 2, 9)
    likelihood = RowLikelihood(rows, weights, np.zeros(12), np.ones(12), robust=True)
    values = at_random(cells)

    def by_row(x):
        moments = ImpliedMoments(cells, x)
        answered = ~np.isnan(rows)
        normals = [multivariate_normal(moments.mean[seen], moments.covariance[np.ix_(seen, seen)]) for seen in answered]
        return np.array([normal.logpdf(row[seen]) for normal, row, seen in zip(normals, rows, answered, strict=True)])

    scores = numeric_jacobian(by_row, values)
    value, gradient = likelihood.value_and_gradient(ImpliedMoments(cells, values))
    bread, meat = likelihood.sandwich(ImpliedMoments(cells, values), observed=True)
    assert value == pytest.approx(-weights @ by_row(values))
    assert_allclose(gradient, -weights @ scores, atol=1e-5)
    assert_allclose(meat, scores.T * weights @ scores, atol=1e-4)
    hessian = numeric_jacobian(lambda x: likelihood.value_and_gradient(ImpliedMoments(cells, x))[1], values)
    assert_allclose(bread, hessian, atol=1e-5)


@each_table
@pytest.mark.parametrize("several", [False, True], ids=["delta", "theta with thresholds"])
def test_wlsmv_has_the_gradient_and_the_jacobian_of_its_plain_statistics(name, several):
    cells = in_populations(TABLES[name], 3) if several else TABLES[name].with_unit_variances().cells
    function = sample_of(GAPPED, "wlsmv", several).fit_function(None, None)
    values = at_random(cells)

    def whitened_statistics(x):
        moments = ImpliedMoments(cells, x)
        scale = np.sqrt(moments.covariance.diagonal())
        thresholds = (moments.matrices.thresholds - moments.mean[:, None]) / scale[:, None]
        correlations = (moments.covariance / np.outer(scale, scale))[np.tril_indices(12, -1)]
        return np.sqrt(function.weights) * (np.r_[thresholds.ravel(), correlations] - function.influence.estimates)

    value, gradient = function.value_and_gradient(ImpliedMoments(cells, values))
    assert value == pytest.approx(np.sum(whitened_statistics(values) ** 2) / 2)
    assert_allclose(gradient, numeric_gradient(lambda x: np.sum(whitened_statistics(x) ** 2) / 2, values), atol=1e-3)
    jacobian = function.jacobian(ImpliedMoments(cells, values))
    assert_allclose(jacobian, numeric_jacobian(whitened_statistics, values), atol=1e-6)


@each_table
def test_the_standardized_solution_has_the_jacobian_of_its_values(name):
    table = TABLES[name]
    for cells in (table.cells, table.with_unit_variances().cells, in_populations(table)):
        values = at_random(cells) * (1 if cells.residual_variances else 0.8)
        solution = StandardizedSolution(ImpliedMoments(cells, values))
        numeric = numeric_jacobian(lambda x, cells=cells: StandardizedSolution(ImpliedMoments(cells, x)).values, values)
        assert_allclose(solution.jacobian, numeric, atol=1e-6)


def test_the_information_in_weighted_pairs_is_that_of_the_plain_jacobian():
    cells = TABLES["oblique"].with_unit_variances().cells
    values = at_random(cells)
    pairs = np.triu_indices(12, 1)
    weights = np.add.outer(np.linspace(1, 3, 12), np.linspace(1, 3, 12))
    jacobian = numeric_jacobian(lambda x: ImpliedMoments(cells, x).covariance[pairs], values)
    information = pair_information(ImpliedMoments(cells, values), weights)
    assert_allclose(information, jacobian.T * weights[pairs] @ jacobian, atol=1e-6)


@given(seed=st.integers(0, 999))
def test_the_blockwise_sandwich_is_the_plain_one_under_any_constraints(seed):
    rng = np.random.default_rng(seed)
    constraints = Constraints.none(3, 7).equal_to_each_other(np.arange(7) < 2)
    constraints = constraints.equal_across_populations(np.r_[[rng.random() < 0.5] * 2, rng.random(5) < 0.5])
    constraints = constraints.fix(rng.random((3, 7)) < 0.1)
    breads, meats = ([root @ root.T for root in rng.normal(size=(3, 7, 12))] for _ in range(2))
    places = [constraints.parameters.unpack(unit, np.zeros((3, 7))) for unit in np.eye(constraints.parameters.size)]
    places = np.moveaxis(places, 0, -1)
    inverse = np.linalg.inv(sum(place.T @ bread @ place for place, bread in zip(places, breads, strict=True)))
    whole = inverse @ sum(place.T @ meat @ place for place, meat in zip(places, meats, strict=True)) @ inverse

    jacobians = dict(enumerate(rng.normal(size=(3, 4, 7))))
    plain = sum(jacobian @ places[population] for population, jacobian in jacobians.items())
    covariance = SamplingCovariance.of(constraints, Information(breads, meats))
    assert_allclose(covariance.covariance(jacobians), plain @ whole @ plain.T, atol=1e-8)
    assert Basis.of(constraints, breads).rank == len(inverse)


def test_identification_counts_what_any_values_could_determine():
    observed = np.ones((12, 12), dtype=bool)
    assert n_identified_by_pairs(TABLES["bifactor"], observed) == 24 + 1
    # These loadings are proportional, which makes the information singular at the values themselves.
    assert n_identified_by_pairs(TABLES["oblique"], observed) == 24 + 3
    assert n_identified_by_pairs(esem_table(0.3 * np.ones((12, 3)), UNIQUENESSES), observed) == 36 - 3
    observed[0, 5] = observed[5, 0] = False
    assert n_identified_by_pairs(TABLES["bifactor"], observed) == 24


@each_method
@pytest.mark.parametrize(
    ("name", "estimator", "options"),
    [
        ("bifactor", bf.ConfirmatoryBifactor, {"correlated_errors": [("item_1", "item_6")]}),
        ("second order", bf.SecondOrderFactors, {}),
    ],
)
def test_the_fast_path_gives_what_the_engine_does(method, name, estimator, options):
    fast = estimator(SURVEY.item_groups, method=method, correlation=METHODS[method], **options).fit(GAPPED)
    sample = sample_of(GAPPED, method)
    fit = fit_table(sample, TABLES[name], fast.factor_names_, Starts(1, 500, 1e-8))
    assert fit.n_parameters == fast.n_parameters_
    assert_allclose(fit.model.factors.loadings, fast.loadings_, atol=1e-4)
    assert_allclose(fit.statistics(), fast.fit_statistics(), rtol=1e-4, atol=1e-5)
    errors = fit.standard_errors(lambda: (GAPPED.to_numpy(float), np.ones(500)), Starts().workers, None)
    assert_allclose(errors.loadings, fast.standard_errors(GAPPED).loadings, atol=1e-4)


@pytest.mark.parametrize("n_thresholds", [0, 1, 3])
@pytest.mark.parametrize("level", invariance.LEVELS)
def test_a_level_fixes_cells_only_for_scale_and_is_nested_in_those_before(level, n_thresholds):
    cells = in_populations(TABLES["bifactor"], n_thresholds)
    values = np.tile(at_random(cells), (2, 1))
    exempt = np.zeros(12, dtype=bool)
    levels = {
        name: invariance.invariance_table(cells, values, name, exempt, 0).constraints for name in invariance.LEVELS
    }
    assert_array_equal(levels[level].fixed, levels[level].sets_scale)
    for other, constraints in levels.items():
        is_same = not n_thresholds and {level, other} == {"configural", "thresholds"}
        assert levels[level].implies(constraints) == (invariance.reaches(level, other) or is_same)
    partial = invariance.invariance_table(cells, values, level, np.arange(12) == 0, 0).constraints
    assert levels[level].implies(partial)


def test_scalar_invariance_frees_the_means_outside_the_reference():
    cells = in_populations(TABLES["bifactor"])
    table = invariance.invariance_table(cells, np.zeros((2, cells.size)), "scalar", np.arange(12) == 3, reference=1)
    rows = table.to_frame().set_index(["matrix", "population", "row"]).sort_index()
    assert rows.loc[("factor_means", 1), "sets_scale"].all() and (rows.loc[("factor_means", 0), "parameter"] >= 0).all()
    is_equal = rows.loc[("intercepts", 0), "parameter"] == rows.loc[("intercepts", 1), "parameter"]
    assert is_equal.tolist() == [item != 3 for item in range(12)]


@each_method
def test_configural_modification_indices_are_those_of_each_population_alone(method):
    halves = GAPPED.iloc[:250], GAPPED.iloc[250:]
    model = bf.CorrelatedFactors(SURVEY.item_groups, method=method, correlation=METHODS[method])
    both = bf.MultiGroupBifactor(model, "half", invariance="configural")
    X = GAPPED.assign(half=np.arange(500) // 250)
    problem = both._problem(X, None, both._starts())
    estimate = fit_of(both.fit(X)).estimate
    table = ParameterTable(problem.cells, estimate.values, estimate.constraints)
    no_pairs = np.zeros((12, 12), dtype=bool)
    tests = score_tests(problem.objective, table, candidate_cells(table.cells, ~table.cells.loadings, no_pairs), 1)
    alone = model.fit(halves[1]).modification_indices(halves[1]).query("kind == 'loading'")
    assert_allclose(np.sort(tests.chi2), np.sort(alone["chi2"]), rtol=0.01, atol=1e-3)


def test_a_score_test_under_scalar_invariance_predicts_the_refit():
    X = bf.datasets.make_bifactor(4000, n_group_factors=3, items_per_group=4).data.assign(half=np.arange(4000) % 2)
    X.iloc[1::2, :4] += 0.5
    X.iloc[1::2, 5] += 0.06 * X.iloc[1::2, 0]
    model = bf.MultiGroupBifactor(bf.CorrelatedFactors(SURVEY.item_groups), "half")
    problem = model._problem(X, None, model._starts())
    estimate = fit_of(model.fit(X)).estimate
    cells = problem.cells
    freed = np.zeros((12, 3), dtype=bool)
    freed[5, 0] = True
    table = ParameterTable(cells, estimate.values, estimate.constraints)
    test = score_tests(problem.objective, table, candidate_cells(cells, freed, cells.residual_covariances), 1)

    larger = replace(cells, loadings=cells.loadings | freed)
    is_new = larger.mark(larger.at.loadings, freed[larger.loadings])
    source = np.where(is_new, -1, np.cumsum(~is_new) - 1)
    constraints = estimate.constraints.of_cells(source).fix(np.array([[True], [False]]) & is_new)
    objective = TableObjective(larger, problem.objective.functions)
    refit = optimize(objective, np.where(is_new, 0.0, estimate.values[:, source]), constraints, Starts())
    assert test.chi2[0] == pytest.approx(2 * (estimate.objective - refit.objective), rel=0.05)
    assert test.change[0] == pytest.approx(refit.values[1, is_new][0], rel=0.05)


def test_nesting_is_read_from_the_tables():
    bifactor = TABLES["bifactor"]
    equal = bifactor.hold_equal(bifactor.cells.mark(bifactor.cells.at.loadings))
    assert plainly_contains(bifactor, TABLES["second order"]) and not plainly_contains(TABLES["second order"], bifactor)
    assert plainly_contains(bifactor, equal) and not plainly_contains(equal, bifactor)
    assert not plainly_contains(TABLES["oblique"], bifactor) and not plainly_contains(bifactor, TABLES["oblique"])
    assert plainly_contains(esem_table(np.ones((12, 4)) / 3, UNIQUENESSES), TABLES["oblique"])


@pytest.mark.parametrize("unit", [1, 10])
def test_a_fixed_cell_is_in_the_answers_units(unit):
    table = TABLES["bifactor"]
    first = np.arange(table.cells.size) == 0
    fits = [
        fit_table(sample_of(unit * SURVEY.data, "ml"), table.fix_at(first, value * unit), list("gabc"), Starts())
        for value in (0.5, 0.6)
    ]
    assert fits[0].model.factors.loadings[0, 0] * fits[0].model.margins.scale[0] == pytest.approx(0.5 * unit)
    assert plainly_contains(fits[0].constrained, fits[0].constrained)
    assert not plainly_contains(fits[0].constrained, fits[1].constrained)


def test_one_factor_is_not_nested_in_separate_uncorrelated_ones():
    single = pattern_table(np.full((12, 1), 0.6), np.ones((12, 1), dtype=bool), UNIQUENESSES)
    separate = pattern_table(0.6 * BIFACTOR[:, 1:], BIFACTOR[:, 1:], UNIQUENESSES)
    assert plainly_contains(TABLES["second order"], single) and not plainly_contains(separate, single)
