import itertools

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from plain import (
    DATA,
    REFERENCE,
    SURVEY,
    THURSTONE,
    clusters,
    codes,
    correlations,
    finding,
    gap,
    implied,
    numeric_gradient,
    same_groups,
)

import bifactor_sklearn as bf
from bifactor_sklearn.core.arrays import SymmetricMatrix
from bifactor_sklearn.core.optimize import Minima
from bifactor_sklearn.datasets import load_holzinger_swineford, load_icar, make_bifactor
from bifactor_sklearn.estimation.linear.discrepancy import MaximumLikelihood, make_discrepancy
from bifactor_sklearn.estimation.partitions.alm import ExactProblem
from bifactor_sklearn.estimation.partitions.candidates import Proposer
from bifactor_sklearn.estimation.partitions.sweeps import sweep
from bifactor_sklearn.estimation.partitions.tree import Tree

TESTS = load_holzinger_swineford()
R = THURSTONE.to_numpy()


@pytest.mark.parametrize("method", ["ml", "uls", "gls"])
@pytest.mark.parametrize(("parents", "oblique"), [((0, 0, 0), True), ((0, 0, 1, 1), False)])
def test_augmented_lagrangian_is_equation_4(method, parents, oblique):
    problem, rng = (
        ExactProblem(make_discrepancy(method, SymmetricMatrix(R)), Tree(parents), oblique),
        np.random.default_rng(0),
    )
    x = rng.uniform(0.2, 0.6, (1, 9 * (len(parents) + 2) + 6 * oblique))
    multipliers, penalty = problem.constraints(rng.normal(size=x.shape)), np.array([3.0])
    value, gradient = problem.lagrangian(x, multipliers, penalty)
    assert_allclose(
        gradient, numeric_gradient(lambda p: problem.lagrangian(p, multipliers, penalty)[0][0], x), atol=1e-5
    )

    fit = problem.structure.unpack(Minima.at(x))
    loadings = fit.loadings[0]
    sigma = loadings @ fit.correlation[0] @ loadings.T + np.diag(fit.psi[0])
    ratio = np.linalg.solve(sigma, R)
    loss = {
        "ml": np.trace(ratio) - np.log(np.linalg.det(ratio)) - 9,
        "uls": np.sum((R - sigma) ** 2) / 2,
        "gls": np.trace(np.linalg.matrix_power(np.eye(9) - np.linalg.solve(R, sigma), 2)) / 2,
    }[method]
    beta = multipliers.reshape(9, len(parents) + 1, -1) * np.sqrt(2)
    for k, m in [(1, 2), (1, 3), (2, 3)] if oblique else [(1, 2), (2, 3), (2, 4), (3, 4)]:
        product = loadings[:, k] * loadings[:, m]
        loss += beta[:, k, m] @ product + 1.5 * product @ product
    assert_allclose(value[0], loss)


def test_sweeps_never_lower_the_likelihood_or_empty_a_group():
    tree, rng = Tree.flat(3), np.random.default_rng(0)
    proposer = Proposer(R, tree, 2, rng)
    labels = proposer.repair(rng.integers(3, size=(30, 9)))
    fits, values = proposer.parameters(labels, True), []
    for _ in range(6):
        values.append(
            MaximumLikelihood(SymmetricMatrix(R))(fits.loadings @ np.linalg.cholesky(fits.correlation), fits.psi)[0]
        )
        sweep(R, tree, fits, labels, True, 2)
    assert (np.diff(values, axis=0) < 1e-8).all()
    assert tree.sizes(labels).min() >= 2 and not fits.loadings[~tree.membership[labels]].any()


@pytest.mark.parametrize("method", ["ml", "uls"])
def test_search_finds_the_best_of_all_partitions(method):
    sample = TESTS.data.iloc[:, [0, 2, 4, 6, 9, 11, 14, 20]].corr()
    model = bf.ExactBifactorALM(2, oblique=False, method=method).fit_covariance(sample, 301)
    discrepancy, values = make_discrepancy(method, SymmetricMatrix(sample.to_numpy())), []
    for labels in itertools.product([1, 2], repeat=7):
        if 3 <= labels.count(2) <= 5:
            fit = bf.ConfirmatoryBifactor([1, *labels], method=method, n_init=6, tol=1e-4).fit_covariance(sample, 301)
            values.append(
                discrepancy((fit.loadings_ * fit.scale_[:, None])[None], (fit.uniquenesses_ * fit.scale_**2)[None])[0][
                    0
                ]
            )
    assert model.solutions_[0].value <= min(values) + 1e-7
    assert model.solutions_[0].value > min(values) - 1e-4


@pytest.mark.parametrize("refine", [False, True])
@pytest.mark.parametrize("method", ["ml", "uls", "gls"])
def test_planted_structure_is_recovered_with_exact_zeros(refine, method):
    truth = make_bifactor(1, n_group_factors=3, items_per_group=4, group_correlation=0.3)
    loadings = truth.loadings * np.where(np.arange(12) % 5 == 0, -1, 1)[:, None]
    sigma = correlations(loadings, truth.factor_correlation)
    model = bf.ExactBifactorALM(3, refine=refine, method=method, n_init=12).fit_covariance(sigma, 5000)
    assert gap(model.loadings_, loadings) < 1e-3 and np.count_nonzero(model.loadings_) == 24
    assert_allclose(implied(model), sigma, atol=1e-4)
    assert model.converged_ and not codes(model)


def test_solutions_are_distinct_ranked_and_refit_to_their_values():
    model = bf.ExactBifactorALM(4).fit(TESTS.data)
    values = [solution.value for solution in model.solutions_]
    assert len(values) == 12 and values == sorted(values)
    assert not any(same_groups(a.item_groups, b.item_groups) for a, b in itertools.combinations(model.solutions_, 2))
    rival = bf.ConfirmatoryBifactor(model.solutions_[1].item_groups, oblique=True, n_init=10).fit(TESTS.data)
    assert_allclose(rival.fit_statistics()["chi2"], 301 * values[1], atol=1e-3)
    assert 0 < len(finding(model, "near_tie").items) < 12
    assert "learned structure as given" in model.standard_errors().note


@pytest.mark.parametrize("refine", [False, True])
def test_min_group_size_is_honoured(refine):
    model = bf.ExactBifactorALM(4, min_group_size=6, refine=refine, n_init=4).fit(TESTS.data)
    assert all(np.bincount(solution.item_groups)[1:].tolist() == [6] * 4 for solution in model.solutions_)
    with pytest.raises(ValueError, match="largest number that they can is 4"):
        model.set_params(n_group_factors=5).fit(TESTS.data)


def test_bic_picks_the_planted_number_and_shows_the_rest():
    model = bf.ExactBifactorALM(range(6)).fit(make_bifactor(2000, n_group_factors=4, items_per_group=4).data)
    table = model.selection_
    assert model.n_group_factors_ == 4 and list(table.index) == list(range(6))
    assert not table["admissible"][1] and np.isnan(table["bic"][1])
    assert_allclose(table["bic"][4], model.bic())
    assert_allclose(table["bic"][4] - table["bic"][3], table["chi2"][4] - table["chi2"][3] + 3 * np.log(2000))


def test_a_degenerate_fit_is_kept_but_not_chosen():
    phi = np.eye(4)
    phi[1:, 1:] = [[1, 0, 0.5**0.5], [0, 1, 0.5**0.5], [0.5**0.5, 0.5**0.5, 1]]
    model = bf.ExactBifactorALM([2, 3]).fit_covariance(correlations(SURVEY.loadings, phi), 5000)
    assert model.selection_["bic"].idxmin() == 3 and "singular_factor_correlation" in model.selection_["findings"][3]
    assert model.n_group_factors_ == 2 and "inadmissible_optimum" in codes(model)


def test_unconverged_augmented_lagrangian_warns():
    with pytest.warns(bf.NotConvergedWarning, match="max_rounds"):
        model = bf.ExactBifactorALM(3, refine=False, n_init=2, max_rounds=1, constraint_tol=1e-6).fit(SURVEY.data)
    assert not model.converged_


@pytest.mark.parametrize("name", ["holzinger_swineford", "bfi25"])
def test_confirmatory_matches_lavaan(name):
    wanted, X = REFERENCE["confirmatory"][name], TESTS.data if name != "bfi25" else pd.read_csv(DATA / "bfi25.csv")
    model = bf.ConfirmatoryBifactor(wanted["item_groups"]).fit(X)
    statistics = model.fit_statistics().drop(["p_value", "srmr_bentler"])
    assert_allclose(statistics, [wanted[key] for key in statistics.index], atol=2e-5)
    assert model.n_parameters_ == wanted["n_parameters"] and gap(model.loadings_, wanted["loadings"]) < 1e-4
    assert_allclose(model.standard_errors(X).loadings, wanted["loadings_se"], atol=1e-5)


@pytest.mark.parametrize("method", ["uls", "gls"])
def test_least_squares_matches_lavaan(method):
    wanted = REFERENCE["more"][method]
    model = bf.ConfirmatoryBifactor(TESTS.item_groups, method=method).fit(TESTS.data)
    assert gap(model.loadings_, wanted["loadings"]) < 1e-4
    # lavaan multiplies these two statistics by N - 1.
    assert_allclose(model.fit_statistics()["chi2"] * 300 / 301, wanted["chi2"], atol=0.01)


def test_residual_correlations():
    model = bf.ConfirmatoryBifactor(TESTS.item_groups).fit(TESTS.data)
    pd.testing.assert_frame_equal(model.residual_correlations(), TESTS.data.corr() - implied(model), atol=1e-10)


def test_automatic_starts_escape_local_optima_of_weak_groups():
    icar, gains = load_icar(), []
    for start in range(0, 1200, 150):
        X = icar.data.dropna()[start : start + 150]
        one, auto = (bf.ConfirmatoryBifactor(icar.item_groups, n_init=n, oblique=True).fit(X) for n in (1, "auto"))
        gains.append(auto.log_likelihood_ - one.log_likelihood_)
    assert min(gains) > -1e-6 and max(gains) > 0.05


def test_two_item_group_is_balanced_counted_and_named():
    truth = clusters(0.5, [0.5, 0.4, 0.3, 0.6, 0.4, 0.5, 0.6, 0.15, 0], 3)
    groups = [1, 1, 1, 2, 2, 2, 3, 3, None]
    model = bf.ConfirmatoryBifactor(groups).fit_covariance(correlations(truth), 1000)
    assert_allclose(model.loadings_[6:8, 3], 0.3, atol=1e-4)
    assert_allclose(implied(model), correlations(truth), atol=1e-5)
    assert model.n_parameters_ == 9 * 3 + 7 and finding(model, "two_item_group").items == ("x6", "x7")
    errors = model.standard_errors().loadings.to_numpy()
    assert np.isnan(errors[6:8, 3]).all() and np.isfinite(errors[:, :3]).all()


def test_proportional_loadings_fail_the_papers_conditions():
    general = np.tile([0.4, 0.5, 0.6, 0.65], 3)
    sigma = correlations(clusters(general, 0.8 * general, 4))
    model = bf.ConfirmatoryBifactor(SURVEY.item_groups, oblique=True).fit_covariance(sigma, 1000)
    assert {"condition_2", "condition_3"} <= codes(model) and len(finding(model, "condition_2").items) == 12
    assert codes(model) & {"not_identified", "weak_identification"}
    assert not codes(bf.ConfirmatoryBifactor(SURVEY.item_groups).fit_covariance(sigma, 1000))


@pytest.mark.parametrize("refine", [False, True])
@pytest.mark.parametrize("parents", [(0, 0, 1, 1, 2, 2), (0, 0, 0, 2, 2)], ids=["even", "uneven"])
def test_hierarchy_is_recovered(parents, refine):
    tree, rng = Tree(parents), np.random.default_rng(1)
    free = tree.membership[np.arange(24) % 4]
    truth = rng.uniform(0.25, 0.55, free.shape) * free
    model = bf.ExactHierarchicalALM(parents, refine=refine, n_init=8 if refine else 400).fit_covariance(
        correlations(truth), 5000
    )
    assert gap(model.loadings_, truth) < 5e-3 and np.count_nonzero(model.loadings_) == free.sum()
    for child, parent in enumerate(parents, 1):
        assert model.loadings_[model.loadings_[:, child] != 0, parent].all()
    assert sorted(model.reliability()["n_items"]) == sorted(free.sum(axis=0))


@pytest.mark.parametrize(
    ("parents", "message"),
    [((0, 2), "earlier"), ((0, 0, 1), "single child"), ((0,) * 5, "at most 4 leaves"), (3, "parent")],
)
def test_bad_trees_are_refused(parents, message):
    with pytest.raises(ValueError, match=message):
        bf.ExactHierarchicalALM(parents).fit(SURVEY.data)
