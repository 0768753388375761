"""How often "auto" finds the number of groups, and how often sound fits are called doubtful.

python benchmarks/study_findings.py [replications] [counts | alarms]
"""

import sys
from itertools import product

import numpy as np
import pandas as pd
from studies import replications, run, show

import bifactor_sklearn as bf
from bifactor_sklearn.datasets import make_bifactor

N = 1000
KINDS = ["continuous", "ordinal", "binary", "gapped", "booklets"]
FAMILIES = {
    "confirmatory": lambda groups: bf.ConfirmatoryBifactor(groups),
    "polychoric": lambda groups: bf.ConfirmatoryBifactor(groups, correlation="polychoric"),
    "graded": lambda groups: bf.GradedBifactorIRT(item_groups=groups),
    "graded, learned": lambda groups: bf.GradedBifactorIRT(groups.max()),
    "regularized": lambda groups: bf.RegularizedBifactor(groups.max()),
    "exact, uncorrelated": lambda groups: bf.ExactBifactorALM(groups.max(), oblique=False, n_init=2),
    "exact, correlated": lambda groups: bf.ExactBifactorALM(groups.max(), n_init=2),
    "Schmid-Leiman": lambda groups: bf.SchmidLeiman(groups.max()),
    "rotation": lambda groups: bf.ExploratoryBifactor(groups.max(), n_init=100),
}
CODES = [
    "poor_fit",
    "weak_membership",
    "undetermined_general_factor",
    "arbitrary_direction",
    "weak_identification",
    "not_identified",
    "heywood",
]
ON_THE_DATA = {
    "missing_code",
    "disordered_categories",
    "not_an_item",
    "unused_category",
    "selective_gaps",
    "thin_overlap",
    "reversed_items",
    "doubtful_key",
}


def simulate(kind, n_groups, seed):
    """Groups of five items, or 16 items with no groups. Binary ones range from easy to hard."""
    size, rng = 5 if n_groups else 16, np.random.default_rng([seed, n_groups])
    categories = {"continuous": None, "gapped": None, "binary": None}.get(kind, 5)
    truth = make_bifactor(N, n_group_factors=n_groups, items_per_group=size, n_categories=categories, random_state=seed)
    X = truth.data.astype(float)
    if kind == "binary":
        X = (rng.uniform(-1.2, 1.2, X.shape[1]) < X).astype(float)
    if kind == "gapped":
        X = X.mask(rng.random(X.shape) < 0.4)
    if kind == "booklets":  # each person gets two of three blocks
        X = X.mask(np.equal.outer(np.arange(N) % 3, np.arange(X.shape[1]) % 3))
    return X, truth.item_groups


def counts(kind, n_groups, seed):
    X, _ = simulate(kind, n_groups, seed)
    models = {"Pearson": bf.SchmidLeiman(n_init=1)}
    if kind not in ("continuous", "gapped"):
        models |= {"polychoric": bf.SchmidLeiman(n_init=1, correlation="polychoric"), "graded": bf.GradedBifactorIRT()}
    return [
        {"data": kind, "fit": name, "groups": n_groups, "right": model.fit(X).n_group_factors_ == n_groups}
        for name, model in models.items()
    ]


def omega(model):
    return model.reliability(reverse=False)["omega_hierarchical"].iloc[0]


def alarms(kind, seed):
    X, groups = simulate(kind, 4, seed)
    rows = []
    for name, make in FAMILIES.items():
        if kind in ("continuous", "gapped") and name.startswith(("polychoric", "graded")):
            continue
        model = make(groups).fit(X)
        codes = {found.code for found in model.summary().diagnostics}
        row = {"family": name, "data": kind, **{code: code in codes for code in CODES}}
        # With correlated groups a fit is sound only if its omega is that of the true structure.
        sound = name != "exact, correlated" or abs(omega(model) - omega(bf.ConfirmatoryBifactor(groups).fit(X))) < 0.05
        rows.append(row | {"any on the data": bool(codes & ON_THE_DATA), "sound": sound})
    return rows


if __name__ == "__main__":
    seeds, parts = range(replications(50)), sys.argv[2:] or ["counts", "alarms"]
    if "counts" in parts:
        results = pd.DataFrame(run(counts, product(KINDS, [0, 3, 5], seeds)))
        table = results.pivot_table("right", ["data", "fit"], "groups", sort=False)
        show('How often "auto" is right, by the true number of groups', table.map("{:.0%}".format).rename(columns=str))
    if "alarms" in parts:
        results = pd.DataFrame(run(alarms, product(KINDS, seeds)))
        sound = results[results.pop("sound")]
        table = sound.drop(columns="data").groupby("family", sort=False).mean().map("{:.1%}".format)
        show("Sound fits with each finding", table.assign(fits=sound["family"].value_counts()))
        cells = sound.groupby(["family", "data"]).mean().stack().rename_axis(["family", "data", "finding"])
        show("Over 5% on one kind of data", cells[cells > 0.05].map("{:.0%}".format).rename("share").to_frame())
        warned = results.drop(sound.index)["undetermined_general_factor"]
        print(f"\nOf {len(warned)} correlated fits whose omega was off by 0.05, {warned.sum()} were warned of.")
