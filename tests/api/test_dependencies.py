"""What scikit-learn, joblib and threadpoolctl really do with the package, and what it refuses for size."""

import datetime
import enum
import itertools
import os
import subprocess
import sys
from decimal import Decimal
from fractions import Fraction

import joblib
import numpy as np
import pandas as pd
import polars as pl
import pytest
import sklearn
from numpy.testing import assert_allclose, assert_array_equal
from plain import MODELS, SURVEY
from sklearn.base import clone
from sklearn.frozen import FrozenEstimator
from sklearn.model_selection import GridSearchCV, GroupKFold, cross_validate
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import bifactor_sklearn as bf
from bifactor_sklearn.datasets import make_bifactor

X, GROUPS, CFA = SURVEY.data, SURVEY.item_groups, bf.ConfirmatoryBifactor
WEIGHTS, SPLIT = np.where(X.sum(axis=1) > 20, 9, 1), [(np.arange(400), np.arange(400, 500))]
Answer = enum.Enum("Answer", "low middle high top")


@pytest.mark.parametrize("routed", [False, True])
@pytest.mark.parametrize("scoring", [bf.pattern_log_likelihood, {"score": bf.pattern_log_likelihood}])
def test_the_pattern_scorer_gets_its_weights(routed, scoring):
    fitted = CFA(GROUPS).fit(X[:400], sample_weight=WEIGHTS[:400])
    wanted = bf.pattern_log_likelihood(fitted, X[400:], sample_weight=WEIGHTS[400:])
    if not routed and sklearn.__version__.startswith("1.6"):  # which passes weights to no scorer
        wanted = bf.pattern_log_likelihood(fitted, X[400:])
    with sklearn.config_context(enable_metadata_routing=routed):
        model = CFA(GROUPS).set_fit_request(sample_weight=True) if routed else CFA(GROUPS)
        search = GridSearchCV(model, {"oblique": [False]}, cv=SPLIT, scoring=scoring, refit=False)
        assert_allclose(search.fit(X, sample_weight=WEIGHTS).cv_results_["mean_test_score"], wanted)
        if routed:
            found = cross_validate(model, X, cv=SPLIT, scoring=scoring, params={"sample_weight": WEIGHTS})
            assert_allclose(found["test_score"], wanted)


def test_frozen_estimators(tmp_path):
    model, small = CFA(GROUPS).fit(X), CFA().fit(X)
    frozen, piped = FrozenEstimator(model), make_pipeline(StandardScaler(), CFA(GROUPS)).fit(X)
    for each in (frozen, FrozenEstimator(piped), make_pipeline(frozen)):
        assert_allclose(bf.pattern_log_likelihood(each, X[:50]), bf.pattern_log_likelihood(model, X[:50]), atol=1e-3)
    assert bf.likelihood_ratio_test(FrozenEstimator(small), frozen).equals(bf.likelihood_ratio_test(small, model))
    assert bf.bootstrap(frozen, X, 2).n_failed == 0
    bf.save_model(frozen, tmp_path / "model.json")
    earlier = CFA(GROUPS).fit(make_bifactor(500, loadings=SURVEY.loadings, n_categories=4).data)
    scaled = make_pipeline(FrozenEstimator(StandardScaler().fit(X)), CFA(GROUPS))
    models = {"plain": CFA(GROUPS), "scaled": scaled, "leaks": frozen, "earlier": FrozenEstimator(earlier)}
    table = bf.compare_models(models, X, cv=2)
    assert_allclose(table["heldout"][["scaled", "earlier"]], [table["heldout"]["plain"], earlier.score(X)])
    assert "no row is held out" in table["error"]["leaks"] and "frozen" in table["findings"]["earlier"]


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize("backend", ["multiprocessing", "threading"])
def test_every_backend_gives_the_serial_result(backend):
    def work(n_jobs):
        rotated = bf.ExploratoryBifactor(3, n_jobs=n_jobs).fit(X).loadings_
        exact = bf.ExactBifactorALM(3, n_init=40, refine=False, n_jobs=n_jobs).fit(X).loadings_
        heldout = bf.compare_models({"a": CFA()}, X, cv=2, n_jobs=n_jobs)["heldout"]
        return rotated, exact, heldout, bf.bootstrap(CFA(GROUPS), X, 4, n_jobs=n_jobs).loading_samples

    with joblib.parallel_config(backend=backend):
        parallel = work(2)
    for found, wanted in zip(parallel, work(None), strict=True):
        assert_array_equal(found, wanted)


def test_overlapping_fits_leave_the_thread_limits_as_they_were_and_in_the_users_hands():
    script = """
import threading
from concurrent.futures import ThreadPoolExecutor
from threadpoolctl import threadpool_info, threadpool_limits
from bifactor_sklearn.core.workers import one_blas_thread

def count():
    return max(each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas")

def limited():
    with threadpool_limits(1, "blas"):
        return count()

def second():
    with one_blas_thread():
        entered.set()
        left.wait()

setter = threading.Thread(target=lambda: threadpool_limits(2, "blas"))
setter.start(); setter.join()
before, entered, left, other = count(), threading.Event(), threading.Event(), threading.Thread(target=second)
with one_blas_thread():
    inside = count()
    other.start(); entered.wait()
left.set(); other.join()
print(inside, count() == before, ThreadPoolExecutor(1).submit(limited).result())
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True).split() == ["1", "True", "1"]


def test_the_error_of_a_comparison_allows_for_clusters():
    models, copies = {"one": CFA(), "three": CFA(GROUPS)}, np.repeat(np.arange(500), 4)
    folds = list(GroupKFold(3).split(X, groups=np.arange(500)))
    repeated = [tuple(np.flatnonzero(np.isin(copies, part)) for part in fold) for fold in folds]
    wanted = bf.compare_models(models, X, cv=folds)["heldout_se"]
    assert_allclose(bf.compare_models(models, X.iloc[copies], cv=repeated, groups=copies)["heldout_se"], wanted, 1e-4)
    with pytest.raises(ValueError, match="groups has X's rows in another order"):
        bf.compare_models(models, X, groups=pd.Series(np.arange(500) // 5)[::-1])
    assert list(bf.compare_models({("a", 1): CFA(), ("b",): CFA(GROUPS)}, X, cv=2).index) == [("b",), ("a", 1)]


@pytest.mark.parametrize(
    "make",
    [
        lambda: CFA({"a": {"item_1", "item_2", "item_3"}, ("b", 2): dict.fromkeys(X.columns[4:8]).keys()}),
        lambda: CFA(pl.Series(GROUPS), tol=Fraction(1, 10**6)),
        lambda: CFA(iter(GROUPS), tol=np.longdouble(1e-6)),
        lambda: CFA([datetime.date(2020, 1, int(k)) for k in GROUPS]),
        lambda: bf.SchmidLeiman({0, 3}, n_init=5),
    ],
)
def test_whatever_parameters_fit_accepts_can_be_saved(make, tmp_path):
    bf.save_model(model := make().fit(X), tmp_path / "model.json")
    loaded = bf.load_model(tmp_path / "model.json")
    assert_allclose(clone(loaded).fit(X).loadings_, model.loadings_, atol=1e-6)
    assert clone(loaded).fit(X).factor_names_ == model.factor_names_


@pytest.mark.parametrize(
    "labels",
    [list(Answer), [Decimal(k) for k in "4321"], pd.date_range("2020", periods=4), [b"d", b"c", b"b", b"a"]],
    ids=["enum", "decimal", "dates", "bytes"],
)
def test_whatever_labels_fit_accepts_can_be_saved(labels, tmp_path):
    answers = X.assign(item_1=pd.Categorical.from_codes(X["item_1"], labels, ordered=True))
    bf.save_model(model := bf.GradedBifactorIRT(0).fit(answers), tmp_path / "model.json")
    assert_array_equal(bf.load_model(tmp_path / "model.json").transform(answers), model.transform(answers))


@pytest.mark.parametrize("make", MODELS.values(), ids=MODELS)
def test_weights_and_repeated_rows_agree_in_samples_too_large_to_merge(make):
    weights = np.random.default_rng(0).integers(1, 4, 500)
    repeated = make().fit(X.iloc[np.repeat(np.arange(500), weights)])
    assert_allclose(make().fit(X, sample_weight=weights).loadings_, repeated.loadings_, atol=1e-3)


@pytest.mark.parametrize(
    ("call", "name"),
    [
        (lambda: bf.ExploratoryBifactor(3, n_init=10**9).fit(X), "n_init"),
        (lambda: bf.ExactHierarchicalALM(itertools.repeat(0)).fit(X), "parents"),
        (lambda: CFA(n_init=10**30).fit(X), "n_init"),
        (lambda: CFA(range(10**12)).fit(X), "item_groups"),
        (lambda: CFA({"a": range(10**12)}).fit(X), "item_groups"),
        (lambda: CFA(n_jobs=10**9).fit(X), "n_jobs"),
        (lambda: bf.SchmidLeiman(range(10**30)).fit(X), "n_group_factors"),
        (lambda: bf.SchmidLeiman(range(-(10**12), 3)).fit(X), "n_group_factors"),
        (lambda: bf.GradedBifactorIRT(n_quadrature=10**5).fit(X), "n_quadrature"),
        (lambda: bf.GradedBifactorIRT.from_parameters([1], [0], link="logit", categories=range(10**12)), "categories"),
        (lambda: bf.rotation.rotate(SURVEY.loadings, bf.rotation.Geomin(), n_init=10**9), "n_init"),
        (lambda: bf.bootstrap(CFA(), X, 10**9), "n_resamples"),
        (lambda: bf.parallel_analysis(X, n_draws=10**9), "n_draws"),
        (lambda: bf.compare_models({"a": CFA()}, X, cv=10**9, sample_weight=WEIGHTS), "cv"),
        (lambda: CFA().fit(X).sample(10**12), "n_samples"),
        (lambda: make_bifactor(10**12), "n_samples"),
        (lambda: make_bifactor(items_per_group=10**9), "items_per_group"),
    ],
)
def test_absurd_sizes_are_refused_with_the_limit(call, name):
    with pytest.raises(ValueError, match=f"{name}.* limit is \\d"):
        call()


def test_a_huge_model_file_is_refused_unread(tmp_path):
    (tmp_path / "huge.json").touch()
    os.truncate(tmp_path / "huge.json", 2**30 + 1)
    with pytest.raises(ValueError, match="limit for a model file is 1,073,741,824"):
        bf.load_model(tmp_path / "huge.json")
