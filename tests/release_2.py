"""Nested pairs of robust fits and of fits in several populations, whose stored form changed after release 2.

Run with a folder as its argument, this writes them in the installed release's format.
"""

import json
import pickle
import sys
from pathlib import Path

import numpy as np
from release_1 import GAPS

import bifactor_sklearn as bf

GROUPS = np.repeat(["a", "b", "c"], len(GAPS.columns) // 3).tolist()
BOTH = GAPS.assign(site=np.resize(["north", "south"], len(GAPS)))
MLR = {"method": "mlr"}
WLSMV = {"method": "wlsmv", "correlation": "polychoric"}


def rivals(**options):
    return bf.SecondOrderFactors(GROUPS, **options), bf.ConfirmatoryBifactor(GROUPS, **options)


def levels(estimator):
    exempt = [GAPS.columns[1]]
    return [bf.MultiGroupBifactor(estimator, "site", invariance=level, free=exempt) for level in ("scalar", "metric")]


CASES = {
    "mlr": lambda: rivals(**MLR),
    "wlsmv": lambda: rivals(**WLSMV),
    "mlr populations": lambda: levels(bf.SecondOrderFactors(GROUPS, **MLR)),
    "wlsmv populations": lambda: levels(bf.CorrelatedFactors(GROUPS, **WLSMV)),
}


def data_of(model):
    return BOTH if isinstance(model, bf.MultiGroupBifactor) else GAPS


def fitted(name):
    return [model.fit(data_of(model)) for model in CASES[name]()]


def results(restricted, full):
    return {
        "fit": restricted.fit_statistics().drop("srmr_bentler", errors="ignore").tolist(),
        "errors": restricted.standard_errors(data_of(restricted)).loadings.to_numpy().tolist(),
        "difference": bf.likelihood_ratio_test(restricted, full).tolist(),
    }


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    pairs = {name: fitted(name) for name in CASES}
    (folder / "robust.pickle").write_bytes(pickle.dumps(pairs))
    (folder / "robust_results.json").write_text(json.dumps({name: results(*pair) for name, pair in pairs.items()}))
    for name, (restricted, _) in pairs.items():
        bf.save_model(restricted, folder / f"robust_{name.replace(' ', '_')}.json")
