"""The table of measurement invariance."""

from collections.abc import Collection
from itertools import pairwise

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from ...core.arrays import Array
from ...core.findings import Finding, announce
from ...core.types import Data, Label, Vector
from ...core.workers import one_blas_thread
from ...estimation.engine.optimizer import Estimate
from ...estimation.engine.scaled_tests import Difference
from ...models.populations.level_fit import populations_fit
from ...models.populations.populations_fit import PopulationsFit
from ...models.populations.problem import IMPROVEMENT, Problem
from ..estimators.access import unfrozen
from ..estimators.base import BifactorEstimator
from ..estimators.multigroup import MultiGroupBifactor

INDICES = ["chi2", "df", "cfi", "tli", "rmsea", "srmr"]
TESTS = ["delta_chi2", "delta_df", "p_value"]
CHANGES = ["delta_cfi", "delta_rmsea", "delta_srmr"]
# Columns that only some methods have.
OPTIONAL = ["chi2_unscaled", "log_likelihood", "aic", "bic"]


def measurement_invariance(
    estimator: BifactorEstimator,
    X: Data,
    by: Label,
    *,
    free: Collection[Label] = (),
    reference: Label = None,
    sample_weight: Vector | None = None,
) -> pd.DataFrame:
    """Fit each level of invariance, and test it against the one before.

    Parameters
    ----------
    estimator, by, free, reference
        As for `MultiGroupBifactor`. The estimator is not changed.
    X : data frame or array
        The items, and the column `by`.
    sample_weight : array-like of shape (n_samples,), optional
        Frequencies.

    Returns
    -------
    DataFrame
        A row for each of ``configural``, ``thresholds`` (WLSMV), ``metric``, ``scalar`` and ``strict`` (not the graded
        model). First its fit: ``chi2``, ``df``, ``cfi``, ``tli``, ``rmsea`` and ``srmr``. Then the test against the row
        above, ``delta_chi2``, ``delta_df`` and ``p_value``, and the changes ``delta_cfi``, ``delta_rmsea`` and
        ``delta_srmr``. Then ``chi2_unscaled`` or the information criteria, where they exist, the codes of its
        ``findings``, and ``srmr_bentler``, which is the SRMR that the cut-off of 0.08 is for.
        ``attrs["note"]`` names the tests, and ``attrs["findings"]`` has each level's messages.

    Examples
    --------
    >>> from bifactor_sklearn import CorrelatedFactors, measurement_invariance
    >>> from bifactor_sklearn.datasets import load_holzinger_swineford
    >>> tests = load_holzinger_swineford()
    >>> X = tests.data.iloc[:, :19].join(tests.people["school"])
    >>> measurement_invariance(CorrelatedFactors(tests.item_groups[:19]), X, by="school")["df"].tolist()
    [292.0, 307.0, 322.0, 341.0]
    """
    model = MultiGroupBifactor(unfrozen(estimator), by, free=free, reference=reference)
    model._check_parameters()
    with one_blas_thread():
        problem = model._problem(X, sample_weight, model._starts())
        exempt = model._free_items(problem.populations.pooled.names)
        estimates = _estimates_by_level(problem, exempt)
        fits = [populations_fit(problem, level, exempt, model._place(X), estimates[level]) for level in problem.levels]
        table = _table(fits)
    announce(_findings(fits))
    return table


def _estimates_by_level(problem: Problem, exempt: Array) -> dict[str, Estimate]:
    """A level that fits worse than a stricter one has missed its optimum, and is fitted again from that one."""
    levels = problem.starts.workers.track(problem.levels, len(problem.levels), "levels")
    estimates = {level: problem.solve(level, exempt) for level in levels}
    for stricter, level in pairwise(reversed(problem.levels)):
        if estimates[level].objective > estimates[stricter].objective + IMPROVEMENT:
            estimates[level] = problem.solve(level, exempt, start=estimates[stricter].values)
    return estimates


def _table(fits: list[PopulationsFit]) -> pd.DataFrame:
    """A row for each fit, with its test against the one before."""
    statistics = [fit.statistics() for fit in fits]
    levels = pd.Index([fit.level for fit in fits], name="invariance")
    table = pd.DataFrame([row.to_dict() for row in statistics], levels)

    notes = [statistics[0].attrs["note"]]
    tests = np.full((len(fits), len(TESTS)), np.nan)
    for row, (full, restricted) in enumerate(pairwise(fits), 1):
        difference = full.difference(restricted)
        chi2 = difference.chi2 if difference.df > 0 else np.nan
        tests[row] = [chi2, difference.df, chdtrc(difference.df, chi2)]
        notes.append(_difference_note(difference, restricted.level))
    notes += [finding.message for finding in fits[0].findings if finding.code == "small_skewed_population"]
    table[TESTS] = tests
    table[CHANGES] = table[["cfi", "rmsea", "srmr"]].diff()

    optional = [name for name in OPTIONAL if name in table and table[name].notna().any()]
    codes = [", ".join(dict.fromkeys(doubt.code for doubt in _doubts(fit))) for fit in fits]
    table = table[INDICES + TESTS + CHANGES + optional].assign(findings=codes, srmr_bentler=table["srmr_bentler"])
    messages = {fit.level: [doubt.message for doubt in _doubts(fit)] for fit in fits}
    table.attrs = {"note": " ".join(dict.fromkeys(notes)), "findings": messages}
    return table


def _difference_note(difference: Difference, level: str) -> str:
    if difference.df <= 0:
        return f"With so few categories the {level} level restricts nothing more, and has no test."
    return "Each difference is a likelihood ratio." if difference.scaled is None else difference.scaled.note


def _doubts(fit: PopulationsFit) -> list[Finding]:
    return [finding for finding in fit.findings if finding.kind in ("fit", "convergence")]


def _findings(fits: list[PopulationsFit]) -> list[Finding]:
    """What to warn of: the findings on the data, which all the levels share, and one for all the doubtful levels."""
    findings = [finding for finding in fits[0].findings if finding.kind == "data"]
    doubtful = [fit for fit in fits if _doubts(fit)]
    if doubtful:
        first = doubtful[0]
        message = (
            f"The fit is doubtful at the level(s) {', '.join(fit.level for fit in doubtful)}; see the column findings, "
            f"and attrs['findings']. At the {first.level} level: {_doubts(first)[0].message}"
        )
        findings.append(Finding("doubtful_level", message))
    return findings
