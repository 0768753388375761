"""Differential item functioning."""

from dataclasses import asdict, dataclass

import numpy as np
import pandas as pd

from ...core.arrays import Array
from ...core.checks import check_between
from ...core.findings import Finding, announce, listing
from ...core.types import Data, Label, Vector
from ...core.workers import one_blas_thread
from ...data.answers.answers import Answers
from ...data.answers.overlap import Overlap
from ...models.populations.factor_scales import populations_model
from ...models.populations.item_functioning import Functioning, purify, refit
from ...models.populations.level_fit import populations_fit
from ...models.populations.populations_model import PopulationsModel
from ...reporting.reversed_factors import marked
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


@dataclass(frozen=True)
class MeanChange:
    """The mean of one factor in one population, before and after the flagged items are freed."""

    population: Label
    factor: str
    all_equal: float
    flagged_free: float
    change: float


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
        answers = problem.populations.pooled
        least_effects = _least_effects(answers, min_effect)
        all_equal = problem.solve("scalar", exempt=np.zeros(len(answers.names), dtype=bool))
        # An item is kept out of the anchors at half the effect that is flagged.
        purified = purify(problem, all_equal, alpha, least_effects / 2)
        functioning = purified.functioning
        flagged = (functioning.p_adjusted < alpha) & (functioning.effect >= least_effects)
        freed = flagged & functioning.free
        estimate = purified.estimate
        if not np.array_equal(freed, functioning.free):
            estimate = refit(problem, estimate, freed)
        fit = populations_fit(problem, "scalar", freed, model._place(X), estimate)
        means = _mean_changes(populations_model(problem, all_equal.values, "scalar", model._place(X)), fit.model)

    findings = fit.with_reversed_factors().findings
    if not purified.is_pure:
        findings = [finding for finding in findings if finding.code != "impure_anchors"]
        findings.append(Finding("impure_anchors", IMPURE))
    table = _table(functioning, flagged, fit.model)
    table.attrs = {
        "factor_means": [asdict(change) for change in means],
        "min_effect": dict(zip(answers.names, least_effects.tolist(), strict=True)),
        "note": _note(fit.free, table.index[flagged & ~freed].tolist(), means, fit.model.reversed_factors),
        "findings": [finding.message for finding in findings if finding.kind != "note"],
    }
    announce(findings)
    return fit.model.annotated(table)


def _least_effects(answers: Answers, min_effect: float | None) -> Array:
    """The smallest effect (J,) that is flagged for each item, in the answers' units."""
    if min_effect is not None:
        return np.full(len(answers.names), min_effect)
    overlap = answers.overlap or Overlap.of(answers.values, answers.weights)
    return SIZEABLE * overlap.scale


def _table(functioning: Functioning, flagged: Array, model: PopulationsModel) -> pd.DataFrame:
    columns = {
        "chi2": functioning.chi2,
        "df": functioning.df,
        "p_value": functioning.p_value,
        "p_adjusted": functioning.p_adjusted,
        "effect_size": functioning.effect,
        "flagged": flagged,
        "shift": functioning.shift,
        "population": [model.labels[population] for population in functioning.population],
        "anchor": ~functioning.free,
    }
    return pd.DataFrame(columns, pd.Index(model.codebook.names, name="item"))


def _mean_changes(before: PopulationsModel, after: PopulationsModel) -> list[MeanChange]:
    """How the mean of each factor in each population moves from the fit with all items equal to that with some free."""
    agreement = (before.factors.loadings * after.factors.loadings).sum(axis=0)
    old_means = before.means * np.where(agreement < 0, -1, 1)
    changes = []
    for population, label in enumerate(after.labels):
        if population == after.reference:
            continue
        for factor, old, new in zip(after.factors.names, old_means[population], after.means[population], strict=True):
            changes.append(MeanChange(label, factor, float(old), float(new), float(new - old)))
    return changes


def _note(freed: list[str], kept: list[str], means: list[MeanChange], reversed_factors: list[str]) -> str:
    """What freeing the `freed` items does to the means, and which flagged ones were `kept` as anchors."""
    note = "No item was freed, so the factor means are those of full scalar invariance."
    if freed:
        largest = max(means, key=lambda mean: abs(mean.change))
        factor = marked(largest.factor, reversed_factors)
        note = (
            f"Freeing {listing(freed)} moves the factor means by up to {abs(largest.change):.2f} of the reference's "
            f"standard deviation: that of {factor} in {largest.population} goes from {largest.all_equal:.2f} "
            f"to {largest.flagged_free:.2f}."
        )
    if kept:
        note += f" Flagged, but needed as anchors and so not freed: {listing(kept)}."
    return note
