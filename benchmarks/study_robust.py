"""The size of the robust tests and the coverage of their errors, on skewed items.

python benchmarks/study_robust.py [replications]

Three groups of four items follow a second-order model, so that it and the larger models are all true. The items are
either cut into four categories with half the answers in the lowest, or continuous with skewed factors and errors that
share a heavy-tailed scale. The categories are true to WLSMV's model; as numbers they are only nearly true to a linear
one, whose target is taken from four million rows.
"""

from itertools import product

import numpy as np
import pandas as pd
from sklearn.base import clone
from studies import replications, run, show

import bifactor_sklearn as bf

GROUPS, N = list("aaaabbbbcccc"), 1000
FIRST = np.repeat(np.eye(3), 4, axis=0) * np.tile([0.8, 0.75, 0.7, 0.6], 3)[:, None]
SECOND = np.array([0.8, 0.7, 0.75])
LOADINGS = FIRST @ np.column_stack([SECOND, np.diag(np.sqrt(1 - SECOND**2))])
DESIGNS = [("categories", "wlsmv"), ("categories", "mlr"), ("continuous", "mlr"), ("continuous", "ml")]
NAMES = ["second order", "correlated factors", "bifactor", "esem"]


def draw(items, n_samples, gaps, seed):
    rng = np.random.default_rng(seed)
    weights = np.hstack([LOADINGS, np.diag(np.sqrt(1 - (LOADINGS**2).sum(axis=1)))])
    if items == "categories":
        values = np.digitize(rng.standard_normal((n_samples, 16)) @ weights.T, [0.0, 0.7, 1.4]).astype(float)
    else:
        values = (rng.gamma(4, size=(n_samples, 16)) - 4) / 2 @ weights.T * np.sqrt(rng.gamma(4, size=(n_samples, 1)))
    return np.where(rng.random(values.shape) < gaps, np.nan, values)


def models(method):
    rivals = bf.rival_models(GROUPS, method=method, correlation="polychoric" if method == "wlsmv" else "pearson")
    return {name: rivals[name] for name in NAMES}


def targets(items, method):
    matrix = LOADINGS @ LOADINGS.T + np.diag(1 - (LOADINGS**2).sum(axis=1))
    if (items, method) == ("categories", "mlr"):
        matrix = np.corrcoef(draw(items, 4 * 10**6, 0, 10**6).T)
    return {name: model.fit_covariance(matrix, 10**6).loadings_ for name, model in models("ml").items()}


def replicate(items, method, gaps, wanted, seed):
    X, row = draw(items, N, gaps, seed), {"items": items, "method": method, "gaps": f"{gaps:.0%}"}
    fits = {name: clone(model).fit(X) for name, model in models(method).items()}
    for name, fit in fits.items():
        errors = fit.standard_errors(X).loadings.to_numpy()
        row[f"size: {name}"] = fit.fit_statistics()["p_value"] < 0.05
        row[f"coverage: {name}"] = np.mean((np.abs(fit.loadings_ - wanted[name]) < 1.96 * errors)[errors != 0])
    for small, large in [("second order", "bifactor"), ("correlated factors", "esem")]:
        row[f"size: {small} in {large}"] = bf.likelihood_ratio_test(fits[small], fits[large])["p_value"] < 0.05
    indices = fits["correlated factors"].modification_indices(X)
    return [row | {"size: modification indices": np.mean(indices["chi2"] > 3.8415)}]


if __name__ == "__main__":
    wanted = {design: targets(*design) for design in DESIGNS}
    settings = product(DESIGNS, [0.0, 0.05], range(replications(1000)))
    results = pd.DataFrame(run(replicate, [(*design, gaps, wanted[design], seed) for design, gaps, seed in settings]))
    means = results.groupby(["items", "method", "gaps"], sort=False).mean().map("{:.1%}".format)
    for kind, title in [("size", "Rejections of a true model at 5%"), ("coverage", "Coverage of 95% intervals")]:
        show(title, means.filter(like=kind).rename(columns=lambda name: name.split(": ")[1]))
