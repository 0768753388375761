"""Codes for no answer in outside variables, weights, populations and clusters."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from plain import finding
from sklearn.base import clone

import bifactor_sklearn as bf
from bifactor_sklearn.data.answers.answers import read_answers
from bifactor_sklearn.data.answers.label_codes import codes_among_labels
from bifactor_sklearn.data.answers.outside_codes import codes_among_values
from bifactor_sklearn.datasets import make_bifactor

N = 600
TRUTH = make_bifactor(N, items_per_group=4)
X = TRUTH.data
MODEL = bf.CorrelatedFactors(TRUTH.item_groups)
IS_CODED = np.arange(N) % 25 == 0
VARIABLES = {
    "age": lambda rng: rng.integers(18, 81, N),
    "old age": lambda rng: rng.normal(80, 7, N).round().clip(60, 99),
    "students": lambda rng: np.r_[rng.integers(18, 26, N - 2), 41, 66],
    "income": lambda rng: rng.lognormal(9, 1, N).round(),
    "round income": lambda rng: rng.lognormal(10, 1, N).round(-3),
    "count": lambda rng: rng.negative_binomial(0.4, 0.05, N),
    "short count": lambda rng: np.r_[rng.poisson(0.8, N - 3), 4, 5, 9],
    "rating": lambda rng: rng.integers(1, 6, N),
    "seven points": lambda rng: rng.integers(1, 8, N),
    "binary": lambda rng: rng.integers(0, 2, N),
    "bipolar": lambda rng: rng.choice([-3, -2, -1, 1, 2, 3], N),
    "bands": lambda rng: rng.choice([0, 1, 2, 4, 8], N),
    "grades": lambda rng: rng.choice([3, 6, 9], N),
    "days": lambda rng: rng.choice([0, 1, 2, 3, 7], N),
    "percentile": lambda rng: rng.integers(1, 103, N).clip(1, 99),
    "change": lambda rng: rng.normal(0, 3, N).round(),
    "z": lambda rng: rng.normal(size=N),
    "iq": lambda rng: rng.normal(100, 15, N).round(),
}


@pytest.mark.parametrize("name", VARIABLES)
def test_real_values_are_no_codes(name):
    for seed in range(20):
        assert codes_among_values(VARIABLES[name](np.random.default_rng(seed)).astype(float)) == []


@pytest.mark.parametrize(
    ("name", "planted"),
    [
        *[("age", [code]) for code in (-99, -9, -1, 99, 999, 9999)],
        *[("income", [code]) for code in (-99, -9, 9999, 99999, 9999999)],
        ("age", [-99, 998, 999]),
        ("round income", [-9, 99999]),
        ("count", [-1]),
        ("count", [999]),
        ("rating", [7, 9]),
        ("rating", [-2, -1]),
        ("rating", [77, 88, 99]),
        ("seven points", [9]),
        ("binary", [9]),
        ("bipolar", [-9]),
        ("z", [-9, 99.9]),
        ("iq", [-99]),
    ],
)
def test_planted_codes_are_found(name, planted):
    values = VARIABLES[name](np.random.default_rng(0)).astype(float)
    values[IS_CODED] = np.resize(planted, IS_CODED.sum())
    assert codes_among_values(values) == planted


@pytest.mark.parametrize(("name", "code"), [("age", 999), ("income", -99), ("rating", 9)])
def test_one_row_with_a_code_is_enough(name, code):
    assert codes_among_values(np.r_[VARIABLES[name](np.random.default_rng(0)), float(code)]) == [code]


def test_the_warning_gives_the_correlation_without_the_code():
    model = clone(MODEL).fit(X)
    age = pd.Series(45 + 8 * TRUTH.factor_scores[:, 0] + np.random.default_rng(0).normal(0, 8, N), name="age")
    with pytest.warns(bf.DataWarning, match="'age' of external holds -99 in 24 row.*NaN") as said:
        spoiled = bf.external_correlations(model, X, age.mask(IS_CODED, -99))["correlation"]
    right = bf.external_correlations(model, X, age.mask(IS_CODED))["correlation"]
    worst = (spoiled - right).abs().idxmax()
    assert f"{worst[1]} is {spoiled[worst]:.2f}, against {right[worst]:.2f}" in str(said[0].message)


@pytest.mark.parametrize("label", ["-99", "Refused"])
def test_an_ordered_outside_variable_with_a_label_for_no_answer(label):
    scale = ["low", "middle", "high", label]
    with pytest.warns(bf.DataWarning, match=label):
        bf.external_correlations(
            clone(MODEL).fit(X), X, pd.Series(pd.Categorical(scale * (N // 4), scale, ordered=True))
        )


@pytest.mark.parametrize(
    ("real", "unanswered"),
    [
        ([1, 2], [-99, -1, 9]),
        ([0.0, 1.0], [-9.0, 98.0, 99.0]),
        ([1], [-99]),
        ([-1, 1], [-9]),
        ([2019, 2020], [9999]),
        ([101, 5000], [999]),
        (["1", "2"], ["9"]),
        (["f", "m"], ["-99", "999", "Prefer not to say", "nan", " ", "NA", "Don't know", "?"]),
        (["yes", "no", "Undecided", "None", "Other"], []),
        (["EU", "AS", "NA", "DK"], []),
        (["+", "-"], []),
        ([3, 6, 9], []),
        ([7, 8, 9], []),
        ([-1, 0, 1, 2], []),
        ([95, 97, 99], []),
        ([False, True], []),
        (list(range(-10, -4)), []),
        (list(range(1, 1200)), []),
    ],
)
def test_labels_for_no_answer(real, unanswered):
    assert codes_among_labels(real + unanswered) == unanswered


@pytest.mark.parametrize("labels", [[-99, 1, 2], ["Don't know", "female", "male"]])
def test_a_code_is_reported_and_is_not_the_reference(labels):
    data = X.assign(sex=labels * (N // 3))
    model = bf.MultiGroupBifactor(MODEL, "sex").fit(data)
    assert f"'sex' holds {labels[0]!r} for 200" in finding(model, "missing_code").message
    assert (model.factor_means_.loc[labels[1]] == 0).all()
    chosen = bf.MultiGroupBifactor(MODEL, "sex", reference=labels[0]).fit(data)
    assert (chosen.factor_means_.loc[labels[0]] == 0).all()


@pytest.mark.parametrize("analysis", [bf.measurement_invariance, bf.differential_functioning])
def test_the_analyses_of_populations_report_a_code(analysis):
    with pytest.warns(bf.DataWarning, match="'sex' holds 9"):
        analysis(MODEL, X.assign(sex=[1, 2, 9] * (N // 3)), "sex")
    with pytest.raises(ValueError, match=r"too few.*-9 in column 'sex' seems to stand for no answer"):
        analysis(MODEL, X.assign(sex=[-9, -9] + [1, 2] * (N // 2 - 1)), "sex")


@pytest.mark.parametrize("code", [99, 999, 9999])
def test_a_code_among_the_weights(code):
    rng = np.random.default_rng(0)
    for weights in (np.ones(N), rng.integers(1, 4, N), rng.lognormal(0, 0.4, N)):
        coded = np.where(IS_CODED, code, weights)
        (only,) = read_answers(X, coded).findings
        assert f"holds {code} in 24 row" in only.message
        assert f"{24 * code / coded.sum():.0%}" in only.message


def test_a_code_among_the_weights_is_reported_once_for_all_populations():
    model = bf.MultiGroupBifactor(MODEL, "sex").fit(X.assign(sex=[1, 2] * (N // 2)), sample_weight=1 + 998 * IS_CODED)
    assert "sample_weight holds 999" in finding(model, "missing_code").message


def test_real_weights_are_no_codes():
    for weights in (np.where(IS_CODED, 9, 1), np.r_[99, 40, 22, 9, np.ones(N - 4)]):
        assert not read_answers(X, weights).findings


SCHOOLS = np.arange(N) % 12
RIVALS = {"one": bf.ConfirmatoryBifactor(), "three": MODEL}


def test_clusters_may_have_any_labels():
    wanted = bf.compare_models(RIVALS, X, cv=2, groups=SCHOOLS)[["heldout", "heldout_se"]]
    words = [f"school {k:02}" for k in SCHOOLS]
    for groups in (words, pd.Series(words, dtype="category"), SCHOOLS / 2, SCHOOLS - 5, SCHOOLS + 10**15):
        assert_allclose(bf.compare_models(RIVALS, X, cv=2, groups=groups)[wanted.columns], wanted)
    mixed = [k or "annex" for k in SCHOOLS.tolist()]
    assert bf.compare_models(RIVALS, X, cv=2, groups=mixed)["heldout_se"].max() > 0


def test_faults_in_the_clusters_are_named():
    with pytest.warns(bf.DataWarning, match="groups holds -99 in 24 rows"):
        bf.compare_models(RIVALS, X, cv=2, groups=np.where(IS_CODED, -99, SCHOOLS))
    with pytest.raises(ValueError, match="missing for row 1"):
        bf.compare_models(RIVALS, X, groups=["a", np.nan] * (N // 2))
    with pytest.raises(ValueError, match="599 labels"):
        bf.compare_models(RIVALS, X, groups=SCHOOLS[1:])
