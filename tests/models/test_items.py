"""The graded model's tables for items, pairs, people and sums, against enumeration and planted faults."""

import itertools
from collections import defaultdict

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from plain import codes, finding, full_grid
from scipy.stats import norm

import bifactor_sklearn as bf
from bifactor_sklearn.datasets import make_bifactor
from bifactor_sklearn.estimation.graded.item_fit import pearson_statistic
from bifactor_sklearn.estimation.graded.summed_scores import SumDistribution

IRT = bf.GradedBifactorIRT
SLOPES = np.array([[1, 0.8, 0], [0.7, -0.5, 0], [-0.9, 1.1, 0], [1.2, 0, 0.6], [0.5, 0, 1], [0.9, 0, 0]])
INTERCEPTS = [[1, -0.5], [0.3], [0.8, -0.9], [1.2, 0.1, -1], [-0.4], [0.5, -0.5]]
SMALL = IRT.from_parameters(SLOPES, INTERCEPTS, link="probit")
PATTERNS = np.array(list(itertools.product(*SMALL.categories_)), dtype=int)
SURVEY = make_bifactor(2000, n_group_factors=3, items_per_group=6, n_categories=4, random_state=1)
X, GROUPS = SURVEY.data, SURVEY.item_groups


@pytest.fixture(scope="module")
def model():
    return IRT(item_groups=GROUPS).fit(X)


@pytest.fixture(scope="module")
def enumerated():
    logs, means, stds = full_grid(SLOPES, SMALL.intercepts_, PATTERNS, "probit")
    return np.exp(logs), means[:, 0], stds[:, 0]


@pytest.mark.parametrize("reverse", [False, "auto"])
def test_the_score_table_equals_a_sum_over_all_patterns(reverse, enumerated):
    chances, means, stds = enumerated
    sums = PATTERNS.sum(axis=1) + (2 - 2 * PATTERNS[:, 2] if reverse else 0)
    table, total = SMALL.score_table(reverse=reverse), np.bincount(sums, chances)
    mean = np.bincount(sums, chances * means) / total
    assert list(table.index) == list(range(12)) and len(table.attrs["reversed"]) == bool(reverse)
    assert_allclose(table["probability"], total, atol=1e-6)
    assert_allclose(table["score"], mean, atol=1e-4)
    assert_allclose(table["std"] ** 2, np.bincount(sums, chances * (stds**2 + means**2)) / total - mean**2, atol=1e-3)
    assert_allclose(table["t_score"], 50 + 10 * table["score"])


def test_each_answer_with_each_sum_of_the_rest(enumerated):
    tables = dict(SumDistribution(SMALL._fit.model.items(), np.ones(6, dtype=bool), 1).joint_with_rest_scores())
    assert sorted(tables) == list(range(6))
    for item, table in tables.items():
        wanted = np.zeros(table.shape)
        np.add.at(wanted, (PATTERNS[:, item], PATTERNS.sum(axis=1) - PATTERNS[:, item]), enumerated[0])
        assert_allclose(table, wanted, atol=1e-6)


def test_s_x2_equals_its_definition_where_no_cell_is_sparse():
    rng = np.random.default_rng(0)
    chances = rng.dirichlet(np.full(15, 30.0)).reshape(3, 5)
    counts, by_total = rng.multinomial(5000, chances.ravel()).reshape(3, 5), defaultdict(list)
    for (answer, rest), count in np.ndenumerate(counts):
        by_total[answer + rest].append((count, chances[answer, rest]))
    statistic = 0.0
    for cells in by_total.values():
        seen, due = np.array(cells).T
        due *= seen.sum() / due.sum()
        statistic += np.sum((seen - due) ** 2 / due)
    # The lowest and highest sums allow one answer only, and join their neighbours.
    found, cells = pearson_statistic(counts, chances)
    assert cells == 1 + 2 + 2 + 2 + 1 and found == pytest.approx(statistic, rel=0.25)
    assert pearson_statistic(5000 * chances, chances)[0] == pytest.approx(0, abs=1e-9)


def test_a_true_model_passes_all_three(model):
    items, pairs, people = model.item_fit(X), model.local_dependence(X), model.person_fit(X)
    assert items["p_adjusted"].min() > 0.05 and 0.85 < items["chi2"].sum() / items["df"].sum() < 1.15
    deviates = pairs.to_numpy()[np.triu_indices(18, 1)]
    assert 0.85 < deviates.std() < 1.15 and pairs.equals(pairs.T) and "local_dependence" not in codes(model)
    assert 0.035 < (people["p_value"] < 0.05).mean() < 0.065 and abs(people["z"].std() - 1) < 0.07


def test_an_item_that_turns_back_misfits_and_the_figure_shows_it():
    total = X.drop(columns=X.columns[4]).sum(axis=1)
    bent = X.copy()
    bent.loc[total > total.quantile(0.9), X.columns[4]] = X.iloc[:, 4].min()
    fitted = IRT(item_groups=GROUPS).fit(bent)
    table = fitted.item_fit(bent)
    assert table["rmsea"].idxmax() == X.columns[4] and table["p_adjusted"].iloc[4] < 1e-6
    assert bf.plots.plot_item_fit(fitted, bent, X.columns[4]).lines


def test_a_pair_that_shares_its_wording_is_marked_and_reported():
    echo = X.copy()
    echo.iloc[::4, 7] = X.iloc[::4, 0]
    echo = echo.mask(np.random.default_rng(0).random(X.shape) < 0.1)
    fitted = IRT(item_groups=GROUPS).fit(echo)
    pairs = fitted.local_dependence(echo).stack()
    assert set(pairs.idxmax()) == {X.columns[0], X.columns[7]} and pairs.max() > 5
    assert X.columns[7] in finding(fitted, "local_dependence").message and "Local dependence" in str(fitted.summary())


def test_random_answers_are_caught_and_each_row_stands_alone(model):
    rng = np.random.default_rng(0)
    careless = pd.DataFrame(rng.choice(np.unique(X), (200, 18)), range(500, 700), X.columns).astype(float)
    careless.iloc[0, 2:], careless.iloc[1, ::2] = np.nan, np.nan
    table = model.person_fit(careless)
    assert table.index.equals(careless.index) and (table["p_value"] < 0.05).mean() > 0.7
    assert table["n_answered"].tolist()[:3] == [2, 9, 18] and np.isnan(table["z"].iloc[0])
    assert_allclose(norm.cdf(table["z"][1:]), table["p_value"][1:], atol=1e-3)
    assert_allclose(model.person_fit(careless[1:4]), table[1:4], atol=1e-6)


def test_reversing_items_changes_no_test(model):
    turned = X.copy()
    turned.iloc[:, [1, 8, 9]] = X.to_numpy().max() + X.to_numpy().min() - X.iloc[:, [1, 8, 9]]
    other, signs = IRT(item_groups=GROUPS).fit(turned), np.where(np.isin(np.arange(18), [1, 8, 9]), -1, 1)
    assert_allclose(other.item_fit(turned)["chi2"], model.item_fit(X)["chi2"], rtol=0.02)
    assert_allclose(other.local_dependence(turned) * np.outer(signs, signs), model.local_dependence(X), atol=0.01)
    assert_allclose(other.score_table()["score"], model.score_table()["score"], atol=0.005)


def test_weights_count_as_repeated_rows(model):
    weights = np.random.default_rng(0).integers(0, 3, 600)
    for table in (model.item_fit, model.local_dependence):
        assert_allclose(
            table(X[:600], weights), table(X[:600].loc[X.index[:600].repeat(weights)]), rtol=1e-4, atol=1e-4
        )


def test_item_fit_says_what_it_leaves_out(model):
    rng = np.random.default_rng(0)
    gapped = X.mask(rng.random(X.shape) < 0.03)
    with pytest.warns(bf.BifactorWarning, match=f"leaves out {gapped.isna().any(axis=1).sum()} of 2,000"):
        assert set(model.item_fit(gapped)["n"]) == {len(gapped.dropna())}
    booklets = X.astype(float)
    booklets.iloc[::2, :4], booklets.iloc[1::2, -4:] = np.nan, np.nan
    assert model.item_fit(booklets)["n"].tolist() == [1000] * 4 + [2000] * 10 + [1000] * 4
    with pytest.raises(ValueError, match="needs 50 who answered the same items"):
        model.item_fit(X.mask(rng.random(X.shape) < 0.4))
