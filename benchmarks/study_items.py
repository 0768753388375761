"""The size and power of item fit, local dependence and person fit.

python benchmarks/study_items.py [replications]

Three groups of five items and 1,000 respondents, unless the design says otherwise. For power, a fifth of the answers
to one item are random; or the top tenth on the general factor turn to its lowest answer; or a fifth of its answers are
copied from an item of another group; or a hundred further rows are random throughout.
"""

from itertools import product

import numpy as np
import pandas as pd
from studies import replications, run, show

import bifactor_sklearn as bf
from bifactor_sklearn.datasets import make_bifactor

DESIGNS = {
    "5 categories": {"n_categories": 5},
    "binary": {"n_categories": 2},
    "5 categories, 5% gaps": {"n_categories": 5, "missing_rate": 0.05},
    "3 categories, 45 items": {"n_categories": 3, "items_per_group": 15},
}


def replicate(design, seed):
    data, rng = (
        make_bifactor(1000, n_group_factors=3, random_state=seed, **DESIGNS[design]),
        np.random.default_rng(seed + 10**6),
    )
    X, n_categories = data.data.to_numpy(dtype=float), DESIGNS[design]["n_categories"]
    model = bf.GradedBifactorIRT(item_groups=data.item_groups).fit(X)
    pairs = model.local_dependence(X).to_numpy()[np.triu_indices(X.shape[1], 1)]
    row = {
        "design": design,
        "size: item fit": (model.item_fit(X)["p_value"] < 0.05).mean(),
        "size: local dependence": np.mean(np.abs(pairs) > 1.96),
        "size: person fit": (model.person_fit(X)["p_value"] < 0.05).mean(),
        "size: the finding": any(found.code == "local_dependence" for found in model.diagnostics_),
        "power: person fit": (
            model.person_fit(rng.integers(0, n_categories, (100, X.shape[1])))["p_value"] < 0.05
        ).mean(),
    }
    changed, noisy, copied = rng.random(len(X)) < 0.2, X.copy(), X.copy()
    noisy[changed, 4], copied[changed, 4] = rng.integers(0, n_categories, changed.sum()), X[changed, -1]
    row["power: item fit, random answers"] = model.fit(noisy).item_fit(noisy)["p_value"].iloc[4] < 0.05
    noisy[:, 4] = np.where(data.factor_scores[:, 0] > 1.28, 0, X[:, 4])
    row["power: item fit, a turn"] = model.fit(noisy).item_fit(noisy)["p_value"].iloc[4] < 0.05
    row["power: local dependence"] = model.fit(copied).local_dependence(copied).iloc[4, -1] > 1.96
    return [row]


if __name__ == "__main__":
    means = (
        pd.DataFrame(run(replicate, product(DESIGNS, range(replications(100))))).groupby("design", sort=False).mean()
    )
    for kind, title in [
        ("size", "Rejections of a true model at 5%"),
        ("power", "Rejections at 5% of what was planted"),
    ]:
        show(title, means.filter(like=kind).rename(columns=lambda name: name.split(": ")[1]).map("{:.1%}".format))
