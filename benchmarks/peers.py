"""Ours and each installed peer on the same work, on one thread, with a check that the answers agree.

python benchmarks/peers.py [--data FOLDER] [--only KIND ...]

FOLDER holds the two data sets that cannot be bundled, ipip_extraversion.csv and sat12.csv (see docs/performance.md).
A peer or a data set that is absent is reported as missing; fast-mlsirm needs Python 3.12. The exit status is 1 if any
answers disagree.
"""

import argparse
import json
import shutil
import sys
import tempfile
import warnings
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from measuring import duration, hardware, isolated
from python_jobs import CRITERIA
from studies import show

import bifactor_sklearn as bf
from bifactor_sklearn import datasets

HERE = Path(__file__).parent
PYTHON_PEERS = {"PyPI mirt": "mirt", "fast-mlsirm": "fast_mlsirm"}
KINDS = ["rotation", "exact", "graded", "polychoric", "confirmatory", "robust", "invariance", "populations"]
SAT12_GROUPS = [2, 3, 2, 3, 3, 2, 1, 2, 1, 1, 1, 3, 1, 3, 1, 2, 1, 1, 3, 3, 1, 1, 3, 1, 3, 3, 1, 3, 2, 3, 1, 2]


def jobs(folder):
    """(title, data or None, job, peers)."""
    ipip, sat12 = (
        pd.read_csv(p) if (p := folder / f"{name}.csv").exists() else None for name in ("ipip_extraversion", "sat12")
    )
    bfi, tests = pd.read_csv(HERE.parent / "tests" / "data" / "bfi25.csv"), datasets.load_holzinger_swineford().data
    matrices = {
        "Harman, 4 factors": (datasets.load_harman24().data, 3),
        "IPIP, 7 factors": (None if ipip is None else ipip.corr(), 6),
    }
    for (name, (matrix, n_groups)), criterion, oblique in product(matrices.items(), CRITERIA, [False, True]):
        model = bf.ExploratoryBifactor(n_groups, n_init=5)
        loadings = None if matrix is None else pd.DataFrame(model.fit_covariance(matrix, 145).unrotated_loadings_)
        # EFAtools and Debian's GPArotation have no bi-geomin.
        peers = (
            ["bifactor"]
            + ["EFAtools"] * (criterion == "bi-quartimin")
            + ["GPArotation"] * (criterion == "bi-quartimin" and n_groups == 3)
        )
        title = f"{criterion}, {'oblique' if oblique else 'orthogonal'}, {name}, per start"
        yield title, loadings, {"kind": "rotation", "criterion": criterion, "oblique": oblique}, peers
    yield "exact structure, IPIP, 7 groups", ipip, {"kind": "exact", "n_groups": 7}, ["Eebf"]
    fives = np.repeat([1, 2, 3, 4, 5], 5).tolist()
    yield (
        "graded, gcbs15",
        datasets.load_conspiracist_beliefs().data,
        {"kind": "graded", "groups": [1, 2, 3, 4, 5] * 3},
        ["mirt", "fast-mlsirm"],
    )
    yield "graded, bfi25", bfi, {"kind": "graded", "groups": fives}, ["mirt", "fast-mlsirm"]
    yield "binary, sat12", sat12, {"kind": "graded", "groups": SAT12_GROUPS}, ["PyPI mirt"]
    simulated = datasets.make_bifactor(20_000, n_group_factors=6, items_per_group=10, n_categories=5).data
    yield "polychorics, 20,000 x 60", simulated, {"kind": "polychoric"}, ["bifactor", "lavaan"]
    abilities = np.repeat([1, 2, 3, 4, -1], [4, 5, 4, 6, 5]).tolist()
    for errors, (name, X, groups) in product(
        ["none", "standard"], [("complete, 24 tests", tests, abilities), ("gaps, bfi25", bfi, fives)]
    ):
        title = f"confirmatory, {name}" + ", with standard errors" * (errors != "none")
        yield title, X, {"kind": "confirmatory", "groups": groups, "errors": errors}, ["lavaan"]
    facets = np.tile([1, 2, 3, -1, 4], 3).tolist()
    sixty = datasets.make_bifactor(2000, n_group_factors=6, items_per_group=10, n_categories=5)
    for name, X, groups, method in [
        ("WLSMV, gcbs15", datasets.load_conspiracist_beliefs().data, facets, "wlsmv"),
        ("WLSMV, 2,000 x 60", sixty.data, np.repeat(range(1, 7), 10).tolist(), "wlsmv"),
        ("MLR, gaps, bfi25", bfi, fives, "mlr"),
    ]:
        yield f"{name}, with errors and test", X, {"kind": "robust", "groups": groups, "method": method}, ["lavaan"]
    beliefs = datasets.load_conspiracist_beliefs()
    two = beliefs.data.join(beliefs.people["gender"].rename("population")).query("population != 'other'")
    for name, X, method in [("ML", two.dropna(), "ml"), ("ML with gaps", two, "ml"), ("WLSMV", two.dropna(), "wlsmv")]:
        job = {"kind": "invariance", "groups": facets, "method": method}
        yield f"invariance table, gcbs15 by gender, {name}", X.sort_values("population"), job, ["lavaan"]
    yield "graded, gcbs15 by gender", two, {"kind": "populations", "groups": facets}, ["fast-mlsirm"]


def verdict(job, ours, theirs):
    """Whether our answer is at least as good, and the evidence."""
    if job["kind"] == "polychoric":
        difference = np.abs(np.subtract(ours, theirs)).max()
        return difference < 1e-3, f"within {difference:.0e}"
    if job["kind"] == "rotation":
        ours, theirs = (CRITERIA[job["criterion"]](np.array(loadings))[0] for loadings in (ours, theirs))
        return ours < theirs + 1e-6, f"criterion {ours:.6f}, {theirs:.6f}"
    if job["kind"] == "robust":
        difference = np.abs(np.divide(ours[1:], theirs[1:]) - 1).max()
        agreed = abs(ours[0] / theirs[0] - 1) < 1e-4 and difference < 1e-2
        return agreed, f"scaled chi-square {ours[0]:.2f}, {theirs[0]:.2f}; errors within {difference:.0e} of each other"
    if job["kind"] == "invariance":
        difference = np.abs(np.divide(ours, theirs) - 1).max()
        return difference < 1e-3, f"each level's chi-square within {difference:.0e} of the other's"
    if job["kind"] == "exact":
        return ours < theirs + 0.1, f"chi-square {ours:.1f}, {theirs:.1f}"
    return ours > theirs - 0.1, f"log-likelihood {ours:.2f}, {theirs:.2f}"


def run_peer(peer, path):
    if peer in PYTHON_PEERS:
        return isolated(sys.executable, HERE / "python_jobs.py", PYTHON_PEERS[peer], path)
    return isolated("Rscript", HERE / "peers.R", peer, path) if shutil.which("Rscript") else {"missing": True}


def compare(title, X, job, peers, scratch):
    if X is None:
        yield {"work": title, "peer": "data missing"}
        return
    X.to_csv(scratch / "data.csv", index=False)
    (path := scratch / "job.json").write_text(json.dumps(job | {"path": str(scratch / "data.csv")}))
    ours = isolated(sys.executable, HERE / "python_jobs.py", "ours", path)
    for peer in peers:
        theirs, row = run_peer(peer, path), {"work": title, "ours": duration(ours["seconds"])}
        if theirs.get("missing"):
            yield row | {"peer": f"{peer}: missing"}
            continue
        agreed, evidence = verdict(job, ours["answer"], theirs["answer"])
        ratio = theirs["seconds"] / ours["seconds"]
        yield row | {
            "peer": f"{peer} {theirs['version']}",
            "theirs": duration(theirs["seconds"]),
            "ratio": f"{ratio:.0f}" if ratio > 20 else f"{ratio:.1f}",
            "peak MB (ours, theirs)": f"{ours['peak']:.0f}, {theirs['peak']:.0f}",
            "answers (ours, theirs)": evidence if agreed else f"DISAGREE: {evidence}",
        }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=Path())
    parser.add_argument("--only", nargs="+", choices=KINDS)
    options = parser.parse_args()
    warnings.simplefilter("ignore", bf.BifactorWarning)
    rows = []
    with tempfile.TemporaryDirectory() as scratch:
        for title, X, job, peers in jobs(options.data):
            if job["kind"] in (options.only or [job["kind"]]):
                print(title, file=sys.stderr, flush=True)
                rows += compare(title, X, job, peers, Path(scratch))
    table = pd.DataFrame(rows).fillna("")
    show(hardware(), table)
    sys.exit(int("DISAGREE" in table.to_csv()))
