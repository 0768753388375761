"""The table of measurement invariance."""

from collections.abc import Collection
from itertools import pairwise

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from ...core.findings import Finding, announce
from ...core.types import Data, Label, Vector
from ...core.workers import one_blas_thread
from ...models.populations.finishing import populations_fit
from ...models.populations.populations_fit import PopulationsFit
from ..estimators.access import unfrozen
from ..estimators.base import BifactorEstimator
from ..estimators.multigroup import MultiGroupBifactor

INDICES = ["chi2", "df", "cfi", "tli", "rmsea", "srmr"]
CHANGES = ["delta_chi2", "delta_df", "p_value", "delta_cfi", "delta_rmsea", "delta_srmr"]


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
        ``delta_srmr``. Then ``chi2_unscaled`` or the information criteria, where they exist, and the codes of its
        ``findings``. ``attrs["note"]`` names the tests, and ``attrs["findings"]`` has each level's messages.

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
        exempt, levels = model._free_items(problem.populations.pooled.names), problem.levels
        found = {
            level: problem.solve(level, exempt) for level in problem.starts.workers.track(levels, len(levels), "levels")
        }
        for stricter, level in pairwise(reversed(levels)):
            if (
                found[level].objective > found[stricter].objective + 1e-3
            ):  # It contains that one, so it missed its optimum.
                found[level] = problem.solve(level, exempt, found[stricter].values)
        fits = [populations_fit(problem, level, exempt, model._place(X), found[level]) for level in levels]
        return _table(fits)


def _table(fits: list[PopulationsFit]) -> pd.DataFrame:
    statistics = [fit.statistics() for fit in fits]
    table = pd.DataFrame(
        [each.to_dict() for each in statistics], pd.Index([fit.level for fit in fits], name="invariance")
    )
    tests, notes = [[np.nan] * 3], [statistics[0].attrs["note"]]
    for full, restricted in pairwise(fits):
        difference, df, scaled = full.difference(restricted)
        chi2 = np.nan if df <= 0 else max(difference, 0.0) if scaled is None else scaled[0](max(difference, 0.0))
        tests.append([chi2, df, chdtrc(df, chi2)])
        if df <= 0:
            notes.append(
                f"With so few categories the {restricted.level} level restricts nothing more, and has no test."
            )
        else:
            notes.append("Each difference is a likelihood ratio." if scaled is None else scaled[1])
    table[CHANGES[:3]], table[CHANGES[3:]] = tests, table[["cfi", "rmsea", "srmr"]].diff()
    others = [
        name
        for name in ("chi2_unscaled", "log_likelihood", "aic", "bic")
        if name in table and table[name].notna().any()
    ]
    doubts = {fit.level: [found for found in fit.findings if found.kind in ("fit", "convergence")] for fit in fits}
    table = table[INDICES + CHANGES + others].assign(
        findings=[", ".join(dict.fromkeys(found.code for found in each)) for each in doubts.values()]
    )
    messages = {level: [found.message for found in each] for level, each in doubts.items()}
    table.attrs = {"note": " ".join(dict.fromkeys(notes)), "findings": messages}
    remarks = [found for found in fits[0].findings if found.kind == "data"]
    if doubtful := [level for level, each in doubts.items() if each]:
        level = doubtful[0]
        message = (
            f"The fit is doubtful at the level(s) {', '.join(doubtful)}; see the column findings, and "
            f"attrs['findings']. At the {level} level: {messages[level][0]}"
        )
        remarks.append(Finding("doubtful_level", message))
    announce(remarks)
    return table
