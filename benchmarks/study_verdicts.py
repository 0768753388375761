"""How often each warning is raised: on real scales, and on planted models that are sound or plainly wrong.

python benchmarks/study_verdicts.py [replications] [real | planted]

The real scales need Rscript, with psych, psychTools and lavaan.
"""

import sys
from itertools import product

import numpy as np
import pandas as pd
from real_scales import real_scales
from studies import replications, run, show

import bifactor_sklearn as bf
from bifactor_sklearn.datasets import make_bifactor

LINEAR_METHODS = {
    "ML": {},
    "MLR": {"method": "mlr"},
    "WLSMV": {"method": "wlsmv", "correlation": "polychoric"},
    "polychoric ULS": {"method": "uls", "correlation": "polychoric"},
}
REAL_METHODS = ["ML", "MLR", "WLSMV", "graded"]
PLANTED_METHODS = ["MLR", "WLSMV", "polychoric ULS", "graded"]
CONDEMNED = "`poor_fit`: fits poorly"
DOUBTED = "`poor_fit`: doubtful"
SOUND = "true model"
DESIGNS = [SOUND, "one factor for four groups", "groups mixed up", "one factor for traits that correlate 0.5"]
SAMPLE_SIZES = [200, 1000]


def estimator(method, groups, correlated=False):
    if method == "graded":
        return bf.GradedBifactorIRT(0) if groups is None else bf.GradedBifactorIRT(item_groups=groups)
    kind = bf.CorrelatedFactors if correlated else bf.ConfirmatoryBifactor
    return kind(groups, **LINEAR_METHODS[method])


def warnings_of(summary):
    """The codes of the findings that are not mere notes, with the two verdicts of poor_fit told apart."""
    labels = set()
    for finding in summary.diagnostics:
        if finding.code == "poor_fit":
            labels.add(CONDEMNED if "fits poorly" in finding.message else DOUBTED)
        elif finding.kind != "note":
            labels.add(f"`{finding.code}`")
    return labels


def applies(method, scale, model):
    if method == "graded":
        return scale.ordinal and model != "correlated"
    if method == "WLSMV":
        return scale.ordinal
    return method == "ML" or scale.n_samples is None


def real(scale, model, published):
    rows = []
    for method in REAL_METHODS:
        if not applies(method, scale, model):
            continue
        fitted = estimator(method, None if model == "one factor" else scale.groups, model == "correlated")
        if scale.n_samples is None:
            fitted.fit(scale.data)
        else:
            fitted.fit_covariance(scale.data, scale.n_samples)
        summary = fitted.summary()
        row = {"scale": scale.name, "model": model, "published": published, "method": method}
        rows.append(row | summary.fit[["cfi", "rmsea", "srmr_bentler"]].to_dict() | {"warnings": warnings_of(summary)})
    return rows


def counts_by(results, column):
    """The number of fits with each warning, for each value of `column`."""
    raised = results.explode("warnings").reset_index(drop=True)
    counts = pd.crosstab(raised["warnings"], raised[column]).reindex(columns=results[column].unique(), fill_value=0)
    counts = counts.loc[counts.sum(axis=1).sort_values(ascending=False, kind="stable").index]
    counts.loc["none"] = results[results["warnings"].map(len) == 0][column].value_counts()
    counts.loc["fits"] = results[column].value_counts()
    return counts.fillna(0).astype(int).rename_axis(index="warning")


def report_real():
    scales = real_scales()
    settings = [(scale, model, True) for scale in scales for model in scale.models]
    n_pairs = len(settings)
    settings += [(scale, "one factor", False) for scale in scales if "correlated" in scale.models]
    results = pd.DataFrame(run(real, settings))
    published = results[results["published"]]
    show(f"{len(scales)} scales in {n_pairs} published models", counts_by(published, "method"))

    # Maximum likelihood's indices give each pair one class, whichever method is then judged.
    by_ml = published[published["method"] == "ML"].set_index(["scale", "model"])
    acceptable = (by_ml["cfi"] >= 0.90) & (by_ml["rmsea"] <= 0.08) & (by_ml["srmr_bentler"] <= 0.08)
    classes = acceptable.map({True: "published, acceptable by ML", False: "published, not acceptable by ML"})
    results = results.join(classes.rename("class"), on=["scale", "model"])
    results["class"] = results["class"].where(results["published"], "one factor for several subscales")
    show("The verdict on fit, over all methods", counts_by(results, "class").reindex([CONDEMNED, DOUBTED, "fits"]).T)

    flagged = published[published["warnings"].map(lambda labels: bool(labels & {CONDEMNED, DOUBTED}))]
    flagged = flagged.assign(condemned=flagged["warnings"].map(lambda labels: CONDEMNED in labels))
    show("Published models with poor_fit", flagged.drop(columns=["warnings", "published"]).round(3).set_index("scale"))


def planted(design, n_categories, n_samples, seed):
    rng = np.random.default_rng([seed, n_samples])
    truth = make_bifactor(n_samples, n_group_factors=4, items_per_group=5, random_state=seed)
    responses = truth.data
    groups = truth.item_groups
    if design == DESIGNS[3]:
        traits = rng.multivariate_normal(np.zeros(4), 0.5 + 0.5 * np.eye(4), n_samples)
        loadings = rng.uniform(0.5, 0.8, 20)
        responses = np.repeat(traits, 5, axis=1) * loadings + rng.normal(size=(n_samples, 20)) * np.sqrt(
            1 - loadings**2
        )
    if design == DESIGNS[2]:
        groups = 1 + np.arange(20) % 4
    elif design != SOUND:
        groups = None

    cuts = [0.0] if n_categories == 2 else [-1.2, -0.4, 0.4, 1.2]
    X = np.digitize(responses + rng.uniform(-0.8, 0.8, 20), cuts)
    row = {"design": design, "categories": n_categories, "N": n_samples}
    return [
        row | {"method": method, "warnings": warnings_of(estimator(method, groups).fit(X).summary())}
        for method in PLANTED_METHODS
    ]


def report_planted(seeds):
    results = pd.DataFrame(run(planted, product(DESIGNS, [5, 2], SAMPLE_SIZES, seeds)))
    results["poor_fit"] = results["warnings"].map(lambda labels: bool(labels & {CONDEMNED, DOUBTED}))
    results["condemned"] = results["warnings"].map(lambda labels: CONDEMNED in labels)
    shares = results.groupby(["design", "categories", "N", "method"], sort=False)[["poor_fit", "condemned"]].mean()
    cells = shares["poor_fit"].map("{:.0%}".format) + shares["condemned"].map(" ({:.0%})".format)
    show("poor_fit, and in brackets its harsher verdict", cells.unstack(sort=False)[PLANTED_METHODS])
    for n_samples in SAMPLE_SIZES:
        sound = results[(results["design"] == SOUND) & (results["N"] == n_samples)]
        show(f"Warnings on the true model, with {n_samples} respondents", counts_by(sound, "method"))


if __name__ == "__main__":
    parts = sys.argv[2:] or ["real", "planted"]
    if "real" in parts:
        report_real()
    if "planted" in parts:
        report_planted(range(replications(10)))
