"""The cost of the work around a fit: several populations, item tables and reading files.

python benchmarks/applied.py [populations | items | files]
"""

import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from measuring import duration, main, measure, timed
from scaling import survey
from studies import show

import bifactor_sklearn as bf

MODELS = {
    "ML": bf.ConfirmatoryBifactor,
    "WLSMV": lambda groups: bf.ConfirmatoryBifactor(groups, method="wlsmv", correlation="polychoric"),
    "graded": lambda groups: bf.GradedBifactorIRT(item_groups=groups),
}


def divided(data, n_populations):
    return data.data.assign(country=np.arange(len(data.data)) % n_populations)


def scalar_fit(name, n_populations):
    data = survey(1000 * n_populations, 4, 5)
    model, X = bf.MultiGroupBifactor(MODELS[name](data.item_groups), "country"), divided(data, n_populations)
    return {"seconds": timed(lambda: model.fit(X))[0]}


def long_test(name):
    data = survey(5000, 6, 10)
    model, X = MODELS[name](data.item_groups), divided(data, 2)
    one, two = timed(lambda: model.fit(data.data))[0], timed(lambda: bf.MultiGroupBifactor(model, "country").fit(X))[0]
    biased = X["country"].astype(bool) & (np.random.default_rng(0).random(len(X)) < 0.4)
    X.loc[biased, X.columns[:60:12]] = (X.loc[biased, X.columns[:60:12]] + 1).clip(upper=data.data.to_numpy().max())
    seconds, table = timed(lambda: bf.differential_functioning(model, X, "country"))
    return {
        "one population": duration(one),
        "two": duration(two),
        "ratio": f"{two / one:.1f}",
        "differential_functioning": duration(seconds),
        "flagged, of 5 biased": int(table["flagged"].sum()),
    }


def populations():
    rows = [
        {"method": name} | {f"{n} populations": duration(measure(scalar_fit, name, n)["seconds"]) for n in (2, 10, 30)}
        for name in MODELS
    ]
    show("Scalar invariance, 20 items, 1,000 respondents in each", pd.DataFrame(rows))
    rows = [{"method": name} | measure(long_test, name) for name in MODELS]
    show("5,000 x 60", pd.DataFrame(rows).drop(columns="peak"))


def item_tables(size):
    data = survey(2000, 5, size)
    model, X = MODELS["graded"](data.item_groups), data.data
    works = [model.fit, model.standard_errors, model.item_fit, model.local_dependence, model.person_fit]
    times = {work.__name__: timed(lambda work=work: work(X))[0] for work in works}
    return {name: duration(seconds) for name, seconds in (times | {"score_table": timed(model.score_table)[0]}).items()}


def items():
    rows = [{"items": 5 * size} | measure(item_tables, size) for size in (10, 20, 40, 80)]
    show("The graded model, 2,000 rows, five groups", pd.DataFrame(rows).drop(columns="peak"))


def big_file(kind):
    data = survey(1_000_000, 6, 10).data
    table, options = data.mask(np.random.default_rng(0).random(data.shape) < 0.02), {}
    if kind == "words":
        options["scale"] = ["Never", "Rarely", "Sometimes", "Often", "Always"]
        words = dict(zip(np.unique(data), options["scale"], strict=True))
        table = table.apply(lambda column: column.astype("category").cat.rename_categories(words))
    else:
        table = table.astype("Int8")
    if kind != "numbers":
        table = table.assign(
            id=[f"R_{row:x}" for row in range(len(table))], city=np.resize(["Rome, IT", "Oslo"], len(table))
        )
    with tempfile.TemporaryDirectory() as folder:
        table.to_csv(path := Path(folder, "export.csv"), index=False)
        works = [lambda: len(bf.read_questionnaire(path, **options).data), lambda: len(pd.read_csv(path))]
        ours, theirs = np.median([[timed(work, most=1)[0] for work in works] for _ in range(3)], axis=0)
    return {"read_questionnaire": duration(ours), "pandas.read_csv": duration(theirs), "ratio": f"{ours / theirs:.1f}"}


def files():
    rows = [
        {"answers": kind} | measure(big_file, kind)
        for kind in ("numbers", "numbers, with IDs and quoted text", "words")
    ]
    show("1,000,000 x 60, 2% gaps", pd.DataFrame(rows).drop(columns="peak"))


if __name__ == "__main__":
    warnings.simplefilter("ignore", bf.BifactorWarning)
    main(populations, items, files)
