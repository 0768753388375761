import sys

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose
from plain import SURVEY
from sklearn.model_selection import GridSearchCV

import bifactor_sklearn as bf
from bifactor_sklearn import plots

NAME = r"_$\broken{$"
X = SURVEY.data.rename(columns={"item_1": NAME})


@pytest.fixture
def ax():
    figure, axes = plt.subplots()
    yield axes
    figure.canvas.draw()  # typesetting the item's name would fail here
    plt.close("all")


@pytest.fixture(scope="module")
def exact():
    return bf.ExactBifactorALM([0, 3], n_init=2).fit(X)


def test_heatmap_shows_the_loadings_by_group(ax, exact):
    assert plots.plot_loadings(exact, ax=ax) is ax
    names = [label.get_text() for label in ax.get_yticklabels()]
    assert_allclose(ax.images[0].get_array().filled(0), exact.loadings_[[exact.item_names_.index(n) for n in names]])


def test_path_diagram_and_solutions(ax, exact):
    texts = [text.get_text() for text in plots.plot_path_diagram(exact, ax=ax).texts]
    assert {NAME, "general", "group_3", *(f"{value:.2f}" for value in exact.loadings_[:, 0])} <= set(texts)
    assert plots.plot_solutions(exact, n_solutions=3).images[0].get_array().shape == (12, 14)


def test_selection_comparison_and_scree(ax, exact):
    assert_allclose(plots.plot_selection(exact).lines[0].get_ydata(), exact.selection_["bic"])
    search = GridSearchCV(bf.SchmidLeiman(n_init=2), {"n_group_factors": [0, 3]}, cv=2).fit(X)
    assert_allclose(
        np.array(plots.plot_selection(search).lines[0].get_ydata(), float), search.cv_results_["mean_test_score"]
    )
    table = bf.compare_models({NAME: bf.SchmidLeiman(0), "b": bf.SchmidLeiman(3), "c": bf.SchmidLeiman(9)}, X, cv=2)
    assert [label.get_text() for label in plots.plot_comparison(table, ax=ax).get_yticklabels()] == [
        "b",
        NAME,
        "c (failed)",
    ]
    analysis = bf.parallel_analysis(X)
    assert_allclose(plots.plot_scree(analysis).lines[0].get_ydata(), analysis.eigenvalues["observed"])
    with pytest.raises(ValueError, match="sequence"):
        plots.plot_selection(search.best_estimator_)


def test_item_curves(ax, exact):
    model = bf.GradedBifactorIRT(item_groups=SURVEY.item_groups).fit(X)
    assert_allclose(
        np.sum([line.get_ydata() for line in plots.plot_category_curves(model, NAME, ax=ax).lines], axis=0), 1
    )
    (line,) = plots.plot_information(model).lines
    assert_allclose(line.get_ydata(), model.test_information(line.get_xdata()))
    assert [text.get_text() for text in plots.plot_information(model, [0, "item_2"], ax=ax).get_legend().texts] == [
        NAME,
        "item_2",
    ]
    with pytest.raises(TypeError, match="GradedBifactorIRT"):
        plots.plot_information(exact)


def test_missing_extras_are_explained_or_done_without(exact, monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    monkeypatch.setitem(sys.modules, "tqdm.auto", None)
    with pytest.raises(ImportError, match="pip install matplotlib"):
        plots.plot_loadings(exact)
    bf.bootstrap(bf.ConfirmatoryBifactor(), X, 3, verbose=True)
    assert "resamples: 3/3" in capsys.readouterr().err


def test_long_names_stay_inside_every_figure(exact):
    labels = {
        name: f"I often feel that things are beyond my control at work and at home {j}" for j, name in enumerate(X)
    }
    graded = bf.GradedBifactorIRT(item_groups=SURVEY.item_groups).fit(X)
    both = X.assign(country=np.resize(["The Netherlands", "Trinidad and Tobago"], len(X)))
    bias = bf.differential_functioning(bf.ConfirmatoryBifactor(SURVEY.item_groups), both, "country")
    for ax in [
        *(plot(exact, labels=labels) for plot in (plots.plot_loadings, plots.plot_path_diagram, plots.plot_solutions)),
        plots.plot_information(graded, list(X), labels=labels),
        plots.plot_item_fit(graded, X, NAME, labels=labels),
        plots.plot_differential_functioning(bias, labels=labels),
    ]:
        ax.figure.canvas.draw()
        drawn, (width, height) = ax.figure.get_tightbbox(), ax.figure.get_size_inches()
        assert min(drawn.x0, drawn.y0, width - drawn.x1, height - drawn.y1) > -0.01
    plt.close("all")
