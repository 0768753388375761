"""All the exploratory methods against the truth, the regularized estimate's intervals, and held-out likelihood.

python benchmarks/study_exploratory.py [replications] [accuracy | intervals | heldout]

GSLiD is run too if R has the package bifactor.
"""

import shutil
import subprocess
import sys
import tempfile
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from studies import aligned, replications, run, show

import bifactor_sklearn as bf
from bifactor_sklearn import datasets
from bifactor_sklearn.estimation.rotation.solutions import Arrangement

# Name: (proportional, kind, N).
DESIGNS = {
    f"{kind}{', proportional' if proportional else ''}, N = {n:,}": (proportional, kind, n)
    for kind, proportional, n in [
        *product(["clean", "cross-loadings"], [False, True], [300, 2000]),
        *product(["minor loadings", "ungrouped items", "weak groups", "correlated groups"], [False], [300, 2000]),
        ("Qiao et al.", False, 500),
        ("binary, cross-loadings", False, 1000),
        ("30% gaps, cross-loadings", False, 1000),
    ]
}
GSLID = """
R <- as.matrix(read.csv(commandArgs(TRUE)[1], header = FALSE)); G <- as.integer(commandArgs(TRUE)[2])
fit <- bifactor::bifactor(R, n_generals = 1, n_groups = G, method = "GSLiD", estimator = "ml", projection = "orth",
                          random_starts = 5, cores = 1, verbose = FALSE)
write.table(fit$bifactor$lambda, commandArgs(TRUE)[1], row.names = FALSE, col.names = FALSE)
"""


def population(proportional, kind, rng):
    """Loadings and factor correlations: four groups of five, or the 30 items in five groups of Qiao, Chen and Ying."""
    if kind == "Qiao et al.":
        loadings, phi = np.zeros((30, 6)), np.eye(6)
        loadings[:, 0] = rng.uniform(0.2, 1, 30)
        loadings[np.arange(30), 1 + np.arange(30) % 5] = rng.choice([-1, 1], 30) * rng.uniform(0.2, 1, 30)
        root = np.eye(5) + np.tril(rng.uniform(-0.5, 0.5, (5, 5)), -1)
        root /= np.linalg.norm(root, axis=1, keepdims=True)
        phi[1:, 1:] = root @ root.T
        return loadings / np.sqrt(1 + (loadings**2).sum(axis=1, keepdims=True)), phi
    loadings, phi, group = np.zeros((20, 5)), np.eye(5), np.arange(20) // 5
    weak = kind == "weak groups"
    loadings[:, 0] = general = rng.uniform(0.55, 0.8, 20) if weak else rng.uniform(0.35, 0.65, 20)
    own = rng.uniform(0.15, 0.4, 20) if weak else rng.uniform(0.3, 0.65, 20)
    loadings[np.arange(20), 1 + group] = general * rng.uniform(0.7, 1, 4)[group] if proportional else own
    if kind.endswith("cross-loadings"):
        loadings[np.arange(0, 20, 5), [2, 3, 4, 1]] = 0.3
    if kind == "minor loadings":
        loadings[:, 1:] += (loadings[:, 1:] == 0) * rng.uniform(-0.1, 0.1, (20, 4))
    if kind == "ungrouped items":
        loadings[::5, 1:] = 0
    if kind == "correlated groups":
        phi[1, 2] = phi[2, 1] = phi[3, 4] = phi[4, 3] = 0.4
    return loadings, phi


def simulate(design, seed):
    proportional, kind, n = DESIGNS[design]
    rng = np.random.default_rng([seed, list(DESIGNS).index(design), 7])
    loadings, phi = population(proportional, kind, rng)
    X = datasets.make_bifactor(n, loadings=loadings @ np.linalg.cholesky(phi), random_state=rng).data
    if kind.startswith("binary"):
        return rng.uniform(-1, 1, 20) < X, loadings, phi, {"correlation": "polychoric"}
    return X.mask(rng.random(X.shape) < 0.3) if "gaps" in kind else X, loadings, phi, {}


def omega(loadings, phi):
    return bf.bifactor_indices(loadings, phi, reverse=False)["omega_hierarchical"].iloc[0]


def methods(n_groups, **options):
    return {
        "regularized": bf.RegularizedBifactor(n_groups, **options),
        "Schmid-Leiman": bf.SchmidLeiman(n_groups, n_init=20, **options),
        "bi-geomin": bf.ExploratoryBifactor(n_groups, n_init=100, **options),
        "bi-quartimin": bf.ExploratoryBifactor(n_groups, rotation="bi-quartimin", n_init=100, **options),
        "SLiD": bf.ExploratoryBifactor(n_groups, rotation="slid", n_init=20, **options),
        "exact": bf.ExactBifactorALM(n_groups, oblique=False, allow_ungrouped=True, n_init=2, **options),
        "exact, correlated": bf.ExactBifactorALM(n_groups, n_init=2, **options),
    }


def has_gslid():
    probe = ["Rscript", "-e", "library(bifactor)"]
    return bool(shutil.which("Rscript")) and subprocess.run(probe, capture_output=True).returncode == 0


def gslid(correlation, n_groups):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "matrix.csv")
        np.savetxt(path, correlation, delimiter=",")
        done = subprocess.run(["Rscript", "-e", GSLID.replace("\n", "\n "), path, str(n_groups)], capture_output=True)
        return None if done.returncode else np.loadtxt(path)


def accuracy(design, seed, with_gslid):
    X, loadings, phi, options = simulate(design, seed)
    n_groups, found = loadings.shape[1] - 1, {}
    for name, model in methods(n_groups, **options).items():
        found[name] = model.fit(X).loadings_, model.factor_correlation_
    if with_gslid and (rotated := gslid(model.sample_correlation_, n_groups)) is not None:
        found["GSLiD"] = rotated / np.maximum(np.linalg.norm(rotated, axis=1, keepdims=True), 1), None
    return [
        {
            "design": design,
            "method": name,
            "loadings": np.sqrt(np.mean((aligned(estimate, loadings) - loadings) ** 2)),
            "omega": abs(omega(estimate, correlation) - omega(loadings, phi)),
        }
        for name, (estimate, correlation) in found.items()
    ]


def intervals(design, seed):
    X, loadings, phi, options = simulate(design, seed)
    model = bf.RegularizedBifactor(loadings.shape[1] - 1, reverse=[], **options).fit(X)
    wanted = Arrangement.matching(loadings, model.loadings_).columns(loadings)
    inside = np.abs(model.loadings_ - wanted) <= 1.96 * model.standard_errors().loadings.to_numpy()
    (lower, upper), p_value = model.omega_interval_, model.summary().fit["p_value"]
    row = {"salient loadings": inside[np.abs(wanted) >= 0.2].mean(), "omega": lower <= omega(loadings, phi) <= upper}
    doubted = any(found.kind in ("fit", "convergence") for found in model.diagnostics_)
    return [{"design": design, **row, "rejected": np.nan if np.isnan(p_value) else p_value < 0.05, "warned": doubted}]


REAL = {
    "conspiracist beliefs": (datasets.load_conspiracist_beliefs, 4),
    "Holzinger and Swineford": (datasets.load_holzinger_swineford, 4),
    "ICAR": (datasets.load_icar, 4),
}


def heldout(name, seed):
    load, n_groups = REAL[name]
    X = load().data.dropna().sample(frac=1, random_state=seed)
    models = {method: model for method, model in methods(n_groups).items() if method not in ("bi-quartimin", "SLiD")}
    scores = {method: model.fit(X[:200]).score(X[200:]) for method, model in models.items()}
    return [{"data": name, **{method: score - scores["regularized"] for method, score in scores.items()}}]


if __name__ == "__main__":
    seeds, parts = range(replications(12)), sys.argv[2:] or ["accuracy", "intervals", "heldout"]
    if "accuracy" in parts:
        results = pd.DataFrame(run(accuracy, product(DESIGNS, seeds, [has_gslid()])))
        for column, title in (("loadings", "Root mean square error of the loadings"), ("omega", "Mean error of omega")):
            show(title, results.pivot_table(column, "design", "method", sort=False).map("{:.3f}".format))
    if "intervals" in parts:
        results = pd.DataFrame(run(intervals, product(DESIGNS, seeds))).set_index("design").astype(float)
        table = results.groupby("design", sort=False).mean()
        table.loc["all"] = results.mean()
        show("Coverage of 95% intervals, and the test at 5%", table.map("{:.0%}".format, na_action="ignore").fillna(""))
    if "heldout" in parts:
        table = pd.DataFrame(run(heldout, product(REAL, seeds))).groupby("data", sort=False).mean()
        show(
            "Held-out log-likelihood per row, less the regularized",
            table.drop(columns="regularized").map("{:.3f}".format),
        )
