"""Coverage of 95% intervals for the loadings and for omega hierarchical.

python benchmarks/study_intervals.py [replications] [model]
"""

import sys
from itertools import product

import numpy as np
import pandas as pd
from sklearn.base import clone
from studies import replications, run, show

import bifactor_sklearn as bf
from bifactor_sklearn.datasets import make_bifactor
from bifactor_sklearn.estimation.rotation.solutions import Arrangement

TRUTH = make_bifactor(1, n_group_factors=4, items_per_group=4)
SIGMA = TRUTH.loadings @ TRUTH.loadings.T + np.diag(TRUTH.uniquenesses)
MODELS = {
    "confirmatory": bf.ConfirmatoryBifactor(TRUTH.item_groups),
    "Schmid-Leiman": bf.SchmidLeiman(4, n_init=5),
    "bi-geomin": bf.ExploratoryBifactor(4, n_init=20),
}
RESAMPLES = 200


def replicate(name, n_samples, seed):
    """Each method is judged against what it gives for the population matrix, so its bias is not counted."""
    target = clone(MODELS[name]).fit_covariance(SIGMA, 10**6)
    X = make_bifactor(n_samples, loadings=TRUTH.loadings, random_state=seed).data
    model = clone(MODELS[name]).fit(X)
    wanted = Arrangement.matching(target.loadings_, model.loadings_).columns(target.loadings_).ravel()
    result, free = bf.bootstrap(model, X, RESAMPLES, random_state=seed), wanted != 0
    analytic = np.abs(model.loadings_.ravel() - wanted) <= 1.96 * model.standard_errors().loadings.to_numpy().ravel()
    resampled = (result.loadings["lower"] <= wanted) & (wanted <= result.loadings["upper"])
    interval, omega = result.reliability.loc[("general", "omega_hierarchical")], target.reliability().iloc[0, 1]
    row = {"loadings, delta method": analytic[free].mean(), "loadings, bootstrap": resampled[free].mean()}
    return [
        {
            "model": name,
            "N": n_samples,
            **row,
            "omega hierarchical, bootstrap": interval["lower"] <= omega <= interval["upper"],
        }
    ]


if __name__ == "__main__":
    results = pd.DataFrame(run(replicate, product(sys.argv[2:] or MODELS, [1000], range(replications(100)))))
    show("Coverage of 95% intervals", results.groupby(["model", "N"], sort=False).mean().map("{:.1%}".format))
