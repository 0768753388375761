"""This tree and an earlier release, taking turns in one process on one thread.

python benchmarks/release.py [everyday | heavy | regularized [answers.csv] | fits]
"""

import importlib.util
import subprocess
import sys
import tempfile
import time
import warnings
from contextlib import contextmanager
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from measuring import duration, main, measure, timed
from scaling import SIX, SIZES, four_groups, survey
from studies import show

import bifactor_sklearn as bf
from bifactor_sklearn.datasets import load_conspiracist_beliefs, load_icar, make_bifactor

RELEASE_1 = "d3d1981"
RELEASE_2 = "01d9952"


@contextmanager
def unpacked(commit=RELEASE_1):
    archive = subprocess.check_output(["git", "archive", commit, "bifactor_sklearn"], cwd=Path(__file__).parents[1])
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        yield folder


def time_ratio(ours, theirs, budget):
    """The median ratio over runs that take turns, so that drift in the machine's speed falls on both alike.

    Each turn has its own seed, since rounding alone can send a search down a longer or a shorter path.
    """
    ratios, start = [], time.perf_counter()
    while len(ratios) < 15 or (time.perf_counter() - start < budget and len(ratios) < 200):
        order = (ours, theirs) if len(ratios) % 2 else (theirs, ours)
        times = {work: timed(partial(work, len(ratios)), most=1)[0] for work in order}
        ratios.append(times[ours] / times[theirs])
    return float(np.median(ratios))


def seeded_fit(model, X, seed):
    return model.set_params(random_state=seed).fit(X)


def load(folder):
    spec = importlib.util.spec_from_file_location("released", Path(folder, "bifactor_sklearn", "__init__.py"))
    sys.modules["released"] = released = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(released)
    warnings.simplefilter("ignore", released.BifactorWarning)
    return released


def beside_release(folder, name):
    released = load(folder)

    def cell(data, **options):
        new, old, X = four_groups(bf, name, data, **options), four_groups(released, name, data, **options), data.data
        fit = time_ratio(partial(seeded_fit, new, X), partial(seeded_fit, old, X), 6)
        return f"{fit:.2f}; {time_ratio(lambda _: new.transform(X), lambda _: old.transform(X), 1):.2f}"

    row = {f"{n_samples:,} x {4 * size}": cell(survey(n_samples, 4, size)) for n_samples, size in SIZES}
    row["2% gaps"] = cell(make_bifactor(2000, n_group_factors=4, n_categories=5, missing_rate=0.02))
    row["polychoric"] = "" if name == "GradedBifactorIRT" else cell(survey(2000, 4, 5), correlation="polychoric")
    return row


def everyday():
    with unpacked() as folder:
        rows = [{"estimator": name} | measure(beside_release, folder, name) for name in SIX]
    show("Time over that of release 1: fit; transform", pd.DataFrame(rows).drop(columns="peak"))


# Each of these prepares its input, and returns the work to be timed.
def graded_fit(package, data):
    return lambda: package.GradedBifactorIRT(item_groups=data.item_groups).fit(data.data).loadings_


def graded_errors(package, data):
    model = package.GradedBifactorIRT(item_groups=data.item_groups).fit(data.data)
    return lambda: model.standard_errors(data.data).loadings.to_numpy()


def exact_scores(package, data):
    return partial(
        package.ConfirmatoryBifactor(data.item_groups, correlation="polychoric").fit(data.data).transform, data.data
    )


def rotated_scores(package, data):
    return partial(package.SchmidLeiman(6, correlation="polychoric").fit(data.data).transform, data.data)


def exact_fit(package, data):
    return lambda: package.ExactBifactorALM(6).fit(data.data).loadings_


HEAVY = {
    "graded fit, 20,000 x 60, 6 groups": (graded_fit, lambda: survey(20_000, 6, 10)),
    "graded fit, 2,000 x 200, 4 groups": (graded_fit, lambda: survey(2000, 4, 50)),
    "graded fit, conspiracist beliefs": (graded_fit, load_conspiracist_beliefs),
    "graded fit, ICAR": (graded_fit, load_icar),
    "graded standard errors, 2,000 x 60": (graded_errors, lambda: survey(2000, 6, 10)),
    "polychoric transform, exact groups, 20,000 x 60": (exact_scores, lambda: survey(20_000, 6, 10)),
    "polychoric transform, Schmid-Leiman, 20,000 x 60": (rotated_scores, lambda: survey(20_000, 6, 10)),
    "ExactBifactorALM, 100,000 x 60, 2% gaps": (
        exact_fit,
        lambda: make_bifactor(100_000, n_group_factors=6, items_per_group=10, n_categories=5, missing_rate=0.02),
    ),
}


def both(folder, title):
    prepare, data = HEAVY[title][0], HEAVY[title][1]()
    works, turns, start = [prepare(package, data) for package in (bf, load(folder))], [], time.perf_counter()
    while len(turns) < 2 or (time.perf_counter() - start < 15 and len(turns) < 15):
        turns.append([timed(work, 1.0, 3) for work in works])
    ours, theirs = np.median([[seconds for seconds, _ in turn] for turn in turns], axis=0)
    difference = np.abs(turns[0][0][1] - turns[0][1][1]).max()
    return {
        "now": duration(ours),
        "release 1": duration(theirs),
        "gain": f"{theirs / ours:.1f}",
        "largest difference": f"{difference:.0e}",
    }


def heavy():
    with unpacked() as folder:
        rows = [{"work": title} | measure(both, folder, title) for title in HEAVY]
    show("The heavy work", pd.DataFrame(rows).drop(columns="peak"))


THIRTY_ITEMS = {
    "continuous, 5 groups": lambda: make_bifactor(1000, n_group_factors=5, items_per_group=6).data,
    "five categories, 5 groups": lambda: survey(2000, 5, 6).data,
    "five categories, 3 groups": lambda: survey(500, 3, 10).data,
}


def regularized_ratio(folder, source):
    X = THIRTY_ITEMS[source]() if source in THIRTY_ITEMS else pd.read_csv(source)
    models = [package.RegularizedBifactor() for package in (bf, load(folder))]
    turns = [[timed(partial(seeded_fit, model, X, seed), most=1)[0] for model in models] for seed in range(7)]
    ours, theirs = np.median(turns, axis=0)
    return {"now": duration(ours), "release 2": duration(theirs), "gain": f"{theirs / ours:.1f}"}


def regularized():
    """Default fits, which count the groups, of 30 items and of any CSV file that the command line names."""
    files = [argument for argument in sys.argv[1:] if ".csv" in argument]
    with unpacked(RELEASE_2) as folder:
        rows = [{"data": source} | measure(regularized_ratio, folder, source) for source in [*THIRTY_ITEMS, *files]]
    show("RegularizedBifactor()", pd.DataFrame(rows).drop(columns="peak"))


METHODS = {"ML": {}, "MLR": {"method": "mlr"}, "WLSMV": {"method": "wlsmv", "correlation": "polychoric"}}
DATA = {
    "2,000 x 20": lambda: survey(2000, 4, 5),
    "with 2% missing": lambda: make_bifactor(2000, n_group_factors=4, n_categories=5, missing_rate=0.02),
    "2,000 x 100": lambda: survey(2000, 4, 25),
}


def given_model(package, kind, groups, **options):
    if kind == "ESEM":
        return package.CorrelatedFactors(groups, cross_loadings=True, **options)
    if kind.endswith("populations"):
        return package.MultiGroupBifactor(package.ConfirmatoryBifactor(groups, **options), "population")
    return getattr(package, kind)(groups, **options)


def fit_ratios(folder, kind, method):
    """For each data set, the median ratio over turns. A model of several populations has them in turn down the rows."""
    packages = (bf, load(folder))
    ratios = {}
    for title, simulate in DATA.items():
        data = simulate()
        X = data.data
        if kind.endswith("populations"):
            X = X.assign(population=np.arange(len(X)) % int(kind.split()[0]))
        if method:
            models = [given_model(package, kind, data.item_groups, **METHODS[method]) for package in packages]
        else:
            models = [getattr(package, kind)(4) for package in packages]
        turns = []
        start = time.perf_counter()
        while len(turns) < 3 or (time.perf_counter() - start < 2 and len(turns) < 100):
            turns.append([timed(partial(model.fit, X), most=1)[0] for model in models])
        ratios[title] = f"{np.median([ours / theirs for ours, theirs in turns]):.2f}"
    return ratios


def fits():
    given = ["ConfirmatoryBifactor", "CorrelatedFactors", "SecondOrderFactors", "ESEM", "2 populations"]
    learned = ["RegularizedBifactor", "ExploratoryBifactor", "SchmidLeiman", "ExactBifactorALM", "GradedBifactorIRT"]
    cases = [*product(given, METHODS), ("10 populations", "ML"), *product(learned, [""])]
    with unpacked(RELEASE_2) as folder:
        rows = [{"model": " ".join(case).strip()} | measure(fit_ratios, folder, *case) for case in cases]
    show("Time of a fit over that of release 2", pd.DataFrame(rows).drop(columns="peak"))


if __name__ == "__main__":
    warnings.simplefilter("ignore", bf.BifactorWarning)
    main(everyday, heavy, regularized, fits)
