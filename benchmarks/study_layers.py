"""Wording factors, pairs and domains: omega against the truth, false claims of a crossing factor, and learned trees.

python benchmarks/study_layers.py [replications] [omega | false | trees]
"""

import sys
from itertools import product

import numpy as np
import pandas as pd
import study_exploratory
from studies import replications, run, show

import bifactor_sklearn as bf
from bifactor_sklearn import datasets

N_SAMPLES = 1000
DESIGNS = [
    "wording",
    "half worded",
    "two methods",
    "pairs",
    "domains",
    "uneven groups, wording",
    "binary, half worded",
    "binary with a key, half worded",
    "acquiescence",
    "two groups, half worded",
    "two domains",
    "no general factor, half worded",
]
TREES = ["uneven tree", "uneven tree, polychoric", "uneven tree, 20% gaps", "domains", "two domains", "flat"]


def blocks(sizes, rng, low=0.3, high=0.5):
    """Loadings of consecutive sets of items, each on a factor of its own."""
    return np.repeat(np.eye(len(sizes)), sizes, axis=0) * rng.uniform(low, high, (sum(sizes), 1))


def population(design, rng):
    """Loadings on uncorrelated factors, with every item keyed in the general factor's direction."""
    if design.endswith("domains"):
        n_domains = 2 if design == "two domains" else 3
        domains, groups = blocks([12] * n_domains, rng, high=0.45), blocks([4] * 3 * n_domains, rng, high=0.45)
        return np.column_stack([rng.uniform(0.4, 0.55, len(groups)), domains, groups])
    if design.startswith("uneven tree"):
        spans = [(0, 36), (0, 14), (14, 26), (26, 36), (0, 5), (5, 10), (10, 14), (14, 20), (20, 26)]
        members = np.array([[start <= item < end for start, end in spans] for item in range(36)])
        loadings = members * rng.uniform(0.5, 2, members.shape)
        loadings[:, 1:] *= rng.choice([-1, 1], (36, 8))
        return loadings / np.sqrt(1 + np.sum(loadings**2, axis=1, keepdims=True))

    sizes = {"wording": [6] * 3, "pairs": [6] * 3, "uneven groups, wording": [10, 7, 4, 3]}.get(design, [6] * 4)
    groups = blocks([8, 8] if design.startswith("two groups") else sizes, rng)
    items = np.arange(len(groups))
    general = rng.uniform(0.45, 0.65, len(items))
    if design.startswith("no general"):
        general, groups = 0 * general, 1.5 * groups
    if design.endswith("wording"):
        layers = [0.35 * (items % 3 == 2)]
    elif design.endswith("half worded"):
        layers = [rng.uniform(0.25, 0.45, len(items)) * (items % 2)]
    elif design == "two methods":
        general, layers = general - 0.05, [0.4 * (items % 3 == 0), 0.4 * (items % 3 == 1)]
    elif design == "pairs":
        layers = [0.45 * np.isin(items, [0, 1]), 0.45 * np.isin(items, [5, 8])]
    else:
        layers = [0.22 * (-1.0) ** items] if design == "acquiescence" else []
    return np.column_stack([general, groups, *layers])


def simulate(design, seed):
    rng = np.random.default_rng([seed, sum(design.encode())])
    loadings = population(design, rng)
    X = datasets.make_bifactor(N_SAMPLES, loadings=loadings, random_state=rng).data
    if "binary" in design:
        X = rng.uniform(-1, 1, len(loadings)) < X
        reverse = list(X.columns[1::2]) if "key" in design else []
        X[reverse] = ~X[reverse]
        return X, loadings, {"correlation": "polychoric", "reverse": reverse}
    if "polychoric" in design:
        return X.apply(np.digitize, bins=[-1, -0.3, 0.3, 1]), loadings, {"correlation": "polychoric"}
    return X.mask(rng.random(X.shape) < 0.2) if "gaps" in design else X, loadings, {}


def omega_h(model):
    return model.reliability()["omega_hierarchical"].iloc[0]


def codes(model):
    return {finding.code for finding in model.diagnostics_}


def omegas(design, seed):
    """Each method counts its own factors, and only a design with a key says which items are reversed."""
    X, loadings, options = simulate(design, seed)
    options = {"reverse": []} | options
    truth = study_exploratory.omega(loadings, None)
    regularized = bf.RegularizedBifactor(**options).fit(X)
    others = {
        "Schmid-Leiman": bf.SchmidLeiman(n_init=20, **options).fit(X),
        "SLiD": bf.ExploratoryBifactor(rotation="slid", n_init=20, **options).fit(X),
    }
    lower, upper = regularized.omega_interval_
    has_layer = "crossing_factor" in codes(regularized) or "domain_1" in regularized.factor_names_
    row = {"design": design, "truth": truth, "covered": lower <= truth <= upper, "layer found": has_layer}
    return [row | {name: omega_h(model) - truth for name, model in {"regularized": regularized, **others}.items()}]


def false_claims(design, seed):
    X, _, _, options = study_exploratory.simulate(design, seed)
    model = bf.RegularizedBifactor(reverse=[], **options).fit(X)
    claims = {"crossing factor": "crossing_factor" in codes(model), "domains": "domain_1" in model.factor_names_}
    return [{"design": design, **claims, "not converged": not model.converged_}]


def trees(design, seed):
    X, loadings, options = simulate(design, seed)
    model = bf.ExactHierarchicalALM("auto", reverse=[], **options).fit(X)
    learned, planted = ({column.tobytes() for column in (each != 0).T} for each in (model.loadings_, loadings))
    is_close = abs(omega_h(model) - study_exploratory.omega(loadings, None)) < 0.05
    return [{"design": design, "whole tree right": learned == planted, "omega within 0.05": is_close}]


def shares(rows):
    return pd.DataFrame(rows).set_index("design").astype(float).groupby("design", sort=False).mean()


if __name__ == "__main__":
    seeds, parts = range(replications(50)), sys.argv[2:] or ["omega", "false", "trees"]
    if "omega" in parts:
        by_design = pd.DataFrame(run(omegas, product(DESIGNS, seeds))).groupby("design", sort=False)
        table = by_design[["truth"]].mean().map("{:.2f}".format)
        for name in ("regularized", "Schmid-Leiman", "SLiD"):
            table[name] = by_design[name].agg(
                lambda errors: f"{np.mean(errors.abs() < 0.05):.0%} ({errors.median():+.2f})"
            )
        table[["covered", "layer found"]] = by_design[["covered", "layer found"]].mean().map("{:.0%}".format)
        show("Omega within 0.05 (median error), and the regularized interval", table)
    if "false" in parts:
        table = shares(run(false_claims, product(study_exploratory.DESIGNS, seeds)))
        table.loc["all"] = table.mean()
        show("Layers claimed where there are none", table.map("{:.1%}".format))
    if "trees" in parts:
        show("Learned trees", shares(run(trees, product(TREES, seeds))).map("{:.0%}".format))
