"""Search, comparison and bootstrap on a real cluster of worker processes."""

import dask.dataframe as dd
import joblib
import pandas as pd
import pytest
from dask.distributed import Client, LocalCluster, get_task_stream
from numpy.testing import assert_allclose
from plain import GAPPED, SURVEY, example
from sklearn.model_selection import GridSearchCV

import bifactor_sklearn as bf


@pytest.fixture(scope="module")
def client():
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(**options) as cluster, Client(cluster) as client:
        yield client


def search():
    return pd.Series(
        GridSearchCV(bf.SchmidLeiman(), {"n_group_factors": [0, 3]}, cv=2).fit(GAPPED).cv_results_["mean_test_score"]
    )


def comparison():
    return bf.compare_models({"irt": bf.GradedBifactorIRT(3), "rotation": bf.ExploratoryBifactor(3)}, GAPPED, cv=2)


def resampling():
    return bf.bootstrap(bf.ConfirmatoryBifactor(SURVEY.item_groups), GAPPED, 8).loadings


@pytest.mark.parametrize("job", [search, comparison, resampling])
def test_runs_unchanged_on_the_workers(client, job):
    with joblib.parallel_config(backend="dask"), get_task_stream(client) as stream:
        remote = job()
    assert stream.data and remote.equals(job())


def test_fit_from_accumulated_moments(client):
    functions, frame = example("dask_moments"), dd.from_pandas(GAPPED, npartitions=4)
    model = functions["fit_from_moments"](bf.ConfirmatoryBifactor(SURVEY.item_groups), frame)
    direct = bf.ConfirmatoryBifactor(SURVEY.item_groups).fit(GAPPED.dropna())
    assert_allclose(model.log_likelihood_, direct.log_likelihood_)
    assert_allclose(functions["score_partitions"](model, frame).compute(), direct.transform(GAPPED), atol=1e-6)
