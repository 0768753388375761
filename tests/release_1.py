"""A user's program, written against release 1. It uses public names only, and is never edited to suit a later one."""

import inspect

import numpy as np
import pandas as pd
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import bifactor_sklearn as bf

SIMULATED = bf.datasets.make_bifactor(600, n_group_factors=3, items_per_group=4, n_categories=4, random_state=11)
WHOLE, GROUPS = SIMULATED.data, list(np.repeat(["mood", "sleep", "worry"], 4))
GAPS = WHOLE.mask(np.random.default_rng(11).random(WHOLE.shape) < 0.02)
WORDS = GAPS.apply(lambda item: pd.cut(item, [-1, 0, 1, 2, 3], labels=["never", "seldom", "often", "always"]))
TESTS = bf.datasets.load_holzinger_swineford().data
SLOPES = pd.DataFrame(SIMULATED.loadings * 1.5, WHOLE.columns, ["general", "mood", "sleep", "worry"])
TARGET = bf.rotation.Target(np.where(SIMULATED.loadings[:, 1:] == 0, 0, np.nan))

# Name: (what makes the fitted model, its data).
CASES = {
    "second minimum": (
        lambda: (
            bf.ExploratoryBifactor(4, rotation=bf.rotation.BiGeomin(0.001), n_init=200).fit(TESTS).adopt_solution(1)
        ),
        TESTS,
    ),
    "slid": (lambda: bf.ExploratoryBifactor(3, rotation="slid", oblique=True, n_init=20).fit(WHOLE), WHOLE),
    "target": (lambda: bf.ExploratoryBifactor(3, rotation=TARGET, n_init=5, method="uls").fit(WHOLE), WHOLE),
    "matrix": (lambda: bf.SchmidLeiman(3, n_init=5).fit_covariance(WHOLE.cov(ddof=0), 600, WHOLE.mean()), WHOLE),
    "polychoric": (lambda: bf.SchmidLeiman([0, 3], n_init=5, correlation="polychoric").fit(WORDS), WORDS),
    "exact": (lambda: bf.ExactBifactorALM(3, n_init=2).fit(WHOLE), WHOLE),
    "hierarchy": (lambda: bf.ExactHierarchicalALM([0, 0, 0], n_init=2).fit(WHOLE), WHOLE),
    "one factor": (lambda: bf.ConfirmatoryBifactor().fit(GAPS), GAPS),
    "confirmatory": (lambda: bf.ConfirmatoryBifactor(GROUPS).fit(GAPS), GAPS),
    "graded": (lambda: bf.GradedBifactorIRT(3).fit(WORDS), WORDS),
    "rating scale": (lambda: bf.GradedBifactorIRT(item_groups=GROUPS, item_model="rating_scale").fit(WORDS), WORDS),
    "calibration": (lambda: bf.GradedBifactorIRT.from_parameters(SLOPES, [[1, 0, -1]] * 12, link="logit"), WHOLE),
}


def search():
    pipeline = make_pipeline(StandardScaler(), bf.SchmidLeiman(n_init=5))
    grid = {"schmidleiman__n_group_factors": [0, 3]}
    return GridSearchCV(pipeline, grid, scoring=bf.pattern_log_likelihood, cv=2).fit(WHOLE)


def results(model, X):
    """Every numeric attribute, and what the methods give."""
    attributes = {name: value for name, value in vars(model).items() if name.endswith("_") and name[0] != "_"}
    found = {name: value for name, value in attributes.items() if isinstance(value, np.ndarray | float)}
    found.pop("feature_names_in_")
    found.pop("n_quadrature_", None)
    found |= {
        "n_parameters": model.n_parameters_,
        "scores": model.transform(X.head(3)),
        "errors of scores": model.posterior_std(X.head(3)),
        "score": model.score(X.head(50)),
        "expected": model.inverse_transform(np.ones((1, 1 + model.n_group_factors_))),
        "fit": model.summary().fit[["chi2", "df", "cfi", "bic"]],
        "reliability": model.reliability()[["omega", "omega_hierarchical", "ecv", "h"]],
    }
    if hasattr(model, "log_likelihood_"):
        found["errors"] = model.standard_errors(X).loadings
    numbers = {name: np.asarray(value, dtype=float).round(6).tolist() for name, value in found.items()}
    return {"attributes": sorted(attributes), "title": model.summary().title.partition(", minimum")[0], **numbers}


def signatures():
    """The name, kind and default of each parameter of everything public, and where each function lives."""
    found = {}
    for module in (bf, bf.rotation, bf.plots, bf.datasets):
        for name, value in ((name, getattr(module, name)) for name in module.__all__):
            if not callable(value) or (inspect.isclass(value) and issubclass(value, Warning)):
                continue
            members = {f"{value.__module__}.{name}": value}
            for key, each in inspect.getmembers(value, inspect.isroutine) if inspect.isclass(value) else ():
                if key[0] != "_" and str(getattr(each, "__module__", "")).startswith("bifactor"):
                    members[f"{name}.{key}"] = each
            for key, each in members.items():
                parameters = inspect.signature(each).parameters.values()
                found[key] = [f"{p.name} {p.kind.name} {p.default!r}" for p in parameters]
    return found
