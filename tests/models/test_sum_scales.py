"""Sum scores count along the scale that the items were answered on, whichever categories were chosen."""

import itertools
import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from plain import full_grid

import bifactor_sklearn as bf

IRT = bf.GradedBifactorIRT
NAMES = [f"x{j}" for j in range(9)]
GROUPS = {"a": NAMES[:3], "b": NAMES[3:6], "c": NAMES[6:]}
WORDS = ["never", "rarely", "sometimes", "often", "always"]
FIVE = pd.CategoricalDtype([1, 2, 3, 4, 5], ordered=True)


def simulate():
    rng = np.random.default_rng(0)
    general = np.outer(rng.normal(size=600), np.tile([0.7, 0.5, 0.6], 3))
    own = rng.normal(size=(600, 3)) @ np.kron(np.eye(3), [0.4, 0.6, 0.5])
    responses = general + own + 0.6 * rng.normal(size=(600, 9))
    return pd.DataFrame(1 + np.digitize(responses, [-1.2, -0.4, 0.4, 1.2]), columns=NAMES)


X = simulate()


def changed(items, change, answers=X):
    return answers.assign(**{name: change(answers[name]) for name in items})


def no_lowest(column):
    return column.clip(lower=2)


def in_words(column):
    return pd.Categorical.from_codes(column - 1, WORDS, ordered=True)


def check(answers, sums, highest, reverse=(), doubtful=False):
    """The table must have the mean of the `sums` that were added up by hand, and give them a mean T score of 50."""
    model = IRT(item_groups=GROUPS, reverse=list(reverse)).fit(answers)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        table = model.score_table()
    assert table.index.tolist() == list(range(highest + 1)) and table.notna().all(axis=None)
    assert table["probability"] @ table.index == pytest.approx(sums.mean(), abs=0.15)
    assert table["t_score"].loc[sums].mean() == pytest.approx(50, abs=0.25)
    assert any("which categories" in str(warning.message) for warning in caught) == doubtful
    return model


LOW = changed(["x1", "x4"], no_lowest)
MIDDLE = changed(["x1", "x4"], lambda column: column.replace(3, 4))


@pytest.mark.parametrize(
    "answers",
    [X, LOW, MIDDLE, changed(NAMES[1:], no_lowest), changed(["x1", "x4"], lambda column: column.clip(upper=4))],
    ids=["whole", "lowest", "middle", "most items", "highest"],
)
def test_categories_that_nobody_chose(answers):
    check(answers, (answers - 1).sum(axis=1), 36)


@pytest.mark.parametrize(("answers", "doubtful"), [(LOW, True), (MIDDLE, False)])
def test_reversed_items(answers, doubtful):
    given = changed(["x1", "x4"], lambda column: 6 - column, answers)
    check(given, (answers - 1).sum(axis=1), 36, ["x1", "x4"], doubtful)
    check(given.astype(FIVE), (answers - 1).sum(axis=1), 36, ["x1", "x4"])


def test_other_codes_and_labels():
    sums = (LOW - 1).sum(axis=1)
    check(25 * (LOW - 1), sums, 36)
    check(LOW - 3, sums, 36)
    check(LOW.replace({4: 5, 5: 8}).astype(pd.CategoricalDtype([1, 2, 3, 5, 8, 99], ordered=True)), sums, 36)
    check(changed(NAMES, in_words, LOW), sums, 36)
    check(changed(NAMES, lambda column: in_words(column).remove_unused_categories(), LOW), sums, 36, doubtful=True)


def test_an_end_that_no_item_shows_is_declared_or_in_doubt(tmp_path):
    answers = no_lowest(X)
    check(answers, (answers - 2).sum(axis=1), 27, doubtful=True)
    model = check(answers.astype(FIVE), (answers - 1).sum(axis=1), 36)
    bf.save_model(model, tmp_path / "a.json")
    assert_allclose(bf.load_model(tmp_path / "a.json").score_table(), model.score_table())


def test_items_with_scales_of_their_own():
    c = GROUPS["c"]
    check(changed(c, lambda column: column - 1), (X - 1).sum(axis=1), 36)
    binary = changed(c, lambda column: 1 + (column > 3))
    check(changed(c, lambda column: 3 - column, binary), (binary - 1).sum(axis=1), 27, c)
    shorter = changed(c, lambda column: column.clip(upper=4))
    given = changed(c, lambda column: 5 - column, shorter)
    check(given, (shorter - 1).sum(axis=1), 33, c, doubtful=True)
    declared = given.astype(dict.fromkeys(c, pd.CategoricalDtype([1, 2, 3, 4], ordered=True)))
    check(declared, (shorter - 1).sum(axis=1), 33, c)


def test_a_calibration_equals_the_sum_over_all_patterns():
    slopes = np.array([[1, 0.8], [0.7, 0.5], [-0.9, 1.1], [1.2, 0], [-0.6, 0]])
    intercepts = [[1, 0, -1], [0.5, -0.5], [0.8, -0.9], [1.2, 0.1, -1], [0.4, -0.4]]
    categories = [[1, 2, 3, 4], [2, 3, 4], [1, 2, 4], [1, 2, 3, 4], [1, 2, 3]]
    counts_for = [[0, 1, 2, 3], [1, 2, 3], [3, 2, 0], [0, 1, 2, 3], [2, 1, 0]]
    model = IRT.from_parameters(slopes, intercepts, link="probit", categories=categories)
    patterns = np.array(list(itertools.product(*(range(len(each)) for each in categories))))
    logs, means, _ = full_grid(slopes, model.intercepts_, patterns, "probit")
    sums = np.array(list(itertools.product(*counts_for))).sum(axis=1)
    total = np.bincount(sums, np.exp(logs))

    table = model.score_table(reverse=["x2", "x4"])
    assert_allclose(table["probability"], total, atol=1e-6)
    assert_allclose(table["score"][1:], np.bincount(sums, np.exp(logs) * means[:, 0])[1:] / total[1:], atol=1e-4)
    assert table["score"][0] == table["score"][1]


def test_the_plot_of_item_fit_has_the_real_sum_of_the_other_items():
    answers = changed(["x2", "x7"], no_lowest, MIDDLE)
    ax = bf.plots.plot_item_fit(IRT(item_groups=GROUPS).fit(answers), answers, "x0")
    rest_sums = (answers[NAMES[1:]] - 1).sum(axis=1)
    # Bands of about equal size have means that average to about the overall mean.
    assert ax.lines[0].get_xdata().mean() == pytest.approx(rest_sums.mean(), abs=0.5)
    plt.close(ax.figure)


def test_observed_omega_is_that_of_the_sum_that_people_compute():
    model = IRT(item_groups=GROUPS).fit(MIDDLE)
    assert_allclose(model.reliability()["omega_observed"], model.reliability(scale="raw")["omega"])
