"""Times one job in Python, for peers.py: python python_jobs.py (ours | mirt) JOB.json"""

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
    if job["kind"] == "robust":
        model = confirmatory(job).fit(X)
        return [model.fit_statistics()["chi2"], *model.standard_errors().loadings["general"]], 1
    model = confirmatory(job).fit(X)
    if job["errors"] != "none":
        model.standard_errors(X)
    return model.log_likelihood_, 1


def python_mirt(job, X):
    return peer.bfactor(X.to_numpy(), np.array(job["groups"]) - 1, compute_standard_errors=False).log_likelihood, 1


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    job = json.loads(Path(sys.argv[2]).read_text())
    if sys.argv[1] == "mirt" and not find_spec("mirt"):
        report(missing=True)
    else:
        peer, work = (__import__("mirt"), python_mirt) if sys.argv[1] == "mirt" else (bf, ours)
        X = pd.read_csv(job["path"])
        seconds, (answer, units) = timed(lambda: work(job, X))
        report(seconds=seconds / units, answer=np.asarray(answer).tolist(), version=peer.__version__)
