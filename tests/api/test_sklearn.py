"""The estimators inside scikit-learn, and the promises that they all make."""

import copy
import pickle
import pickletools
import warnings

import numpy as np
import pandas as pd
import pytest
import sklearn
from numpy.testing import assert_allclose, assert_array_equal
from plain import GAPPED, MODELS, SURVEY, codes
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning, NotFittedError
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.utils import estimator_checks

import bifactor_sklearn as bf
from bifactor_sklearn.datasets import make_bifactor

FOUR = [bf.ExploratoryBifactor, bf.SchmidLeiman, bf.ExactBifactorALM, bf.GradedBifactorIRT]
DEFAULTS = [cls() for cls in (*FOUR, bf.ConfirmatoryBifactor, bf.ExactHierarchicalALM, bf.RegularizedBifactor)]
DEFAULTS += [bf.CorrelatedFactors(), bf.SecondOrderFactors()]
ROBUST = [bf.ConfirmatoryBifactor(method="mlr"), bf.ConfirmatoryBifactor(method="wlsmv", correlation="polychoric")]
each_model = pytest.mark.parametrize("make", MODELS.values(), ids=MODELS)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.SkipTestWarning")
@pytest.mark.parametrize("estimator", [*DEFAULTS, *ROBUST, bf.SchmidLeiman(correlation="polychoric")], ids=repr)
def test_check_estimator(estimator):
    assert {result["status"] for result in estimator_checks.check_estimator(estimator)} <= {"passed", "skipped"}


@pytest.mark.filterwarnings("ignore:X (has|does not have valid) feature names")
@pytest.mark.parametrize("estimator", DEFAULTS, ids=repr)
@pytest.mark.parametrize(
    "check",
    [
        "check_dataframe_column_names_consistency",
        "check_get_feature_names_out_error",
        "check_transformer_get_feature_names_out",
        "check_transformer_get_feature_names_out_pandas",
        "check_set_output_transform",
        "check_set_output_transform_pandas",
        "check_global_output_transform_pandas",
        "check_set_output_transform_polars",
    ],
)
def test_checks_that_check_estimator_leaves_out(estimator, check):
    assert getattr(estimator_checks, check)(type(estimator).__name__, estimator) is None


@each_model
def test_pickles_hold_public_classes_and_no_answers(make):
    model = make().fit(GAPPED)
    blob = pickle.dumps(model, protocol=2)
    named = {argument.split()[0] for op, argument, _ in pickletools.genops(blob) if op.name == "GLOBAL"}
    assert {name for name in named if name.startswith("bifactor")} <= {"bifactor_sklearn", "bifactor_sklearn.rotation"}
    assert_array_equal(pickle.loads(blob).transform(GAPPED), model.transform(GAPPED))
    larger = make().fit(pd.concat([GAPPED] * 8))
    assert len(pickle.dumps(larger, protocol=2)) < 1.3 * len(blob)


@each_model
def test_refit_forgets_and_failure_loses_nothing(make):
    model = make().set_params(n_group_factors=[0, 3]).fit(GAPPED)
    assert not hasattr(model.set_params(n_group_factors=3).fit(SURVEY.data.to_numpy()), "selection_")
    assert not hasattr(model, "feature_names_in_")
    assert_array_equal(model.loadings_, make().fit(SURVEY.data.to_numpy()).loadings_)
    before = dict(vars(model))
    with pytest.raises(ValueError, match="n_group_factors=3 is more than 5 items"):
        model.fit(GAPPED.iloc[:, :5])
    assert vars(model).keys() == before.keys() and all(vars(model)[key] is before[key] for key in before)


@each_model
def test_jobs_change_nothing_and_only_verbose_prints(make, capsys):
    X = make_bifactor(3000, items_per_group=8, n_categories=5).data
    options = {"n_init": 1000} if isinstance(make(), bf.ExploratoryBifactor) else {}
    serial = make().set_params(**options).fit(X)
    assert capsys.readouterr() == ("", "")
    parallel = make().set_params(n_jobs=2, verbose=True, **options).fit(X)
    assert capsys.readouterr().err
    assert_array_equal(parallel.loadings_, serial.loadings_)
    assert_array_equal(parallel.transform(X), serial.transform(X))


@each_model
def test_stopping_short_warns_at_the_callers_line(make):
    with pytest.warns(ConvergenceWarning, match="max_iter=2") as caught:
        model = make().set_params(max_iter=2).fit(SURVEY.data)
    assert not model.converged_ and {warning.filename for warning in caught} == {__file__}


@pytest.mark.parametrize(("cls", "most"), list(zip(FOUR, [6, 7, 6, 4], strict=True)))
def test_number_of_group_factors(cls, most):
    with pytest.raises(ValueError, match=f"largest number that they can is {most}"):
        cls([2, most + 1]).fit(SURVEY.data)
    with pytest.warns(bf.DoubtfulFitWarning, match="cannot carry"):
        assert cls().fit(SURVEY.data.iloc[:, :5]).loadings_.shape == (5, 1)
    assert cls().fit(SURVEY.data).n_group_factors_ == 3
    assert cls().fit(make_bifactor(n_group_factors=0, items_per_group=12, n_categories=4).data).n_group_factors_ == 0
    if cls is bf.ExploratoryBifactor:
        assert "single_group_factor" in codes(cls(1).fit(SURVEY.data))
    else:
        with pytest.raises(ValueError, match="Use 0, or from 2"):
            cls(1).fit(SURVEY.data)


def test_auto_counts_the_clusters_of_second_order_data():
    general = np.tile([0.5, 0.55, 0.6, 0.65], 4)
    loadings = np.column_stack([general, np.repeat(np.eye(4), 4, axis=0) * 0.7 * general[:, None]])
    X = make_bifactor(2000, loadings=loadings).data
    assert bf.ExploratoryBifactor(n_init=20).fit(X).n_group_factors_ == 4
    assert bf.ExploratoryBifactor([3, 4], n_init=20).fit(X).n_group_factors_ == 3


@pytest.mark.parametrize("estimator", DEFAULTS, ids=repr)
def test_every_parameter_is_checked_and_documented(estimator):
    for name in estimator.get_params().keys() - {"verbose"}:
        assert name in type(estimator).__doc__
        with pytest.raises(ValueError, match=name):
            clone(estimator).set_params(**{name: "nonsense"}).fit(SURVEY.data)
    for method in (
        "summary",
        "reliability",
        "fit_statistics",
        "standard_errors",
        "bic",
        "sample",
        "residual_correlations",
    ):
        with pytest.raises(NotFittedError):
            getattr(estimator, method)()


def test_weights_are_routed():
    weights = np.random.default_rng(0).integers(1, 4, 500)
    with sklearn.config_context(enable_metadata_routing=True):
        model = bf.SchmidLeiman(3, n_init=5).set_fit_request(sample_weight=True).set_score_request(sample_weight=True)
        split = [(np.arange(300), np.arange(300, 500))]
        (routed,) = cross_val_score(model, GAPPED, cv=split, params={"sample_weight": weights})
        pipeline = make_pipeline(clone(model)).fit(GAPPED[:300], sample_weight=weights[:300])
        assert pipeline.score(GAPPED[300:], sample_weight=weights[300:]) == routed
    direct = copy.deepcopy(model).fit(GAPPED[:300], sample_weight=weights[:300])
    assert_allclose(routed, np.average(direct.score_samples(GAPPED[300:]), weights=weights[300:]))


def test_one_search_over_estimators_survives_a_rare_category():
    X = SURVEY.data.copy()
    X.iloc[0, 0] = 4
    grid = {"model": [bf.SchmidLeiman(n_init=5), bf.GradedBifactorIRT()], "model__n_group_factors": [0, 3]}
    search = GridSearchCV(
        Pipeline([("model", bf.SchmidLeiman())]), grid, scoring=bf.pattern_log_likelihood, cv=2, error_score="raise"
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bf.DataWarning)
        search.fit(X * 100)
    assert search.best_params_["model__n_group_factors"] == 3 and np.ptp(search.cv_results_["mean_test_score"]) < 1


def test_pearson_samples_and_expected_answers():
    model = bf.ExactBifactorALM(3, n_init=2).fit(SURVEY.data)
    drawn = model.sample(50_000, random_state=0)
    sigma = model.loadings_ @ model.factor_correlation_ @ model.loadings_.T + np.diag(model.uniquenesses_)
    assert_allclose(drawn.corr(), sigma, atol=0.02)
    assert_allclose([drawn.mean(), drawn.std()], [model.mean_, model.scale_], atol=0.02)
    assert_allclose(model.inverse_transform(np.eye(4)), model.mean_ + model.scale_ * model.loadings_.T)
