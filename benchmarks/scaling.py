"""How time and memory behave: default fits, large inputs, two jobs, refusals and start-up.

python benchmarks/scaling.py [defaults | growth | regularized | robust | large | jobs | limits ...]

Each measurement runs in its own process with BLAS on one thread. Peak memory is that of the whole process, with the
interpreter and the data.
"""

import resource
import subprocess
import sys
import time
import tracemalloc
import warnings

import numpy as np
import pandas as pd
from measuring import duration, main, measure, timed
from studies import show
from study_exact import draw, population

import bifactor_sklearn as bf
from bifactor_sklearn.datasets import load_conspiracist_beliefs, make_bifactor

FOUR = ["ExploratoryBifactor", "SchmidLeiman", "ExactBifactorALM", "GradedBifactorIRT"]
SIX = [*FOUR, "ConfirmatoryBifactor", "ExactHierarchicalALM"]
SIZES = [(2000, 5), (20_000, 5), (2000, 50)]


def survey(n_samples, n_groups, size):
    return make_bifactor(n_samples, n_group_factors=n_groups, items_per_group=size, n_categories=5)


def default_fit(name):
    X = load_conspiracist_beliefs().data
    first, later = (timed(lambda: getattr(bf, name)().fit(X), most=most)[0] for most in (1, 5))
    return {"first fit": duration(first), "later fits": duration(later)}


def defaults():
    rows = [{"estimator": name} | measure(default_fit, name) for name in FOUR]
    show("Default fits on the conspiracist beliefs, counting the groups", pd.DataFrame(rows).drop(columns="peak"))


def four_groups(package, name, data, **options):
    first = {"ConfirmatoryBifactor": data.item_groups, "ExactHierarchicalALM": (0, 0, 1, 1, 2, 2)}
    return getattr(package, name)(first.get(name, 4), **options)


def sized_fit(name, n_samples, size):
    data = survey(n_samples, 4, size)
    model = four_groups(bf, name, data)
    return {"fit": timed(lambda: model.fit(data.data))[0], "score": timed(lambda: model.transform(data.data), 1)[0]}


def growth():
    rows = []
    for name in SIX:
        rows.append({"estimator": name})
        for n_samples, size in SIZES:
            found = measure(sized_fit, name, n_samples, size)
            rows[-1][f"{n_samples:,} x {4 * size}"] = (
                f"{duration(found['fit'])}; {duration(found['score'])}; {found['peak']:.0f} MB"
            )
    show("Four groups at ten times the rows and ten times the items: fit; transform; peak memory", pd.DataFrame(rows))


def regularized_fit(n_samples, n_groups, size, correlation):
    """One item of each group also loads on the next."""
    loadings = 0.9 * make_bifactor(1, n_group_factors=n_groups, items_per_group=size).loadings
    loadings[np.arange(n_groups) * size, 1 + np.arange(1, n_groups + 1) % n_groups] = 0.3
    X = make_bifactor(n_samples, loadings=loadings, n_categories=5).data
    seconds, model = timed(lambda: bf.RegularizedBifactor(n_groups, correlation=correlation).fit(X))
    return {"time": duration(seconds), "steps": model.n_iter_, "converged": model.converged_}


def regularized():
    rows = []
    for case in [
        (1000, 4, 6, "pearson"),
        (1000, 4, 6, "polychoric"),
        (2000, 6, 10, "pearson"),
        (4000, 30, 5, "pearson"),
    ]:
        found = measure(regularized_fit, *case)
        title = f"{case[0]:,} x {case[1] * case[2]}, {case[1]} groups, {case[3]}"
        rows.append({"fit": title, **found, "peak": f"{found['peak']:.0f} MB"})
    show("RegularizedBifactor", pd.DataFrame(rows))


def million_rows(name):
    data = survey(1_000_000, 6, 10)
    X = np.ascontiguousarray(data.data, dtype=float)
    model = getattr(bf, name)(data.item_groups if name == "ConfirmatoryBifactor" else 6)
    seconds, baseline = timed(lambda: model.fit(X))[0], timed(lambda: np.cov(X, rowvar=False))[0]
    tracemalloc.start()
    model.fit(X)
    copies = tracemalloc.get_traced_memory()[1] / X.nbytes
    return {"seconds": seconds, "note": f"{seconds / baseline:.1f} times numpy.cov; allocates {copies:.2f} of a copy"}


def long_graded(n_samples):
    data = survey(n_samples, 6, 10)
    seconds, model = timed(lambda: bf.GradedBifactorIRT(item_groups=data.item_groups).fit(data.data))
    return {
        "seconds": seconds,
        "note": f"{model.n_iter_} steps, {'converged' if model.converged_ else 'NOT CONVERGED'}",
    }


def thousand_items():
    data = make_bifactor(1000, n_group_factors=10, items_per_group=100, n_categories=2)
    seconds, model = timed(lambda: bf.GradedBifactorIRT(item_groups=data.item_groups).fit(data.data))
    error = np.sqrt(np.mean((model.loadings_ - data.loadings)[data.loadings != 0] ** 2))
    return {
        "seconds": seconds,
        "note": f"loading error {error:.3f}, {'converged' if model.converged_ else 'NOT CONVERGED'}",
    }


def long_inventory():
    covariance, _, members = population(150, 30)
    X = draw(covariance, 4000, 0)
    seconds, model = timed(lambda: bf.ExactBifactorALM(30).fit(X))
    truth = bf.ConfirmatoryBifactor(members.argmax(axis=1), oblique=True).fit(X)
    return {
        "seconds": seconds,
        "note": f"log-likelihood {model.log_likelihood_ - truth.log_likelihood_:+.2f} on the true partition's",
    }


def large():
    work = {f"{name}, 1,000,000 x 60": (million_rows, name) for name in ["ConfirmatoryBifactor", *FOUR[:3]]}
    work |= {f"GradedBifactorIRT, {n:,} x 60": (long_graded, n) for n in (20_000, 200_000)}
    work |= {
        "GradedBifactorIRT, 1,000 x 1,000 binary": (thousand_items,),
        "ExactBifactorALM, 4,000 x 150, 30 groups": (long_inventory,),
    }
    rows = []
    for title, call in work.items():
        found = measure(*call)
        peak = "" if call[0] is million_rows else f"{found['peak']:.0f} MB"
        rows.append({"fit": title, "time": duration(found["seconds"]), "peak": peak, "note": found["note"]})
    show("Large fits", pd.DataFrame(rows))


def wlsmv_fit(n_samples, size):
    data = survey(n_samples, 10, size)
    model = bf.ConfirmatoryBifactor(data.item_groups, method="wlsmv", correlation="polychoric")
    seconds = timed(lambda: model.fit(data.data).standard_errors(), most=1)[0]
    return {"time": duration(seconds), "p-value": f"{model.fit_statistics()['p_value']:.2f}"}


def robust():
    sizes = [(10_000, 10), (100_000, 10), (2000, 15)]
    rows = [{"rows": f"{n:,}", "items": 10 * size} | measure(wlsmv_fit, n, size) for n, size in sizes]
    show("WLSMV with errors and test; peak in MB", pd.DataFrame(rows).round())


def two_jobs(kind):
    data = survey(20_000 if kind == "graded fit" else 2000, 6, 10)
    work = {
        "4,000 rotation starts": lambda n: (
            bf.ExploratoryBifactor(6, oblique=True, n_init=4000, n_jobs=n).fit(data.data).loadings_
        ),
        "200 starts of the exact search": lambda n: (
            bf.ExactBifactorALM(6, refine=False, n_init=200, n_jobs=n).fit(data.data).loadings_
        ),
        "graded fit": lambda n: bf.GradedBifactorIRT(item_groups=data.item_groups, n_jobs=n).fit(data.data).loadings_,
        "bootstrap": lambda n: (
            bf.bootstrap(bf.ConfirmatoryBifactor(data.item_groups), data.data, 200, n_jobs=n).loading_samples
        ),
    }[kind]
    first = timed(lambda: work(2), most=1)[0]
    # One job and two take turns, so that drift in the machine's speed falls on both alike.
    runs = [[timed(lambda n=n: work(n), most=1) for n in (1, 2)] for _ in range(5)]
    one, two = np.median([[seconds for seconds, _ in pair] for pair in runs], axis=0)
    times = {"one job": duration(one), "two jobs": duration(two), "first call with two": duration(first)}
    return times | {"gain": f"{one / two:.2f}", "identical": np.array_equal(runs[0][0][1], runs[0][1][1])}


def jobs():
    kinds = ["4,000 rotation starts", "200 starts of the exact search", "graded fit", "bootstrap"]
    show(
        "Two jobs, 60 items",
        pd.DataFrame([{"work": kind} | measure(two_jobs, kind) for kind in kinds]).drop(columns="peak"),
    )


def refusals():
    resource.setrlimit(resource.RLIMIT_AS, (2**30, 2**30))
    rng, times = np.random.default_rng(0), {}
    for limit, model, X in [
        ("20,000 items", bf.ExploratoryBifactor(3), rng.normal(size=(200, 20_000))),
        ("101 group factors", bf.ExactBifactorALM(101), rng.normal(size=(2000, 2000))),
        ("100,000 categories", bf.GradedBifactorIRT(), rng.normal(size=(100_000, 60))),
    ]:
        start = time.perf_counter()
        try:
            model.fit(X)
        except ValueError:
            times[f"refusing {limit}"] = duration(time.perf_counter() - start)
    return times


def import_time(before, modules):
    code = f"import time, {before}; t = time.perf_counter(); import {modules}; print(time.perf_counter() - t)"
    return duration(min(float(subprocess.check_output([sys.executable, "-c", code])) for _ in range(5)))


def limits():
    found = measure(refusals)
    del found["peak"]
    found["importing scikit-learn and pandas"] = import_time("time", "sklearn.base, pandas")
    found["then importing this package"] = import_time("sklearn.base, pandas", "bifactor_sklearn")
    show("Refusals under a cap of 1 GB, and start-up", pd.Series(found, name="time").rename_axis("work").to_frame())


if __name__ == "__main__":
    warnings.simplefilter("ignore", bf.BifactorWarning)
    main(defaults, growth, regularized, robust, large, jobs, limits)
