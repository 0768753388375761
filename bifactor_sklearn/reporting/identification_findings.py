"""Findings about parameters and structures that the data do not identify, or identify only weakly.

There are J items and K factors. `names` are the items' names, and `factors` the factors'. `free` (J, K) marks the
loadings that are not held at zero. The models reach these checks through `diagnostics`.
"""

from collections.abc import Sequence

import numpy as np

from ..core.arrays import Array
from ..core.findings import Finding, about, listing
from ..estimation.engine.standardized import PerParameter
from ..estimation.linear.correlated_parts import Oblique
from ..estimation.linear.zero_patterns import lone_pairs

# Within a group, general and group loadings count as proportional up to this sine of the angle between them.
PROPORTIONAL_SINE = 0.05
# Two items of a group count as alike up to this sine of the angle between their (general, group) loadings.
ALIKE_SINE = 1e-3
# A standardized parameter with a standard error above this is weakly identified.
LARGE_STANDARD_ERROR = 0.3
# The check uses cheap standard errors, which are not those that standard_errors() reports.
LARGE_ERRORS = f"approximate standard errors above {LARGE_STANDARD_ERROR}"
MOST_CORRELATIONS_LISTED = 8
SECOND_ORDER_ADVICE = (
    "A second-order factor needs three factors that clearly correlate; see those of CorrelatedFactors."
)


def two_first_order_factors() -> Finding:
    """Report that the second-order loadings of two factors were made equal in size, in order to identify them."""
    message = (
        "Two first-order factors identify only the product of their second-order loadings, so these were made "
        "equal in size. The split between general and group variance rests on that choice."
    )
    return Finding("two_group_factors", message)


def two_item_groups(free: Array, oblique: Oblique, names: Sequence[str], factors: Sequence[str]) -> list[Finding]:
    """Flag the group factors with only two items: first those that are uncorrelated, and then the others."""
    is_group = np.array(factors) != "general"

    def flag(chosen_factors: Array, consequence: str) -> list[Finding]:
        groups = chosen_factors & is_group
        message = f"Only two items load on {listing(np.array(factors)[groups])} ({{items}}). {consequence}"
        return about("two_item_group", names, free[:, groups].any(axis=1), message)

    uncorrelated = lone_pairs(free, oblique)
    correlated = (free.sum(axis=0) == 2) & ~uncorrelated
    findings = flag(
        uncorrelated,
        "Only the product of the two loadings is identified, so the way it is split between them means nothing.",
    )
    findings += flag(
        correlated, "Their loadings are identified only through the correlations with other group factors."
    )
    return findings


def identification_conditions(loadings: Array, free: Array, names: Sequence[str]) -> list[Finding]:
    """Check Conditions 2 and 3 of Qiao, Chen and Ying, which together suffice to identify a bifactor structure.

    Both count the groups whose loadings are not proportional to their general loadings. Condition 2 needs two such
    groups, one of which has three or more items with no two alike. Condition 3 needs three such groups, and three
    items in every group.
    """
    # Each group's block has a row for each of its items, with the general loading and the group loading.
    blocks = [loadings[free[:, k]][:, [0, k]] for k in range(1, free.shape[1])]
    if not blocks:
        return []
    not_proportional = np.array([_sines(block[:, 0], block[:, 1]) > PROPORTIONAL_SINE for block in blocks])
    has_unlike_items = np.array([len(block) >= 3 and _no_two_alike(block) for block in blocks])
    n_not_proportional = not_proportional.sum()

    members = free[:, 1:]
    in_any_group = members.any(axis=1)
    in_proportional_group = members[:, ~not_proportional].any(axis=1)
    in_small_group = members[:, members.sum(axis=0) < 3].any(axis=1)

    findings = []
    if n_not_proportional < 2 or not np.any(not_proportional & has_unlike_items):
        concerned = in_proportional_group if in_proportional_group.any() else in_any_group
        message = (
            "Other structures may fit {items} as well as this one. To single one out, at least two groups need "
            "loadings that are not proportional to their general loadings, and one of those needs three or more items "
            "with no two alike. These data look second-order, so compare SchmidLeiman."
        )
        findings += about("condition_2", names, concerned, message)
    if n_not_proportional < 3 or in_small_group.any():
        concerned = in_small_group
        if n_not_proportional < 3:
            concerned = in_small_group | in_proportional_group
        if not concerned.any():
            concerned = in_any_group
        message = (
            "The grouping of {items} is not proven to be the only one that fits. The proof needs three items in every "
            "group, and three groups whose loadings are not proportional to their general loadings. It may be unique "
            "all the same: see whether the next of solutions_ fits nearly as well."
        )
        findings += about("condition_3", names, concerned, message, "note")
    return findings


def _sines(first: Array, second: Array) -> Array:
    """Return the sines of the angles between vectors along the last axis, with 0 where either vector is zero."""
    squared_lengths = (first * first).sum(axis=-1) * (second * second).sum(axis=-1)
    squared_cosines = (first * second).sum(axis=-1) ** 2 / np.maximum(squared_lengths, 1e-300)
    squared_sines = np.maximum(1 - squared_cosines, 0.0)
    return np.sqrt(np.where(squared_lengths > 0, squared_sines, 0.0))


def _no_two_alike(block: Array) -> bool:
    """Return whether no two rows of a group's loadings (n_items, 2) are proportional to each other."""
    sines = _sines(block[:, None], block)
    pairs = np.triu_indices(len(block), 1)
    return bool((sines[pairs] > ALIKE_SINE).all())


def weak_identification(
    standard_errors: PerParameter, names: Sequence[str], factors: Sequence[str], second_order: bool = False
) -> list[Finding]:
    """Flag the parameters that are not identified, which have standard errors of NaN, and those with large ones.

    In a `second_order` model, the first row of the factor correlations holds the second-order loadings.
    """
    unidentified = PerParameter(
        np.isnan(standard_errors.loadings),
        np.isnan(standard_errors.correlation),
        np.isnan(standard_errors.residual_correlation),
        np.isnan(standard_errors.uniquenesses),
    )
    unidentified_items = unidentified.loadings.any(axis=1) | unidentified.residual_correlation.any(axis=1)
    findings = []
    if unidentified_items.any() or unidentified.correlation.any():
        message = (
            "These are not identified, since other values fit exactly as well: "
            f"{_describe_parameters(unidentified, names, factors, second_order)}. "
            f"{_advice_on_identification(unidentified, second_order)}"
        )
        findings.append(Finding("not_identified", message, tuple(np.array(names)[unidentified_items].tolist())))

    if second_order:
        weak_factors = _is_large(standard_errors.correlation[0])
        if weak_factors.any():
            message = (
                f"The second-order loadings of {listing(np.array(factors)[weak_factors])} are weakly identified, with "
                f"{LARGE_ERRORS}, and so is omega hierarchical. {SECOND_ORDER_ADVICE}"
            )
            findings.append(Finding("weak_identification", message))

    weak_items = ~unidentified_items & _is_large(standard_errors.loadings).any(axis=1)
    message = (
        f"The loadings of {{items}} are weakly identified, with {LARGE_ERRORS}: variance can pass between the "
        "factors with little change in fit. Do not interpret their split."
    )
    findings += about("weak_identification", names, weak_items, message)

    weak_items = ~unidentified_items & _is_large(standard_errors.residual_correlation).any(axis=1)
    message = (
        f"The error correlations of {{items}} are weakly identified, with {LARGE_ERRORS}: a factor can stand in for "
        "them with little change in fit. Do not interpret their size."
    )
    findings += about("weak_identification", names, weak_items, message)
    return findings


def _is_large(standard_errors: Array) -> Array:
    return np.nan_to_num(standard_errors) > LARGE_STANDARD_ERROR


def _advice_on_identification(unidentified: PerParameter, second_order: bool) -> str:
    if unidentified.residual_correlation.any():
        return "Free fewer error correlations, or give each group more items of its own."
    if second_order and unidentified.correlation.any():
        return SECOND_ORDER_ADVICE
    return "Try fewer group factors or fewer correlations among them, or give each group more items of its own."


def _describe_parameters(chosen: PerParameter, names: Sequence[str], factors: Sequence[str], second_order: bool) -> str:
    """List the parameters that are marked in `chosen`. Correlations come first, since users add them one at a time."""
    correlations = []
    for j, k in np.argwhere(np.triu(chosen.residual_correlation)):
        correlations.append(f"the error correlation of {names[j]} and {names[k]}")
    for first, second in np.argwhere(np.triu(chosen.correlation)):
        if second_order:
            correlations.append(f"the second-order loading of {factors[second]}")
        else:
            correlations.append(f"the correlation of {factors[first]} and {factors[second]}")

    phrases = correlations[:MOST_CORRELATIONS_LISTED]
    if len(correlations) > MOST_CORRELATIONS_LISTED:
        phrases.append(f"{len(correlations) - MOST_CORRELATIONS_LISTED} more correlations")
    for factor, items in zip(factors, chosen.loadings.T, strict=True):
        if items.any():
            phrases.append(f"the loadings of {listing(np.array(names)[items])} on {factor}")
    return "; ".join(phrases)
