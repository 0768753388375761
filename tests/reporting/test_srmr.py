"""The customary SRMR, for every kind of fit."""

import numpy as np
import pandas as pd
import pytest
from plain import DATA

import bifactor_sklearn as bf

X = pd.read_csv(DATA / "bfi25.csv").iloc[:, :10].dropna()
GROUPS = [name[0] for name in X]
HALVES = X.assign(half=np.where(np.arange(len(X)) < 800, "a", "b"))
WLSMV = {"method": "wlsmv", "correlation": "polychoric"}


def over_the_triangle(residuals):
    return np.sqrt(np.sum(np.tril(residuals, -1) ** 2) / 55)


# fitMeasures(cfa(...), "srmr") in lavaan 0.6.14, with ordered = TRUE for WLSMV and group.equal for the levels.
@pytest.mark.parametrize(
    ("options", "level", "wanted"),
    [
        ({}, None, 0.046023),
        ({"method": "mlr"}, None, 0.046023),
        ({}, "configural", 0.043693),
        ({}, "scalar", 0.045059),
        (WLSMV, None, 0.050617),
        (WLSMV, "configural", 0.052116),
        (WLSMV, "scalar", 0.052412),
        (WLSMV, "strict", 0.052684),
    ],
)
def test_it_is_the_srmr_that_lavaan_prints(options, level, wanted):
    model = bf.CorrelatedFactors(GROUPS, **options)
    model = model.fit(X) if level is None else bf.MultiGroupBifactor(model, "half", invariance=level).fit(HALVES)
    assert model.fit_statistics()["srmr_bentler"] == pytest.approx(wanted, abs=2e-6)


@pytest.mark.parametrize(
    "model",
    [
        bf.GradedBifactorIRT(0),
        bf.SchmidLeiman(2, correlation="polychoric"),
        bf.RegularizedBifactor(2, correlation="polychoric"),
    ],
    ids=repr,
)
def test_it_counts_the_diagonal_of_ordinal_fits(model):
    statistics = model.fit(X).fit_statistics()
    assert statistics["srmr_bentler"] == pytest.approx(over_the_triangle(model.residual_correlations()))
    assert statistics["srmr"] == pytest.approx(statistics["srmr_bentler"] * np.sqrt(55 / 45))


def test_graded_populations_are_averaged_by_size():
    model = bf.MultiGroupBifactor(bf.GradedBifactorIRT(0), "half").fit(HALVES)
    each = [over_the_triangle(model.residual_correlations().loc[half]) for half in "ab"]
    assert model.fit_statistics()["srmr_bentler"] == pytest.approx(np.average(each, weights=[800, len(X) - 800]))


def test_a_graded_fit_with_no_complete_rows_has_it_too():
    booklets = X.mask(np.equal.outer(np.arange(len(X)) % 5, np.arange(10) % 5))
    model = bf.GradedBifactorIRT(0).fit(booklets)
    assert np.isnan(model.fit_statistics()["chi2"])
    assert model.fit_statistics()["srmr_bentler"] == pytest.approx(over_the_triangle(model.residual_correlations()))


def test_the_summary_shows_it_only_where_it_differs():
    assert "Bentler" not in str(bf.CorrelatedFactors(GROUPS).fit(X).summary())
    summary = bf.CorrelatedFactors(GROUPS, **WLSMV).fit(X).summary()
    assert "SRMR 0.056, Bentler's SRMR 0.051" in str(summary)
    assert "Bentler" in summary.to_html()
