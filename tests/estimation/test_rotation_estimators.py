import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from plain import REFERENCE, SURVEY, THURSTONE, aligned, clusters, codes, correlations, finding, gap, implied
from scipy.optimize import minimize
from test_rotation_papers import TABLE_2, TABLE_3, TABLE_6

import bifactor_sklearn as bf
from bifactor_sklearn.datasets import load_harman24, make_bifactor
from bifactor_sklearn.rotation import BiGeomin, Geomin, Target

HARMAN = load_harman24().correlation


@pytest.mark.parametrize("oblique", [False, True])
@pytest.mark.parametrize("rotation", ["bi-quartimin", "bi-geomin"])
def test_matches_gparotation_and_the_unrotated_fit(rotation, oblique):
    known = REFERENCE["harman24"]
    wanted = known[f"{rotation} {'oblique' if oblique else 'orthogonal'}"]
    model = bf.ExploratoryBifactor(3, rotation=rotation, oblique=oblique, n_init=100).fit_covariance(HARMAN, 145)
    assert_allclose(model.criterion_, wanted["criterion"], atol=2e-6)
    assert gap(model.loadings_, wanted["loadings"]) < 1e-4
    assert_allclose(model.uniquenesses_, known["uniquenesses"], atol=1e-5)
    assert_allclose(implied(model), correlations(model.unrotated_loadings_), atol=1e-10)
    assert_allclose(model.communalities_, (model.unrotated_loadings_**2).sum(axis=1))
    assert_allclose(model.fit_statistics()[["chi2", "df"]], [145 * known["ml_discrepancy"], 186], atol=1e-4)
    assert (model.loadings_.sum(axis=0) >= 0).all() and not model.factor_correlation_[0, 1:].any()
    assert (np.diff((model.loadings_[:, 1:] ** 2).sum(axis=0)) <= 0).all()


def test_least_squares_matches_psych():
    model = bf.ExploratoryBifactor(3, method="uls", n_init=10).fit_covariance(HARMAN, 145)
    assert_allclose(model.uniquenesses_, REFERENCE["harman24"]["uls_uniquenesses"], atol=1e-5)


@pytest.mark.parametrize("method", ["ml", "uls", "gls"])
def test_heywood_case_is_the_bounded_optimum(method):
    sample = np.array([[1, 0.8, 0.7, 0.3], [0.8, 1, 0.4, 0.2], [0.7, 0.4, 1, 0.25], [0.3, 0.2, 0.25, 1]])
    weight = np.linalg.inv(sample) if method == "gls" else np.eye(4)

    def discrepancy(x):
        sigma = np.outer(x[:4], x[:4]) + np.diag(x[4:])
        if method == "ml":
            return np.linalg.slogdet(sigma)[1] + np.trace(np.linalg.solve(sigma, sample))
        return np.trace(np.linalg.matrix_power(weight @ (sample - sigma), 2))

    bounds = [(None, None)] * 4 + [(0.005, None)] * 4
    x = minimize(
        discrepancy, np.full(8, 0.6), bounds=bounds, method="L-BFGS-B", options={"ftol": 1e-15, "gtol": 1e-9}
    ).x
    with pytest.warns(bf.DoubtfulFitWarning, match="Heywood case.*x0"):
        model = bf.ExploratoryBifactor(0, method=method).fit_covariance(sample, 200)
    assert model.converged_
    assert_allclose(model.loadings_[:, 0] * model.scale_, np.abs(x[:4]), atol=1e-4)
    assert_allclose(model.uniquenesses_ * model.scale_**2, x[4:], atol=1e-4)


@pytest.mark.parametrize(("name", "matrix", "n_groups"), [("thurstone9", THURSTONE, 3), ("harman24", HARMAN, 4)])
def test_schmid_leiman_matches_r_and_its_published_parts(name, matrix, n_groups):
    model = bf.SchmidLeiman(n_groups).fit_covariance(matrix, 200)
    assert gap(model.loadings_, REFERENCE["schmid_leiman"][name]) < 1e-4
    first, second = model.first_order_loadings_, model.second_order_loadings_
    assert_allclose(model.loadings_, np.column_stack([first @ second, first * np.sqrt(1 - second**2)]))
    assert_allclose(correlations(first, model.first_order_correlation_), correlations(model.unrotated_loadings_))
    assert model.n_parameters_ == len(matrix) * (n_groups + 2) - n_groups * (n_groups - 1) // 2


def test_promax_matches_r():
    model = bf.SchmidLeiman(3, rotation="promax", normalize=True).fit_covariance(THURSTONE, 213)
    # R's promax normalizes rows inside its varimax step only.
    assert gap(model.first_order_loadings_, REFERENCE["more"]["promax"], 0) < 1e-4


@pytest.mark.parametrize("sign", [1, -1])
def test_two_group_factors_are_made_equal_with_the_sign_kept(sign):
    loadings = clusters(0.0, [0.8, 0.7, 0.6, 0.5] * 2, 4)[:, 1:]
    sigma = correlations(loadings, np.array([[1, 0.36 * sign], [0.36 * sign, 1]]))
    with pytest.warns(bf.DoubtfulFitWarning, match="equal in size"):
        model = bf.SchmidLeiman(2).fit_covariance(sigma, 500)
    assert_allclose(np.abs(model.second_order_loadings_), 0.6, atol=1e-4)
    assert_allclose(implied(model), sigma, atol=1e-4)


def test_second_order_heywood_case():
    phi = np.array([[1, 0.7, 0.7], [0.7, 1, 0.3], [0.7, 0.3, 1]])
    model = bf.SchmidLeiman(3).fit_covariance(correlations(clusters(0, [0.7] * 12, 4)[:, 1:], phi), 500)
    assert finding(model, "second_order_heywood").items == ("x0", "x1", "x2", "x3")
    assert np.isfinite(model.loadings_).all() and (model.uniquenesses_ > 0).all()


def test_adopting_a_solution_changes_everything_but_the_likelihood():
    X = make_bifactor(50, loadings=TABLE_6).data.to_numpy()
    model = bf.ExploratoryBifactor(4, rotation="bi-quartimin").fit_covariance(correlations(TABLE_6), 10_000)
    before = model.transform(X), model.score_samples(X), model.reliability(), str(model.summary())
    with pytest.warns(bf.DoubtfulFitWarning, match=r"adopt_solution\(0\)"):
        model.adopt_solution(1)
    assert_array_equal(model.loadings_, model.solutions_[1].loadings)
    assert model.criterion_ == model.solutions_[1].value and "collapsed_factor" in codes(model)
    assert_allclose(model.score_samples(X), before[1])
    assert_allclose(model.transform(X), X / model.scale_ @ np.linalg.solve(implied(model), model.loadings_))
    assert model.reliability()["ecv"]["general"] > before[2]["ecv"]["general"]
    with pytest.raises(ValueError, match="from 0 to 4"):
        model.adopt_solution(5)
    assert str(model.adopt_solution(0).summary()) == before[3]


def test_adopting_a_schmid_leiman_solution_moves_its_parts_and_likelihood():
    X = bf.datasets.load_holzinger_swineford().data
    model = bf.SchmidLeiman(5, rotation=Geomin(0.001), n_init=60).fit(X).adopt_solution(1)
    assert_allclose(model.first_order_loadings_ @ model.second_order_loadings_, model.loadings_[:, 0])
    assert_allclose(model.score(X) * len(X), model.log_likelihood_)


def test_collapsed_and_rare_best_solutions_warn_with_advice():
    with pytest.warns(bf.DoubtfulFitWarning, match="Factor collapse.*slid"):
        bf.ExploratoryBifactor(4, rotation="bi-quartimin", n_init=50).fit_covariance(correlations(TABLE_3), 1000)
    with pytest.warns(bf.DoubtfulFitWarning, match="Raise n_init"):
        bf.ExploratoryBifactor(4, rotation=BiGeomin(0.001), n_init=12).fit_covariance(correlations(TABLE_3), 1000)


def test_absent_general_factor_and_doublet_are_diagnosed():
    separate = bf.SchmidLeiman(3).fit_covariance(correlations(clusters(0.1, [0.7] * 12, 4)), 1000)
    assert "weak_general_factor" in codes(separate)
    truth = TABLE_2.copy()
    truth[[14, 15], 4] = 0
    assert finding(
        bf.ExploratoryBifactor(4, n_init=100).fit_covariance(correlations(truth), 5000), "small_group"
    ).items == ("x12", "x13")


def test_sound_data_raise_no_finding():
    assert not codes(bf.ExploratoryBifactor(3).fit(make_bifactor(3000).data))


def test_plain_criteria_and_targets_apply_to_the_group_factors():
    def fit(rotation):
        return (
            bf.ExploratoryBifactor(3, rotation=rotation, n_init=30)
            .fit_covariance(correlations(SURVEY.loadings), 500)
            .loadings_
        )

    assert_allclose(fit(Geomin()), fit("bi-geomin"))
    target = np.where(SURVEY.loadings == 0, 0, np.nan)
    assert_allclose(fit(Target(target)), SURVEY.loadings, atol=1e-3)
    assert_allclose(fit(Target(target[:, 1:])), SURVEY.loadings, atol=1e-3)
    with pytest.raises(ValueError, match="general factor"):
        bf.SchmidLeiman(3, rotation=BiGeomin()).fit(SURVEY.data)


@pytest.mark.parametrize(
    "model",
    [
        bf.ExploratoryBifactor(2, rotation="bi-quartimin", oblique=True, n_init=10, tol=1e-10),
        bf.ExploratoryBifactor(2, method="uls", normalize=True, n_init=10, tol=1e-10),
        bf.SchmidLeiman(3, rotation="promax", n_init=5, tol=1e-10),
        bf.ConfirmatoryBifactor([1, 1, 1, 2, 2, 2, 3, 3, 3], method="uls", tol=1e-10),
    ],
    ids=["oblique", "least squares", "promax", "confirmatory"],
)
def test_delta_method_agrees_with_differentiating_the_whole_fit(model):
    """At a population that the model fits, perturb each covariance, refit, and propagate the normal-theory variance."""
    sigma = implied(model.fit_covariance(THURSTONE, 213))
    center = model.fit_covariance(sigma, 213).loadings_
    claimed = model.standard_errors().loadings
    rows, columns = np.tril_indices(9)
    slopes = []
    for j, k in zip(rows, columns, strict=True):
        moved = sigma.copy()
        moved[j, k] = moved[k, j] = sigma[j, k] + 1e-5
        slopes.append((aligned(model.fit_covariance(moved, 213).loadings_, center) - center).ravel() / 1e-5)
    covariance = sigma[np.ix_(rows, rows)] * sigma[np.ix_(columns, columns)]
    covariance += sigma[np.ix_(rows, columns)] * sigma[np.ix_(columns, rows)]
    wanted = np.sqrt(np.einsum("ap,ab,bp->p", np.array(slopes), covariance, np.array(slopes)) / 213)
    assert_allclose(claimed.to_numpy().ravel(), wanted, atol=5e-4)


def test_standard_errors_refuse_a_rotation_changed_after_fitting():
    model = bf.ExploratoryBifactor(3, n_init=20).fit_covariance(HARMAN, 145).set_params(oblique=True)
    with pytest.raises(ValueError, match="Fit it again"):
        model.standard_errors()
