"""Times one job in Python, for peers.py: python python_jobs.py (ours | mirt | fast_mlsirm) JOB.json"""

import json
import sys
import warnings
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd
from measuring import report, timed

import bifactor_sklearn as bf
from bifactor_sklearn.rotation import BiGeomin, BiQuartimin, rotate

CRITERIA = {"bi-quartimin": BiQuartimin(), "bi-geomin": BiGeomin()}


def confirmatory(job):
    method = job.get("method", "ml")
    correlation = "polychoric" if method == "wlsmv" else "pearson"
    return bf.ConfirmatoryBifactor(job["groups"], method=method, correlation=correlation)


def ours(job, X):
    """The answer, and the number of units (converged starts) that the time is shared among."""
    if job["kind"] == "rotation":
        result = rotate(X, CRITERIA[job["criterion"]], job["oblique"], 1000)
        return result.loadings, sum(solution.count for solution in result.solutions)
    if job["kind"] == "exact":
        return bf.ExactBifactorALM(job["n_groups"]).fit(X).fit_statistics()["chi2"], 1
    if job["kind"] == "graded":
        return bf.GradedBifactorIRT(item_groups=job["groups"], link="logit").fit(X).log_likelihood_, 1
    if job["kind"] == "polychoric":
        return bf.polychoric_correlation(X), 1
    if job["kind"] == "invariance":
        return bf.measurement_invariance(confirmatory(job), X, "population")["chi2"], 1
    if job["kind"] == "populations":
        graded = bf.GradedBifactorIRT(item_groups=job["groups"], link="logit")
        return bf.MultiGroupBifactor(graded, "population").fit(X).log_likelihood_, 1
    if job["kind"] == "robust":
        model = confirmatory(job).fit(X)
        return [model.fit_statistics()["chi2"], *model.standard_errors().loadings["general"]], 1
    model = confirmatory(job).fit(X)
    if job["errors"] != "none":
        model.standard_errors(X)
    return model.log_likelihood_, 1


def python_mirt(job, X):
    return peer.bfactor(X.to_numpy(), np.array(job["groups"]) - 1, compute_standard_errors=False).log_likelihood, 1


def fast_mlsirm(job, X):
    """It has no defaults. On these nodes it is near its fastest, and falls a little short of the maximum."""
    items, groups = X.drop(columns="population", errors="ignore"), np.array(job["groups"])
    codes = (items - items.min().min()).to_numpy()
    shape = np.where(groups > 0, groups - 1, -1), int(np.nanmax(codes)) + 1, int(groups.max())
    options = {"q_general": 21, "q_specific": 15, "max_iter": 2000, "tol": 1e-6, "n_starts": 1, "seed": 0}
    if job["kind"] == "graded":
        return peer.fit_bifactor_grm(codes, *shape, **options).loglik_trace[-1], 1
    populations = pd.factorize(X["population"], sort=True)[0]
    fit = peer.fit_bifactor_grm_multigroup(codes, populations, *shape, estimate_specific_vars=True, **options)
    return fit.loglik_trace[-1], 1


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    job = json.loads(Path(sys.argv[2]).read_text())
    if sys.argv[1] != "ours" and not find_spec(sys.argv[1]):
        report(missing=True)
    else:
        peer = bf if sys.argv[1] == "ours" else __import__(sys.argv[1])
        work = {"ours": ours, "mirt": python_mirt, "fast_mlsirm": fast_mlsirm}[sys.argv[1]]
        X = pd.read_csv(job["path"])
        seconds, (answer, units) = timed(lambda: work(job, X))
        report(seconds=seconds / units, answer=np.asarray(answer).tolist(), version=peer.__version__)
