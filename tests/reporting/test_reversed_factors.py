"""A factor that runs against its own items is marked wherever it is shown, and keeps its sign and its plain name."""

import pickle
import warnings
from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import openpyxl
import pandas as pd
import pytest
from plain import codes, finding

import bifactor_sklearn as bf

NAMES = [f"x{j}" for j in range(12)]
GROUPS = {"joy": NAMES[:4], "calm": NAMES[4:8], "isolation": NAMES[8:]}
REVERSE = GROUPS["isolation"]
MARKED = "isolation (reversed)"


def simulate(n, seed, more_isolated=0.0):
    rng = np.random.default_rng(seed)
    general = np.outer(rng.normal(size=n), np.tile([0.7, 0.4, 0.6, 0.5], 3))
    own = rng.normal(size=(n, 3)) @ np.kron(np.eye(3), [0.35, 0.65, 0.45, 0.6])
    answers = pd.DataFrame(general + own + 0.6 * rng.normal(size=(n, 12)), columns=NAMES)
    answers[REVERSE] = more_isolated - answers[REVERSE]
    return answers.apply(np.digitize, bins=[-1, 0, 1])


X = simulate(700, 0)
BOTH = pd.concat([X.assign(g="A"), simulate(700, 1, 0.4).assign(g="isolation")], ignore_index=True)


def texts(ax):
    found = [" ".join(text.get_text().split()) for text in ax.figure.findobj(plt.Text)]
    plt.close(ax.figure)
    return found


@pytest.mark.parametrize(
    "estimator",
    [
        bf.ConfirmatoryBifactor(GROUPS),
        bf.CorrelatedFactors(GROUPS),
        bf.CorrelatedFactors(GROUPS, cross_loadings=True),
        bf.SecondOrderFactors(GROUPS),
        bf.GradedBifactorIRT(item_groups=GROUPS),
        bf.RegularizedBifactor(item_groups=GROUPS),
    ],
    ids=lambda estimator: type(estimator).__name__,
)
def test_a_named_factor_is_marked_and_keeps_its_sign(estimator):
    with pytest.warns(bf.DataWarning, match="opposite of its name"):
        model = estimator.set_params(reverse=REVERSE).fit(X)
    assert np.corrcoef(model.transform(X)[:, -1], X[REVERSE].sum(axis=1))[0, 1] < -0.5
    assert finding(model, "reversed_factor").items == tuple(REVERSE)
    assert model.factor_names_[-1] == model.reliability().index[-1] == "isolation"
    assert model.reliability().attrs["reversed_factors"] == ["isolation"]
    assert MARKED in texts(bf.plots.plot_loadings(model))
    assert "Lonely (reversed)" in texts(bf.plots.plot_path_diagram(model, labels={"isolation": "Lonely"}))


@pytest.mark.parametrize("cls", [bf.ExploratoryBifactor, bf.SchmidLeiman, bf.ExactBifactorALM])
def test_a_numbered_factor_is_marked_once_it_has_a_name(cls):
    model = cls(3, reverse=REVERSE).fit(X)
    numbered = model.factor_names_[model.item_groups_[-1]]
    assert "reversed_factor" not in codes(model) and "(reversed)" not in str(model.summary())
    assert f"High scores on {numbered} go with low answers" in model.reliability().attrs["note"]
    assert MARKED in texts(bf.plots.plot_loadings(model, labels={numbered: "isolation"}))

    with pytest.warns(bf.DataWarning, match="isolation"):
        model.rename_factors({numbered: "isolation"})
    assert any(MARKED in text for text in texts(bf.plots.plot_solutions(model)))
    model.rename_factors({"isolation": "lonely"})
    assert "isolation" not in finding(model, "reversed_factor").message
    model.factor_names_ = ["general", "group_1", "group_2", "group_3"]
    assert "reversed_factor" not in codes(model)


@pytest.mark.parametrize(("n_reversed", "is_marked"), [(0, False), (1, False), (2, False), (3, True)])
def test_only_a_mostly_reversed_factor_is_marked(n_reversed, is_marked):
    answers = X.assign(**{name: 3 - X[name] for name in REVERSE[n_reversed:]})
    model = bf.ConfirmatoryBifactor(GROUPS, reverse=REVERSE[:n_reversed]).fit(answers)
    assert ("reversed_factor" in codes(model)) == (MARKED in str(model.summary())) == is_marked


def test_a_factor_that_points_the_way_of_its_items_or_of_the_whole_key_is_not_marked():
    assert "(reversed)" not in str(bf.CorrelatedFactors(GROUPS).fit(X).summary(reverse=REVERSE))
    model = bf.ConfirmatoryBifactor(reverse=NAMES[:8]).fit(X).rename_factors({"general": "distress"})
    assert "reversed_factor" not in codes(model)
    model = bf.CorrelatedFactors(GROUPS, reverse=REVERSE).fit(X)
    model.loadings_ = model.loadings_ * [1, 1, -1]
    assert "(reversed)" not in str(model.summary())


@pytest.mark.parametrize("cls", [bf.CorrelatedFactors, bf.SecondOrderFactors])
def test_every_table_of_several_populations_is_marked(cls, tmp_path):
    model = bf.MultiGroupBifactor(cls(GROUPS, reverse=REVERSE), "g").fit(BOTH)
    assert model.factor_means_.loc["isolation", "isolation"] < 0
    assert MARKED in model.factor_means_.attrs["note"]
    assert [each.code for each in model.diagnostics_].count("reversed_factor") == 1

    summary = model.summary(errors=model.standard_errors(BOTH))
    summary.to_excel(tmp_path / "a.xlsx")
    sheets = {sheet.title: list(sheet.values) for sheet in openpyxl.load_workbook(tmp_path / "a.xlsx")}
    for title in set(sheets) - {"Populations", "Fit", "Notes"}:
        assert any(MARKED in row for row in sheets[title]), title
    assert f"{MARKED} SE" in sheets["Factor means"][0]
    assert sheets["Factor means"][2][0] == "isolation"  # the population of that name
    for written in (str(summary), summary.to_html(), summary.to_latex(), str(model.summary(population="isolation"))):
        assert written.count("(reversed)") >= len(sheets) - 3


def test_a_model_that_was_stored_without_the_finding_gets_it():
    model = bf.CorrelatedFactors(GROUPS, reverse=REVERSE).fit(X)
    model._fit = replace(model._fit, findings=[])
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert codes(pickle.loads(pickle.dumps(model))) == {"reversed_factor"}


def test_the_analyses_say_so_too():
    model = bf.CorrelatedFactors(GROUPS, reverse=REVERSE).fit(X)
    outside = (X[REVERSE].sum(axis=1) + np.random.default_rng(2).normal(0, 5, len(X))).rename("alone")
    with pytest.warns(bf.DataWarning, match="opposite"):
        relations = bf.external_correlations(model, X, outside)
    assert relations.loc[("alone", "isolation"), "correlation"] < 0 and MARKED in relations.attrs["note"]
    with pytest.warns(bf.DataWarning, match="opposite"):
        bias = bf.differential_functioning(model, BOTH, "g")
    assert MARKED in bias.attrs["note"]
    assert f"isolation: {MARKED}" in texts(bf.plots.plot_differential_functioning(bias))


def test_an_abbreviated_heading_keeps_its_mark():
    names = [f"{letter}_satisfaction" for letter in "abcdefg"]
    loadings = np.column_stack([np.full(21, 0.8), np.kron(np.eye(7), np.full((3, 1), 0.6))])
    model = bf.GradedBifactorIRT.from_parameters(loadings, np.zeros((21, 1)), link="probit")
    summary = model.rename_factors(dict(zip(model.factor_names_[1:], names, strict=True))).summary()
    summary.reliability.attrs["reversed_factors"] = names[:1]
    assert "(rev.) = a\\_satisfaction (reversed)" in summary.to_latex()
