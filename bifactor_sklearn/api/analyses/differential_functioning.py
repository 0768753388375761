"""Differential item functioning."""

import numpy as np
import pandas as pd

from ...core.checks import check_between
from ...core.findings import Finding, announce, listing
from ...core.types import Data, Label, Vector
from ...core.workers import one_blas_thread
from ...data.answers.overlap import Overlap
from ...models.populations.factor_scales import populations_model
from ...models.populations.finishing import populations_fit
from ...models.populations.item_functioning import purify, refit
from ...models.populations.populations_model import PopulationsModel
from ..estimators.access import unfrozen
from ..estimators.base import BifactorEstimator
from ..estimators.multigroup import MultiGroupBifactor

# The effect that is flagged by default, in the item's standard deviations.
SIZEABLE = 0.1
IMPURE = (
    "The anchors could not be purified: too few would be left to link the "
    "populations. Which items are the biased ones, and so the factor means, then rest on a choice that the data cannot "
    "make. Choose anchors from theory, with MultiGroupBifactor(free=...)."
)


def differential_functioning(
    estimator: BifactorEstimator,
    X: Data,
    by: Label,
    *,
    alpha: float = 0.05,
    min_effect: float | None = None,
    reference: Label = None,
    sample_weight: Vector | None = None,
) -> pd.DataFrame:
    """Test whether each item has the same loadings and intercept or thresholds in all populations.

    The other items anchor the factors. Those that seem biased are freed, the worst first, until the anchors are clean.
    A bias that all the items of a group share cannot be told from a difference in that group's factor.

    Parameters
    ----------
    estimator, by, reference
        As for `MultiGroupBifactor`. The estimator is not changed.
    X : data frame or array
        The items, and the column `by`.
    alpha : float, default=0.05
        The chance of any false flag that the tests may have together.
    min_effect : float, optional
        The smallest effect to flag, in answer units. By default a tenth of each item's standard deviation.
    sample_weight : array-like of shape (n_samples,), optional
        Frequencies.

    Returns
    -------
    DataFrame
        By item: ``chi2``, ``df``, ``p_value``, Holm's ``p_adjusted``, ``effect_size`` and ``flagged``, which needs both
        significance and size. The effect is the mean absolute difference in expected answer between a population and
        the reference at equal factors, for the ``population`` where that is largest; ``shift`` is the mean signed
        difference. ``anchor`` marks the items that linked the populations.

        ``attrs["factor_means"]`` has a record for each population and factor: its mean with ``all_equal``, its mean
        with the ``flagged_free``, and the ``change``. ``attrs["note"]`` gives the largest, and
        ``attrs["findings"]`` the warnings.

    Examples
    --------
    >>> from bifactor_sklearn import CorrelatedFactors, differential_functioning
    >>> from bifactor_sklearn.datasets import load_holzinger_swineford
    >>> tests = load_holzinger_swineford()
    >>> X = tests.data.iloc[:, :19].join(tests.people["school"])
    >>> table = differential_functioning(CorrelatedFactors(tests.item_groups[:19]), X, by="school")
    >>> "t10_addition" in table.index[table["flagged"]]
    True
    """
    model = MultiGroupBifactor(unfrozen(estimator), by, reference=reference)
    model._check_parameters()
    check_between("alpha", alpha, 0, 1)
    if min_effect is not None and min_effect != 0:
        check_between("min_effect", min_effect)
    with one_blas_thread():
        problem = model._problem(X, sample_weight, model._starts())
        answers, labels = problem.populations.pooled, problem.populations.labels
        spreads = (answers.overlap or Overlap.of(answers.values, answers.weights)).scale
        sizes = SIZEABLE * spreads if min_effect is None else np.full(len(spreads), min_effect)
        first = problem.solve("scalar", np.zeros(len(sizes), dtype=bool))
        found, last, pure = purify(problem, first, alpha, sizes / 2)
        flagged = (found.p_adjusted < alpha) & (found.effect >= sizes)
        freed = flagged & found.free
        last = last if (freed == found.free).all() else refit(problem, last, freed)
        fit = populations_fit(problem, "scalar", freed, model._place(X), last)
        before = populations_model(problem, first.values, "scalar", model._place(X))
    columns = {
        "chi2": found.chi2,
        "df": found.df,
        "p_value": found.p_value,
        "p_adjusted": found.p_adjusted,
        "effect_size": found.effect,
        "flagged": flagged,
        "shift": found.shift,
        "population": [labels[g] for g in found.population],
        "anchor": ~found.free,
    }
    table = pd.DataFrame(columns, pd.Index(answers.names, name="item"))
    means, findings = _mean_changes(before, fit.model), fit.findings
    if not pure:
        findings = [*(found for found in findings if found.code != "impure_anchors"), Finding("impure_anchors", IMPURE)]
    table.attrs = {
        "factor_means": means,
        "min_effect": dict(zip(answers.names, sizes.tolist(), strict=True)),
        "note": _note(fit.free, table.index[flagged & ~freed].tolist(), means),
        "findings": [found.message for found in findings if found.kind != "note"],
    }
    announce(findings)
    return table


def _mean_changes(before: PopulationsModel, after: PopulationsModel) -> list[dict[str, object]]:
    signs = np.where((before.factors.loadings * after.factors.loadings).sum(axis=0) < 0, -1, 1)
    return [
        {
            "population": label,
            "factor": factor,
            "all_equal": float(old),
            "flagged_free": float(new),
            "change": float(new - old),
        }
        for g, label in enumerate(after.labels)
        if g != after.reference
        for factor, old, new in zip(after.factors.names, signs * before.means[g], after.means[g], strict=True)
    ]


def _note(freed: list[str], kept: list[str], means: list[dict[str, object]]) -> str:
    stuck = f" Flagged, but needed as anchors and so not freed: {listing(kept)}." if kept else ""
    if not freed:
        return f"No item was freed, so the factor means are those of full scalar invariance.{stuck}"
    table = pd.DataFrame(means)
    most = table.loc[table["change"].abs().idxmax()]
    return (
        f"Freeing {listing(freed)} moves the factor means by up to {abs(most['change']):.2f} of the reference's "
        f"standard deviation: that of {most['factor']} in {most['population']} goes from {most['all_equal']:.2f} to "
        f"{most['flagged_free']:.2f}.{stuck}"
    )
