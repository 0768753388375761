"""Size, power and coverage in two populations, and for outside variables.

python benchmarks/study_populations.py [replications] [invariance | outside | doubts]

Three groups of five items, with loadings that are far from proportional unless the design says otherwise. Each
population has 1,000 respondents; in the second the general factor has mean 0.5 and variance 1.44, and one group factor
has mean -0.4. MLR gets skewed factors and errors, and the ordinal methods five categories. For power, two items are
then shifted by 0.3 standard deviations in the second population. The outside variable correlates 0.5 with the general
factor and 0.4 with one group factor, and a tenth of its 1,000 values are missing.
"""

import sys
import warnings
from itertools import product

import numpy as np
import pandas as pd
from scipy.stats import chi2
from studies import replications, run, show

import bifactor_sklearn as bf

GROUPS, N = np.repeat(range(3), 5), 1000
GENERAL, OWN = np.tile([0.75, 0.65, 0.55, 0.45, 0.6], 3), np.tile([0.2, 0.4, 0.6, 0.65, 0.5], 3)
MEANS, SPREADS, OUTSIDE = np.array([0.5, 0, -0.4, 0]), np.array([1.2, 1, 1, 1]), np.array([0.5, 0.4, 0, 0])
BIASED = np.isin(np.arange(15), [1, 12])
MODELS = {
    "ml": lambda: bf.ConfirmatoryBifactor(GROUPS),
    "mlr": lambda: bf.ConfirmatoryBifactor(GROUPS, method="mlr"),
    "wlsmv": lambda: bf.ConfirmatoryBifactor(GROUPS, method="wlsmv", correlation="polychoric"),
    "graded": lambda: bf.GradedBifactorIRT(item_groups=GROUPS),
}
OTHERS = {
    "bifactor esem": lambda: bf.ExploratoryBifactor(item_groups=GROUPS, rotation="target", n_init=5),
    "regularized": lambda: bf.RegularizedBifactor(item_groups=GROUPS),
}


def draw(name, rng, means=0.0, spreads=1.0, departure=1.0):
    """The responses and the factors. `departure` is how far the loadings are from proportional, as a share."""
    own = 0.75 * GENERAL + departure * (OWN - 0.75 * GENERAL)
    loadings = np.column_stack([GENERAL, np.eye(3)[GROUPS] * own[:, None]])
    noise = (rng.gamma(4, size=(N, 19)) - 4) / 2 if name == "mlr" else rng.standard_normal((N, 19))
    factors = means + spreads * noise[:, :4]
    return factors @ loadings.T + noise[:, 4:] * np.sqrt(1 - (loadings**2).sum(axis=1)), factors


def answers(name, responses):
    return np.digitize(responses, [-1.1, -0.3, 0.4, 1.2]) if name in ("wlsmv", "graded") else responses


def stacked(name, first, second):
    return np.column_stack([answers(name, np.vstack([first, second])), np.repeat([0, 1], N)])


def invariance(name, seed):
    rng = np.random.default_rng(seed)
    first, second = draw(name, rng)[0], draw(name, rng, MEANS, SPREADS)[0]
    X, estimator, row = stacked(name, first, second), MODELS[name](), {"method": name}
    table = bf.measurement_invariance(estimator, X, by=15)
    row |= {f"size: {level}": p < 0.05 for level, p in table["p_value"].dropna().items()}
    model = bf.MultiGroupBifactor(estimator, by=15).fit(X)
    errors, row["size: scalar model's own"] = model.standard_errors(X), model.fit_statistics()["p_value"] < 0.05
    row["coverage: means"] = np.mean(np.abs(model.factor_means_.loc[1] - MEANS) < 1.96 * errors.factor_means.loc[1])
    row["coverage: variances"] = np.mean(
        np.abs(model.factor_variances_.loc[1] - SPREADS**2) < 1.96 * errors.factor_variances.loc[1]
    )
    clean = bf.differential_functioning(estimator, X, by=15)
    biased = bf.differential_functioning(estimator, stacked(name, first, second + 0.3 * BIASED), by=15)
    row["items: size of an item's test"], row["items: any flag, none biased"] = (
        (clean["p_value"] < 0.05).mean(),
        clean["flagged"].any(),
    )
    row["items: power"], row["items: any false flag, two biased"] = (
        biased["flagged"][BIASED].mean(),
        biased["flagged"][~BIASED].any(),
    )
    return [row]


def floor_effect(first_size, second_size, seed):
    """MLR on five categories, of which about two thirds of the answers are in the lowest."""
    rng = np.random.default_rng(seed)
    responses = np.vstack([draw("ml", rng)[0][:first_size], draw("ml", rng)[0][:second_size]])
    X = np.column_stack([np.digitize(responses, [0.5, 1.1, 1.6, 2.1]), np.repeat([0, 1], [first_size, second_size])])
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        table = bf.measurement_invariance(MODELS["mlr"](), X, by=15)
    row = {"sizes": f"{first_size:,} and {second_size:,}"} | (table["p_value"].dropna() < 0.05).to_dict()
    row["scalar model's own"] = chi2.sf(*table.loc["scalar", ["chi2", "df"]]) < 0.05
    return [row | {"warned": any("too often" in str(warning.message) for warning in caught)}]


def one_biased_item(name, seed):
    rng = np.random.default_rng(seed)
    first = draw(name, rng)[0]
    second = draw(name, rng, MEANS, SPREADS)[0]
    row = {"method": name}
    for title, bias in [("no bias", 0.0), ("one item biased", 0.3)]:
        X = stacked(name, first, second + bias * (np.arange(15) == 3))
        findings = bf.MultiGroupBifactor(MODELS[name](), by=15).fit(X).diagnostics_
        row[title] = any(finding.code == "influential_item" for finding in findings)
    return [row]


def shares(rows, index):
    return pd.DataFrame(rows).set_index(index).astype(float).groupby(index, sort=False).mean().map("{:.0%}".format)


def outside(name, departure, seed):
    rng = np.random.default_rng(seed)
    responses, factors = draw(name, rng, departure=departure)
    variable = factors @ OUTSIDE + rng.standard_normal(N) * np.sqrt(1 - OUTSIDE @ OUTSIDE)
    X = answers(name, responses)
    model = (MODELS | OTHERS)[name]().fit(X)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        table = bf.external_correlations(model, X, np.where(rng.random(N) < 0.1, np.nan, variable))
    covered = np.mean((table["lower"] < OUTSIDE) & (table["upper"] > OUTSIDE))
    of_scores = np.corrcoef(model.transform(X).T, variable)[-1, 1]
    row = {
        "method": name,
        "departure": departure,
        "coverage": covered,
        "warned": any("identified" in str(each.message) for each in caught),
    }
    return [row | {"mean for a true 0.4": table["correlation"].iloc[1], "that of the scores": of_scores}]


if __name__ == "__main__":
    seeds, parts = range(replications(300)), sys.argv[2:] or ["invariance", "outside", "doubts"]
    if "invariance" in parts:
        means = (
            pd.DataFrame(run(invariance, product(MODELS, seeds)))
            .set_index("method")
            .astype(float)
            .groupby("method", sort=False)
            .mean()
        )
        for kind, title in [
            ("size", "Rejections at 5%"),
            ("coverage", "Coverage of 95% intervals"),
            ("items", "Biased items"),
        ]:
            table = means.filter(regex=f"^{kind}").rename(columns=lambda name: name.split(": ")[1])
            show(title, table.map(lambda share: "" if np.isnan(share) else f"{share:.1%}"))
    if "outside" in parts:
        designs = [*product(MODELS | OTHERS, [1.0]), *product(["ml"], [0.6, 0.3, 0.0])]
        rows = run(outside, [(*design, seed) for design, seed in product(designs, seeds)])
        means = pd.DataFrame(rows).groupby(["method", "departure"], sort=False).mean()
        show("Outside correlations", means.round(2).assign(**means[["coverage", "warned"]].map("{:.1%}".format)))
    if "doubts" in parts:
        sizes = [(150, 150), (1000, 150), (1000, 400)]
        rows = run(floor_effect, [(*size, seed) for size, seed in product(sizes, seeds)])
        show("Rejections at 5% by MLR, with a floor effect", shares(rows, "sizes"))
        show("influential_item", shares(run(one_biased_item, product(["ml", "mlr", "wlsmv"], seeds)), "method"))
