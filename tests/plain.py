"""Shared data, and slow plain formulas that the fast code is checked against."""

import json
import runpy
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment
from scipy.stats import logistic, norm

import bifactor_sklearn as bf
from bifactor_sklearn.datasets import make_bifactor

DATA = Path(__file__).parent / "fixtures"
ROOT = Path(__file__).parents[1]
REFERENCE = json.loads((DATA / "reference.json").read_text())
THURSTONE = pd.read_csv(DATA / "thurstone9_corr.csv", index_col=0)

SURVEY = make_bifactor(500, n_group_factors=3, items_per_group=4, n_categories=4, random_state=3)
GAPPED = SURVEY.data.mask(np.random.default_rng(0).random(SURVEY.data.shape) < 0.06)
MODELS = {
    "rotation": lambda: bf.ExploratoryBifactor(3, n_init=40),
    "schmid-leiman": lambda: bf.SchmidLeiman(3, n_init=10),
    "exact": lambda: bf.ExactBifactorALM(3, oblique=False, n_init=2),
    "polychoric": lambda: bf.SchmidLeiman(3, n_init=10, correlation="polychoric"),
    "regularized": lambda: bf.RegularizedBifactor(3),
    "irt": lambda: bf.GradedBifactorIRT(3),
}


def example(name):
    return runpy.run_path(str(ROOT / "examples" / f"{name}.py"))


def codes(model):
    return {finding.code for finding in model.diagnostics_}


def finding(model, code):
    (found,) = [finding for finding in model.diagnostics_ if finding.code == code]
    return found


def aligned(found, wanted, fixed=1):
    found, wanted = np.asarray(found), np.asarray(wanted)
    order = linear_sum_assignment(np.abs(wanted.T @ found)[fixed:, fixed:], maximize=True)[1]
    found = found[:, [*range(fixed), *(order + fixed)]]
    return found * np.where(np.sum(found * wanted, axis=0) < 0, -1, 1)


def gap(found, wanted, fixed=1):
    return np.abs(aligned(found, wanted, fixed) - wanted).max()


def same_groups(first, second):
    return np.array_equal(np.equal.outer(first, first), np.equal.outer(second, second))


def clusters(general, own, size):
    """Loadings with consecutive groups of `size` items."""
    own = np.asarray(own, dtype=float)
    block = np.repeat(np.eye(len(own) // size), size, axis=0)
    return np.column_stack([np.broadcast_to(general, own.shape), block * own[:, None]])


def correlations(loadings, phi=None):
    matrix = loadings @ (loadings.T if phi is None else phi @ loadings.T)
    np.fill_diagonal(matrix, 1)
    return matrix


def implied(model):
    return correlations(model.loadings_, model.factor_correlation_)


def numeric_gradient(function, x, h=1e-6):
    steps = h * np.eye(x.size).reshape(-1, *x.shape)
    return np.reshape([(function(x + step) - function(x - step)) / (2 * h) for step in steps], x.shape)


def full_grid(slopes, intercepts, answers, link, n_nodes=31):
    """Log-likelihoods, posterior means and deviations on a product grid over all factors, with no dimension reduction.

    Answers are category numbers, with NaN for none.
    """
    axes = np.meshgrid(*[np.linspace(-5.5, 5.5, n_nodes)] * slopes.shape[1])
    theta = np.column_stack([axis.ravel() for axis in axes])
    prior = norm.pdf(theta).prod(axis=1)
    cdf = {"probit": norm.cdf, "logit": logistic.cdf}[link]
    tables = []
    for slope, steps in zip(slopes, intercepts, strict=True):
        above = cdf(np.r_[np.inf, steps[~np.isnan(steps)], -np.inf][:, None] + theta @ slope)
        tables.append(above[:-1] - above[1:])
    results = []
    for row in np.asarray(answers, dtype=float):
        joint = prior / prior.sum()
        for table, answer in zip(tables, row, strict=True):
            joint = joint if np.isnan(answer) else joint * table[int(answer)]
        mean = joint @ theta / joint.sum()
        results.append((np.log(joint.sum()), mean, np.sqrt(joint @ (theta - mean) ** 2 / joint.sum())))
    return map(np.array, zip(*results, strict=True))


def crossed(n_groups=3, size=6, wording=0.35, seed=0):
    """Loadings on a general factor, on consecutive groups and, last, on the wording of every third item."""
    rng = np.random.default_rng(seed)
    n_items = n_groups * size
    flat = clusters(rng.uniform(0.45, 0.65, n_items), rng.uniform(0.3, 0.5, n_items), size)
    return np.column_stack([flat, wording * (np.arange(n_items) % 3 == 2)])


def nested(seed=0):
    """Loadings of 36 items on a general factor, nine groups of four and, last, three domains of three groups."""
    rng = np.random.default_rng(seed)
    flat = clusters(rng.uniform(0.4, 0.55, 36), rng.uniform(0.3, 0.5, 36), 4)
    return np.hstack([flat, clusters(0, rng.uniform(0.3, 0.45, 36), 12)[:, 1:]])


def true_omega(loadings):
    return loadings[:, 0].sum() ** 2 / correlations(loadings).sum()


def omega_h(model):
    return model.reliability()["omega_hierarchical"].iloc[0]


def item_sets(members):
    return {frozenset(np.flatnonzero(column).tolist()) for column in np.asarray(members).T}


class Quartimax(bf.rotation.Criterion):
    def __init__(self, factor=4):
        self.factor = factor

    def __call__(self, loadings):
        return -(loadings**4).sum(axis=(-2, -1)), -self.factor * loadings**3
