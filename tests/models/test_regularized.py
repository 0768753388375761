"""The regularized estimate: its algebra against plain formulas, and its answers against planted truth."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from plain import SURVEY, aligned, clusters, codes, correlations, implied, numeric_gradient, omega_h, same_groups
from scipy.stats import multivariate_normal, norm

import bifactor_sklearn as bf
from bifactor_sklearn.datasets import make_bifactor
from bifactor_sklearn.estimation.linear.noise_adjusted import AdjustedMatrix
from bifactor_sklearn.estimation.partitions.omega_profile import omega_hierarchical
from bifactor_sklearn.estimation.regularized import priors, propagation
from bifactor_sklearn.estimation.regularized.border_priors import border_prior
from bifactor_sklearn.estimation.regularized.estimates import Standardized
from bifactor_sklearn.estimation.regularized.parameters import Point
from bifactor_sklearn.estimation.regularized.precision import Curvature
from bifactor_sklearn.estimation.regularized.propagation import Propagation, Start

Regularized = bf.RegularizedBifactor
CROSSED = make_bifactor(1, n_group_factors=3, items_per_group=5).loadings * 0.95
CROSSED[[0, 5], [2, 3]] = 0.3
CROSSED[14, 3] = 0


def error(model, truth):
    return np.sqrt(np.mean((aligned(model.loadings_, truth) - truth) ** 2))


def _one_layer(chances):
    return priors.Memberships(chances, chances[:, :0])


def unpack(x, like):
    cells, psi, gamma, pairs = np.split(x, np.cumsum([like.coefficients.size, len(like.psi), len(like.gamma)]))
    return Point(cells.reshape(like.coefficients.shape), psi, gamma, pairs)


def jacobian(function, point):
    x = np.concatenate([part.ravel() for part in vars(point).values()])
    steps = 1e-6 * np.eye(len(x))
    return np.array([(function(unpack(x + h, point)) - function(unpack(x - h, point))).ravel() / 2e-6 for h in steps]).T


def dense_precision(point, n_samples, precisions):
    inverse, changes = np.linalg.inv(point.implied()), jacobian(Point.implied, point)
    return n_samples / 2 * changes.T @ np.kron(inverse, inverse) @ changes + np.diag(precisions)


@pytest.mark.parametrize("n_layers", [0, 2])
@pytest.mark.parametrize("oblique", [False, True])
def test_the_structured_inverse_is_the_dense_one(oblique, n_layers):
    rng, shape = np.random.default_rng(0), (9, 4 + n_layers)
    point = Point(rng.normal(0, 0.3, shape), rng.uniform(0.3, 0.7, 9), rng.normal(size=3), np.full(3 * oblique, 0.2))
    cells, border = np.exp(rng.uniform(1, 10, shape)), rng.uniform(1, 5, 12 + 3 * oblique)
    curvature, precision = (
        Curvature(point, 400, cells, border),
        dense_precision(point, 400, np.r_[cells.ravel(), border]),
    )
    covariance = np.linalg.inv(precision)
    assert_allclose(curvature.coefficient_variances().ravel(), np.diag(covariance)[: cells.size], rtol=1e-5)
    assert_allclose(curvature.border_covariance, covariance[cells.size :, cells.size :], atol=1e-7)
    assert_allclose(curvature.log_determinant, np.linalg.slogdet(precision)[1], atol=1e-5)


def test_posterior_errors_are_the_delta_method_on_the_dense_covariance():
    target = AdjustedMatrix(SURVEY.data.corr().to_numpy() + np.diag(np.linspace(0, 0.5, 12)), 500)
    start = Start(Point.of(SURVEY.loadings, SURVEY.uniquenesses, 0.9 * np.eye(4) + 0.1), np.full((12, 4), 10.0))
    run = Propagation(target, start, _one_layer(np.full((12, 3), 1 / 3))).advance(1e-7, 2000)
    estimate, key = Standardized(run), np.ones(12)
    covariance = np.linalg.inv(
        dense_precision(estimate.point, 500, np.r_[run.sites.precisions.ravel(), run.border_prior.precisions])
    )

    def loadings(point):
        return point.loadings * np.sqrt(target.variances / np.diag(point.implied()))[:, None]

    def errors(function):
        slopes = jacobian(function, estimate.point)
        return np.sqrt(np.diag(slopes @ covariance @ slopes.T))

    estimate.excess_variances[...] = estimate.excess_weights[...] = 0
    found = estimate.standard_errors()
    assert_allclose(found[0].ravel(), errors(loadings), rtol=1e-3)
    assert_allclose(found[1].ravel(), errors(lambda point: point.correlation), atol=1e-5)
    assert_allclose(found[2], errors(lambda p: np.diag(loadings(p) @ p.correlation @ loadings(p).T)), rtol=1e-3)
    assert_allclose(
        estimate.omega_standard_error(key),
        errors(lambda p: omega_hierarchical(loadings(p), p.correlation, key)),
        rtol=1e-3,
    )


def test_tilted_moments_are_those_of_a_plain_sum_over_each_items_groups():
    mean, variance, grid = np.array([[0.1, 0.25, -0.15]]), np.array([[0.01, 0.006, 0.01]]), np.linspace(-2, 2, 40_001)
    weights = priors.Weights(priors.CROSS.weights(), priors.DEPARTURE.weights(), priors.PRIMARY.weights(), 0.2)
    tilted = priors.Tilted(mean, variance, _one_layer(np.array([[0.7, 0.3]])))
    tilted.update(weights, True)

    def integrals(mixture, k):
        density = norm.pdf(grid[:, None], mixture.means, mixture.scales) @ mixture.weights()
        density *= norm.pdf(grid, mean[0, k], np.sqrt(variance[0, k])) * 1e-4
        return np.array([density.sum(), density @ grid, density @ grid**2, density @ (np.abs(grid) > 0.2)])

    states = [
        (0.2, [priors.GENERAL, priors.CROSS, priors.CROSS]),
        (0.8 * 0.7, [priors.DEPARTURE, priors.PRIMARY, priors.CROSS]),
        (0.8 * 0.3, [priors.DEPARTURE, priors.CROSS, priors.PRIMARY]),
    ]
    parts = [(chance, np.array([integrals(each, k) for k, each in enumerate(cells)])) for chance, cells in states]
    total = sum(chance * part[:, 0].prod() * part / part[:, :1] for chance, part in parts)
    first, second, beyond = (total[:, 1:] / total[:, :1]).T
    assert_allclose(np.vstack(tilted.moments), [first, second - first**2], atol=1e-6)
    assert_allclose(tilted.salient(np.array([[0.2]]))[0], beyond[1:], atol=1e-3)
    assert_allclose(tilted.log_evidence, np.log(total[0, 0]), atol=1e-6)


def test_a_layers_cell_is_a_plain_mixture_of_member_and_stranger():
    mean, variance, grid = np.array([[0.5, 0.2]]), np.array([[0.01, 0.006]]), np.linspace(-2, 2, 40_001)
    weights = priors.Weights(priors.CROSS.weights(), priors.GENERAL.weights(), priors.PRIMARY.weights(), 0.2)
    tilted = priors.Tilted(mean, variance, priors.Memberships(np.empty((1, 0)), np.array([[0.3]])))
    tilted.update(weights, True)
    member, stranger = (
        norm.pdf(grid[:, None], m.means, m.scales) @ m.weights() for m in (priors.PRIMARY, priors.CROSS)
    )
    density = (0.3 * member + 0.7 * stranger) * norm.pdf(grid, 0.2, np.sqrt(0.006)) * 1e-4
    assert_allclose(tilted.moments[0][0, 1], density @ grid / density.sum(), atol=1e-6)
    general = norm.logpdf(0.5, 0, np.sqrt(0.01 + priors.WIDE**2))
    assert_allclose(tilted.log_evidence, np.log(density.sum()) + general, atol=1e-6)


def test_the_border_priors_gradient_is_that_of_its_density_in_psi_and_the_pairs():
    point = Point.of(SURVEY.loadings, SURVEY.uniquenesses, 0.8 * np.eye(4) + 0.2)
    run = Propagation(AdjustedMatrix(np.eye(12), 100), Start(point, np.ones((12, 4))), _one_layer(np.ones((12, 3))))

    def density(x):
        run.point = Point(point.coefficients, x[:12], point.gamma, x[12:])
        return border_prior(run.point, run.lowest_psi).log_density

    wanted = np.delete(border_prior(run.point, run.lowest_psi).gradient, [12, 13, 14])
    assert_allclose(numeric_gradient(density, np.r_[point.psi, point.group_correlations]), wanted, rtol=1e-5)


@pytest.mark.parametrize(
    ("options", "data"),
    [({}, {}), ({}, {"missing_rate": 0.3}), ({"correlation": "polychoric"}, {"n_categories": 3})],
    ids=["complete", "gaps", "ordinal"],
)
def test_it_is_closer_to_the_truth_than_its_starts_and_its_intervals_cover(options, data):
    errors, inside = [], []
    for seed in range(4):
        X = make_bifactor(1500, loadings=CROSSED, random_state=seed, **data).data
        models = (
            Regularized(3, **options),
            bf.SchmidLeiman(3, **options),
            bf.ExactBifactorALM(3, oblique=False, **options),
        )
        errors.append([error(model.fit(X), CROSSED) for model in models])
        truth = aligned(CROSSED, models[0].loadings_)
        z = (models[0].loadings_ - truth) / models[0].standard_errors().loadings.to_numpy()
        inside += list(np.abs(z[truth != 0]) < 1.96)
        assert models[0].converged_ and not codes(models[0])
    ours, *others = np.mean(errors, axis=0)
    assert ours < 0.7 * min(others) and 0.88 < np.mean(inside) < 0.995


def test_what_it_reports():
    truth = make_bifactor(3000, loadings=CROSSED)
    model = Regularized().fit(truth.data)
    wanted = aligned(CROSSED, model.loadings_)
    assert_array_equal(model.salience_probability_ > 0.5, wanted != 0)
    assert same_groups(model.item_groups_, truth.item_groups) and model.item_groups_[14] == -1
    lower, upper = model.omega_interval_
    assert lower < CROSSED[:, 0].sum() ** 2 / correlations(CROSSED).sum() < upper < lower + 0.08
    assert abs(model.n_parameters_ - (np.count_nonzero(CROSSED) + 30)) < 6
    assert_allclose(model.fit_statistics()["df"], 15 * 18 / 2 - model.n_parameters_)
    normal = multivariate_normal(model.mean_, implied(model) * np.outer(model.scale_, model.scale_))
    assert_allclose(model.log_likelihood_, normal.logpdf(truth.data).sum())
    text = " ".join(str(model.summary()).split())
    assert f"between {lower:.2f} and {upper:.2f}" in text and "far from second-order" in text and "about 2 are" in text
    assert "not the one given here" in " ".join(str(model.summary(reverse=["item_1"])).split())
    with pytest.raises(ValueError, match="shrunken"):
        bf.likelihood_ratio_test(bf.ConfirmatoryBifactor().fit(truth.data), model)


def test_second_order_data_are_called_so_and_cost_few_parameters():
    loadings = clusters(np.tile([0.5, 0.55, 0.6, 0.65], 4), np.tile([0.5, 0.55, 0.6, 0.65], 4) * 0.8, 4)
    model = Regularized(4).fit(make_bifactor(3000, loadings=loadings).data)
    assert "as good as second-order" in model.summary().structure[0] and "clean" in model.summary().structure[1]
    assert 20 + 32 <= model.n_parameters_ < 32 + 32 and error(model, loadings) < 0.015


def test_groups_correlate_on_clear_evidence():
    phi = np.eye(4)
    phi[1, 2] = phi[2, 1] = 0.6
    phi[1, 3] = phi[3, 1] = -0.4
    loadings = make_bifactor(1).loadings
    model = Regularized(item_groups=np.arange(15) // 5).fit_covariance(correlations(loadings, phi), 3000)
    assert_allclose(model.factor_correlation_, phi, atol=0.06)
    assert error(model, loadings) < 0.015 and model.standard_errors().factor_correlation.iloc[1, 2] > 0.01


def test_a_theory_names_the_factors_and_lets_a_misplaced_item_go():
    groups = [*"baaaa", *"bbbbb", *"cccc", None]
    model = Regularized(item_groups=groups).fit(make_bifactor(2000).data)
    assert model.factor_names_ == ["general", "b", "a", "c"]
    assert [model.factor_names_[k] for k in model.item_groups_] == [*"aaaaabbbbbccccc"]
    with pytest.raises(ValueError, match="disagrees"):
        Regularized(2, item_groups=groups).fit(make_bifactor(200).data)


@pytest.mark.parametrize("count", [1, "auto", (0, 1, 2, 3)])
def test_one_group_among_ungrouped_items(count):
    loadings = np.column_stack([np.linspace(0.5, 0.7, 10), [0.6, 0.3, 0.5, 0.4, *[0] * 6]])
    model = Regularized(count).fit(make_bifactor(3000, loadings=loadings).data)
    assert model.n_group_factors_ == 1 and error(model, loadings) < 0.03


def test_no_general_factor_and_no_groups_are_not_invented():
    model = Regularized(3).fit(make_bifactor(1000, loadings=clusters(0, np.full(12, 0.7), 4)).data)
    assert "weak_general_factor" in codes(model) and omega_h(model) < 0.15 and model.omega_interval_[1] < 0.3
    single = make_bifactor(1000, n_group_factors=0, items_per_group=12).data
    assert_allclose(Regularized().fit(single).loadings_, bf.ConfirmatoryBifactor().fit(single).loadings_, atol=5e-3)


@given(seed=st.integers(0, 999))
def test_order_units_and_keys_of_items_change_nothing(seed):
    rng, X = np.random.default_rng(seed), make_bifactor(800, loadings=CROSSED).data
    order, units = rng.permutation(15), rng.choice([-3.0, -0.1, 1.0, 20.0], 15)
    model, other = Regularized(3).fit(X), Regularized(3).fit((X * units).iloc[:, order])
    wanted = (model.loadings_ * np.sign(units)[:, None])[order]
    assert_allclose(aligned(other.loadings_, wanted), wanted, atol=3e-3)


def test_booklets_widen_the_errors():
    X = make_bifactor(4000, loadings=CROSSED).data
    booklets = X.mask(np.equal.outer(np.arange(4000) % 3, np.arange(15) % 3))
    model = Regularized(3).fit(booklets)
    assert error(model, CROSSED) < 0.03
    assert_allclose(model.log_likelihood_, model.score(booklets) * 4000)
    ratios = model.standard_errors().loadings["general"] / Regularized(3).fit(X).standard_errors().loadings["general"]
    assert 1.2 < ratios.median() < 2


def test_it_works_where_the_others_do():
    X = make_bifactor(600, loadings=CROSSED).data
    model = Regularized(3).fit(X)
    result = bf.bootstrap(model, X, 12)
    ratio = result.loadings["se"].unstack()["general"][X.columns] / model.standard_errors().loadings["general"]
    assert result.n_failed == 0 and 0.6 < ratio.median() < 1.6
    assert bf.compare_models({"ours": model, "other": bf.SchmidLeiman(3)}, X, cv=2).index[0] == "ours"
    for plot in (bf.plots.plot_loadings, bf.plots.plot_path_diagram):
        assert plot(model).texts
    assert bf.plots.plot_solutions(model).images


def test_too_large_a_problem_is_refused_with_the_alternative():
    for model, n_items in [(Regularized(41), 200), (Regularized(3), 401), (Regularized(range(50)), 200)]:
        with pytest.raises(ValueError, match=r"limit is 400 items and 40 group factors.*ExactBifactorALM"):
            model.fit(np.zeros((10, n_items)))


def blocks(general, own, n_groups=3):
    return np.column_stack([np.full(12, general), np.kron(np.eye(n_groups), np.ones((12 // n_groups, 1))) * own])


@pytest.mark.parametrize("seed", range(3))
def test_two_proportional_clusters_are_called_a_convention(seed):
    X = make_bifactor(500, loadings=blocks(0.6, [0.5, 0, 0])[:, :2], random_state=seed).data
    model = Regularized(2).fit(X)
    assert codes(model) & {"two_group_factors", "collapsed_factor"}


def test_items_with_no_group_anchor_two_groups():
    X = make_bifactor(1000, loadings=blocks(0.6, 0.5)[:, :3]).data
    assert "two_group_factors" not in codes(Regularized(2).fit(X))


def test_auto_finds_a_faint_group_among_the_items_left_out():
    samples = (make_bifactor(120, loadings=blocks(0.55, 0.45), random_state=seed).data for seed in range(6))
    assert sum(Regularized().fit(X).n_group_factors_ == 3 for X in samples) >= 5


@pytest.mark.parametrize(
    ("given", "kind", "moved"), [("aaaabbbbcccc", None, 0), ("aaabbbbbcccc", "note", 1), ("abcabcabcabc", "fit", 6)]
)
def test_a_contradicted_theory_is_reported(given, kind, moved):
    model = Regularized(item_groups=list(given)).fit(make_bifactor(1000, loadings=blocks(0.55, 0.45)).data)
    found = [(each.kind, len(each.items)) for each in model.diagnostics_ if each.code == "moved_items"]
    assert found == ([(kind, moved)] if moved else [])


@pytest.mark.parametrize("seed", range(6))
def test_a_fit_with_no_general_factor_converges(seed):
    loadings = clusters(0, np.random.default_rng(seed).uniform(0.5, 0.75, 20), 5)
    model = Regularized(4).fit(make_bifactor(500, loadings=loadings, random_state=seed).data)
    assert model.converged_ and "weak_general_factor" in codes(model)


def test_correlations_that_press_against_their_bound_converge_on_it():
    phi = np.eye(4)
    phi[1:, 1:] = 1.499 * np.eye(3) - 0.499
    loadings = clusters(np.tile([0.3, 0.7, 0.5, 0.6], 3), np.tile([0.7, 0.3, 0.6, 0.5], 3), 4)
    model = Regularized(3).fit_covariance(correlations(loadings, phi), 5000)
    assert model.converged_
    assert np.linalg.eigvalsh(model.factor_correlation_)[0] == pytest.approx(propagation.EIGENVALUE_BOUND, abs=1e-3)


def test_reusing_the_curvature_of_a_large_model_leads_to_the_same_estimate(monkeypatch):
    X = make_bifactor(1000, n_group_factors=10, items_per_group=4).data
    quick = Regularized(10).fit(X)
    monkeypatch.setattr(propagation, "CHEAP_STEPS", 0)
    plain = Regularized(10).fit(X)
    assert quick.n_iter_ < plain.n_iter_
    assert_allclose(quick.loadings_, plain.loadings_, atol=2e-3)
