"""The worked examples of Jennrich and Bentler (2011, 2012) and of Mansolf and Reise (2016).

Mansolf and Reise do not say so, but their printed loadings are those of Kaiser normalization.
"""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from plain import aligned, clusters, codes, correlations, gap

import bifactor_sklearn as bf
from bifactor_sklearn.datasets import load_harman24
from bifactor_sklearn.rotation import Bifactor, BiGeomin, BiQuartimin, CrawfordFerguson, rotate


def table(text, n_columns):
    return np.array(text.split(), dtype=float).reshape(-1, n_columns)


def principal_axes(loadings):
    return loadings @ np.linalg.svd(loadings)[2].T


GENERAL_1 = np.array([0.50, 0.42, 0.44, 0.47, 0.55, 0.60, 0.56, 0.50, 0.46, 0.57, 0.58, 0.54, 0.58, 0.52, 0.43, 0.47])
TABLE_1 = clusters(GENERAL_1, GENERAL_1 * np.repeat([0.65, 0.85, 1.5, 1.0], 4) ** 0.5, 4)
TABLE_2 = clusters(
    *table(
        """.48 .51 .67 .34 .44 .40 .32 .45 .55 .33 .52 .35 .32 .66 .68 .32
           .40 .35 .62 .55 .45 .48 .70 .54 .43 .33 .51 .69 .65 .51 .39 .56""",
        16,
    ),
    4,
)
TABLE_6 = clusters(0.5, table(".44 .36 .44 .31 .37 .43 .65 .33 .30 .49 .32 .52 .54 .50 .31 .68", 16)[0], 4)
TABLE_3 = TABLE_6.copy()
TABLE_3[0, 2], TABLE_3[4, 3], TABLE_3[4, 4], TABLE_3[8:10, 2] = 0.5, 0.4, 0.3, 0.3


def test_six_by_three_example_and_the_failure_of_varimax():
    truth = clusters([1, 2, 1, 2, 1, 2], np.ones(6), 3)
    assert gap(rotate(principal_axes(truth), BiQuartimin(), tol=1e-10).loadings, truth) < 10**-7.42

    class NegativeVarimax(bf.rotation.Criterion):
        def __call__(self, loadings):
            centered = loadings**2 - (loadings**2).mean(axis=-2, keepdims=True)
            return -(centered**2).sum(axis=(-2, -1)), -4 * loadings * centered

    printed = table("1.28 .53 .29  1.81 1.31 -.04  1.28 .53 .29  .67 2.13 .08  .14 1.35 .40  .67 2.13 .08", 3)
    found = rotate(principal_axes(truth), Bifactor(NegativeVarimax())).solutions
    assert min(gap(solution.loadings, printed, fixed=0) for solution in found) < 0.011


def test_oblique_ideal_example_has_no_continuum():
    initial = table("1 1 .25  2 1 .25  1 1 .25  2 .25 1  1 .25 1  2 .25 1", 3)
    result = rotate(initial, BiQuartimin(), oblique=True)
    exact = [solution for solution in result.solutions if solution.value < 1e-9]
    # Theorem 2's continuum shrinks to one point for each way of grouping the items.
    assert len({tuple(solution.item_groups == solution.item_groups[0]) for solution in exact}) == len(exact) <= 3
    wanted = clusters([1, 2, 1, 2, 1, 2], np.full(6, np.hypot(1, 0.25)), 3)
    best = min(exact, key=lambda solution: gap(solution.loadings, wanted))
    assert gap(best.loadings, wanted) < 1e-4
    assert_allclose(best.factor_correlation, [[1, 0, 0], [0, 1, 0.47], [0, 0.47, 1]], atol=0.005)


def test_twenty_four_tests():
    printed = table(
        """.68 -.06 -.28 -.14
        .41 -.02 -.21 -.08  .46 0 -.37 -.10  .51 .07 -.24 -.14  .54 .59 .07 -.02  .51 .64 -.05 .08
        .51 .67 .03 -.09  .59 .39 0 -.09  .51 .69 -.07 .08  .49 -.02 .72 0  .56 0 .32 .17  .57 -.20 .43 -.15
        .67 -.05 .14 -.21  .36 .12 .02 .44  .37 .03 -.03 .41  .54 -.08 -.22 .32  .44 .03 .12 .43  .57 -.15 .06 .24
        .44 .02 -.03 .21  .58 .22 -.15 .09  .63 -.04 .10 -.03  .57 .20 -.15 .09  .68 .16 -.12 -.03  .61 .18 .29 .09""",
        4,
    )
    matrix = load_harman24().correlation
    model = bf.ExploratoryBifactor(3, rotation="bi-quartimin", salience=0.3).fit_covariance(matrix, 145)
    # GPArotation, which we match to four places, is also 0.0145 from the printed table.
    assert gap(model.loadings_, printed) < 0.015
    assert ((model.item_groups_ > 0) == (np.abs(printed[:, 1:]).max(axis=1) >= 0.3)).all()
    confirmed = bf.ConfirmatoryBifactor(model.item_groups_).fit_covariance(matrix, 145)
    general = ".64 .41 .48 .51 .57 .55 .54 .62 .56 .44 .53 .49 .62 .37 .35 .52 .43 .54 .47 .61 .63 .62 .71 .63"
    assert_allclose(confirmed.loadings_[:, 0], table(general, 24)[0], atol=0.011)


def test_schmid_leiman_fails_where_rotation_succeeds():
    truth = clusters(0.7, [0.5, 0, -0.5] * 3, 3)
    assert gap(rotate(principal_axes(truth), BiQuartimin(), tol=1e-10).loadings, truth) < 1e-7
    model = bf.SchmidLeiman(3).fit_covariance(correlations(truth), 1000)
    assert gap(model.loadings_, truth) > 0.25
    assert np.linalg.matrix_rank(model.loadings_, 1e-8) == 3


def test_table_1_schmid_leiman_is_exact_under_proportionality():
    model = bf.SchmidLeiman(4).fit_covariance(correlations(TABLE_1), 1000)
    assert gap(model.loadings_, TABLE_1) < 1e-4
    assert_allclose(np.sort(model.second_order_loadings_), [0.63, 0.71, 0.74, 0.78], atol=0.006)
    assert_allclose(
        np.sort(model.first_order_correlation_[np.triu_indices(4, 1)]), [0.45, 0.46, 0.49, 0.52, 0.55, 0.57], atol=0.006
    )
    assert not codes(model)


def test_table_2_schmid_leiman_is_biased_without_it():
    printed = table(
        """.46 .43 .02 .02 .02  .47 .40 .03 .04 .04  .65 .65 .01 .02 .02  .38 .49 -.03 -.05 -.04
        .41 .03 .47 .03 .02  .39 .01 .49 .01 .01  .36 -.05 .65 -.05 -.04  .44 .01 .55 .01 .01
        .50 .05 .03 .05 .47  .32 .01 .01 .01 .34  .50 .02 .02 .02 .54  .40 -.06 -.04 -.05 .62
        .35 -.04 -.03 .59 -.03  .59 .07 .05 .59 .06  .58 .11 .07 .49 .09  .34 -.02 -.02 .53 -.02""",
        5,
    )
    assert (
        gap(bf.SchmidLeiman(4, normalize=True).fit_covariance(correlations(TABLE_2), 1000).loadings_, printed) < 0.011
    )


@pytest.mark.parametrize(
    ("kappa", "rmse", "omega", "first_row"),
    [
        (0.0, 0.053, 0.702, [0.59, 0.32, 0.42, -0.04, -0.04]),
        ("parsimax", 0.058, 0.627, [0.57, 0.35, 0.42, -0.02, -0.03]),
        (1.0, 0.065, 0.587, [0.55, 0.37, 0.43, -0.01, -0.04]),
    ],
)
def test_table_3_schmid_leiman_with_cross_loadings(kappa, rmse, omega, first_row):
    model = bf.SchmidLeiman(4, rotation=CrawfordFerguson(kappa), normalize=True).fit_covariance(
        correlations(TABLE_3), 1000
    )
    loadings = aligned(model.loadings_, TABLE_3)
    assert_allclose(loadings[0], first_row, atol=0.011)
    assert_allclose(np.sqrt(np.mean((loadings - TABLE_3) ** 2)), rmse, atol=0.002)
    assert_allclose(model.reliability()["omega_hierarchical"]["general"], omega, atol=0.004)


def test_table_4_rotation_is_warned_off_second_order_data():
    with pytest.warns(bf.DoubtfulFitWarning, match="really second-order"):
        model = bf.ExploratoryBifactor(4, n_init=100).fit_covariance(correlations(TABLE_1), 1000)
    assert "vanishing_factor" in codes(model)


def test_table_6_local_minima_of_bi_quartimin():
    best, second, *rest = rotate(principal_axes(TABLE_6), BiQuartimin()).solutions
    assert gap(best.loadings, TABLE_6) < 1e-4 and not best.collapsed and len(rest) == 3
    assert second.collapsed
    second = rotate(principal_axes(TABLE_6), BiQuartimin(), normalize=True).solutions[1]
    assert_allclose(second.value / 4, 0.022, atol=0.001)  # on GPArotation's scale
    general = table(".49 .49 .49 .48 .48 .49 .51 .48 .57 .65 .58 .66 .49 .49 .48 .50", 16)[0]
    assert_allclose(second.loadings[:, 0], general, atol=0.011)


def test_table_7_one_minimum_of_bi_quartimin_and_collapsed_ones_of_bi_geomin():
    (only,) = rotate(principal_axes(TABLE_2), BiQuartimin()).solutions
    assert only.count == 1000 and gap(only.loadings, TABLE_2) < 1e-4
    best, *others = rotate(principal_axes(TABLE_2), BiGeomin(0.001)).solutions
    assert gap(best.loadings, TABLE_2) < 0.01 and not best.collapsed
    assert any(other.collapsed for other in others)


def test_table_8_cross_loadings():
    (only,) = rotate(principal_axes(TABLE_3), BiQuartimin(), normalize=True).solutions
    general = table(".72 .47 .48 .46 .72 .62 .72 .57 .63 .67 .48 .53 .47 .47 .45 .49", 16)[0]
    assert only.collapsed
    assert_allclose(only.loadings[:, 0], general, atol=0.011)
    assert gap(rotate(principal_axes(TABLE_3), BiGeomin(0.01)).loadings, TABLE_3) > 0.1
    sharp = rotate(principal_axes(TABLE_3), BiGeomin(0.001))
    assert gap(sharp.loadings, TABLE_3) < 0.05 and 30 < sharp.count < 150


@pytest.mark.parametrize("truth", [TABLE_2, TABLE_3], ids=["table 2", "table 3"])
def test_iterated_target_removes_the_bias(truth):
    model = bf.ExploratoryBifactor(4, rotation="slid", n_init=50).fit_covariance(correlations(truth), 1000)
    assert gap(model.loadings_, truth) < 0.005
    assert (np.abs(model.loadings_[model.target_ == 0]) < 0.005).all()
