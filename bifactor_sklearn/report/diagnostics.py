"""Findings about a fitted loading matrix."""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.special import chdtri

from .._arrays import Array
from .._findings import Finding, about, listing
from ..partitions.profile import OmegaRange
from ..rotation.solutions import Solution, group_sizes, hollow_factors

HEYWOOD = 0.01
SINGULAR_CORRELATION = 0.005
WEAK_LOADING, TRIVIAL_LOADING = 0.25, 0.1
# Within a group, general and group loadings at a smaller angle than this (its sine) count as proportional.
PROPORTIONAL = 0.05
LARGE_ERROR = 0.3
# In units of chi-square.
NEAR_TIE = 6.0
# With these, a fit is kept in `selection_` but not chosen while there is one without.
INADMISSIBLE = ("singular_factor_correlation", "not_identified")
UNSOUND_ERRORS = (*INADMISSIBLE, "heywood", "second_order_heywood", "slope_bound", "vanishing_factor", "not_converged")
LEARNED_STRUCTURE = "They take the learned structure as given; bootstrap() adds the doubt over which item goes where."


def not_converged(what: str, max_iter: int) -> Finding:
    message = (
        f"{what} did not converge within max_iter={max_iter} steps, so the estimates are not at an optimum. Raise "
        "max_iter or tol, or try fewer group factors."
    )
    return Finding("not_converged", message, kind="convergence")


def heywood(uniquenesses: Array, names: Sequence[str]) -> list[Finding]:
    message = (
        "Heywood case: the uniqueness of {items} is at or next to its lower bound, as if measured without error. "
        "Those loadings are not trustworthy. The usual causes are too many factors, a group that rests on one or two "
        "items, and a small sample."
    )
    return about("heywood", names, uniquenesses < HEYWOOD, message)


def general_factor(loadings: Array, uniquenesses: Array, names: Sequence[str]) -> list[Finding]:
    if len(names) < 3:
        message = "Two items identify only the product of their loadings. A factor needs at least three."
        return [Finding("not_identified", message, tuple(names))]
    weak = np.abs(loadings[:, 0]) < WEAK_LOADING
    share = (loadings[:, 0] ** 2).sum() / max((1 - uniquenesses).sum(), 1e-12)
    if weak.mean() <= 1 / 3 and share >= 0.25:
        return []
    items = tuple(name for name, flag in zip(names, weak, strict=True) if flag)
    signs = [f"it carries {share:.0%} of the common variance"] if loadings.shape[1] > 1 else []
    if items:
        signs.append(f"{len(items)} of {len(names)} items load under {WEAK_LOADING} on it ({listing(items)})")
    message = (
        f"The general factor is weak or absent: {', and '.join(signs)}. A total score is hard to defend; separate or "
        "correlated factors may describe these items better."
    )
    return [Finding("weak_general_factor", message, items)]


def factor_correlation(phi: Array, factors: Sequence[str]) -> list[Finding]:
    values, vectors = np.linalg.eigh(phi)
    if values[0] >= SINGULAR_CORRELATION:
        return []
    involved = listing(name for name, weight in zip(factors, vectors[:, 0], strict=True) if abs(weight) > 0.2)
    message = (
        f"The factor correlation matrix is singular or nearly so (smallest eigenvalue {max(values[0], 0):.2g}): "
        f"{involved} are not distinct factors. Try fewer group factors, or oblique=False."
    )
    return [Finding("singular_factor_correlation", message)]


def salient_structure(
    solutions: Sequence[Solution], index: int, names: Sequence[str], factors: Sequence[str], advice: str
) -> list[Finding]:
    """Collapsed and thin group factors of the adopted rotation."""
    groups = solutions[index].item_groups
    sizes = group_sizes(groups, len(factors))
    findings = []
    if solutions[index].collapsed:
        intact = [i for i, solution in enumerate(solutions) if not solution.collapsed]
        other = (
            f"solutions_[{intact[0]}] is not collapsed: inspect it, and take it with adopt_solution({intact[0]}). "
            if intact
            else ""
        )
        empty = (sizes < 2) | hollow_factors(solutions[index].loadings)
        hollow = listing(factors[k] for k in range(1, len(factors)) if empty[k])
        message = (
            f"Factor collapse: one item or none is salient on {hollow}. Either the general factor has absorbed a "
            f"cluster of items and is inflated for them, or there are too many factors. {other}{advice}"
        )
        findings.append(Finding("collapsed_factor", message))
    thin = [k for k in range(1, len(factors)) if 0 < sizes[k] < 3]
    message = (
        f"Fewer than three salient items define {listing(factors[k] for k in thin)} ({{items}}). Such a factor is "
        "weakly identified, and more likely a shared wording than a subscale."
    )
    return findings + about("small_group", names, np.isin(groups, thin), message)


def vanishing_factor(gain: float, n_items: int, n_factors: int) -> list[Finding]:
    """`gain` is the drop in chi-square due to the last extracted factor."""
    if gain > chdtri(n_items - n_factors + 1, 0.001):
        return []
    message = (
        f"The last of the {n_factors} extracted factors explains no more than noise would. Either the data are really "
        "second-order (general and group loadings are proportional within groups), where a bifactor rotation breaks "
        f"down and RegularizedBifactor or SchmidLeiman({max(n_factors - 1, 2)}) does not, or there are too many group "
        "factors."
    )
    return [Finding("vanishing_factor", message)]


def two_item_groups(free: Array, oblique: bool, names: Sequence[str], factors: Sequence[str]) -> list[Finding]:
    pairs = [k for k in range(1, len(factors)) if free[:, k].sum() == 2]
    consequence = (
        "Their loadings are identified only through the correlations with other group factors."
        if oblique
        else "Only the product of the two loadings is identified, so the way it is split between them means nothing."
    )
    message = f"Only two items load on {listing(factors[k] for k in pairs)} ({{items}}). {consequence}"
    return about("two_item_group", names, free[:, pairs].any(axis=1), message)


def empty_groups(solution: Solution, names: Sequence[str], factors: Sequence[str]) -> list[Finding]:
    """Learned groups that had to be filled, but whose loadings say that they are not there."""
    empty = np.flatnonzero(hollow_factors(solution.loadings)).tolist()
    message = (
        f"Factor collapse: at most one item of {listing(factors[k] for k in empty)} ({{items}}) has a salient loading "
        "on it. Either the general factor has absorbed that cluster, or there are too many group factors. "
        "Compare RegularizedBifactor, or allow_ungrouped=True with one group fewer."
    )
    return about("collapsed_factor", names, solution.loadings[:, empty].any(axis=1), message)


def _sines(rows: Array, others: Array) -> Array:
    """Of the angles between vectors along the last axis."""
    lengths = (rows * rows).sum(axis=-1) * (others * others).sum(axis=-1)
    return np.sqrt(np.maximum(1 - (rows * others).sum(axis=-1) ** 2 / np.maximum(lengths, 1e-300), 0.0) * (lengths > 0))


def identification_conditions(loadings: Array, free: Array, names: Sequence[str]) -> list[Finding]:
    """Conditions 2 and 3 of Qiao, Chen and Ying, which together suffice to identify a bifactor structure."""
    blocks = [loadings[free[:, k]][:, [0, k]] for k in range(1, free.shape[1])]
    if not blocks:
        return []
    distinct = np.array([_sines(*block.T) > PROPORTIONAL for block in blocks])
    generic = [len(b) >= 3 and (_sines(b[:, None], b)[np.triu_indices(len(b), 1)] > 1e-3).all() for b in blocks]
    proportional = free[:, 1:][:, ~distinct].any(axis=1)
    small = free[:, 1:][:, free[:, 1:].sum(axis=0) < 3].any(axis=1)
    grouped, findings = free[:, 1:].any(axis=1), []
    if distinct.sum() < 2 or not np.any(distinct & np.array(generic)):
        message = (
            "Condition 2 of Qiao, Chen and Ying fails: it needs two groups whose loadings are not proportional to "
            "their general loadings, one of them with three or more items and no two alike. Other structures may fit "
            "{items} as well; the data look second-order, so compare SchmidLeiman."
        )
        findings += about("condition_2", names, proportional if proportional.any() else grouped, message)
    if distinct.sum() < 3 or small.any():
        message = (
            "Condition 3 of Qiao, Chen and Ying is not met for {items}: it asks for three items in every group, and "
            "three groups with loadings not proportional to their general loadings. It is sufficient, not necessary."
        )
        concerned = small | proportional & (distinct.sum() < 3)
        findings += about("condition_3", names, concerned if concerned.any() else grouped, message, "note")
    return findings


def weak_identification(errors: Array, names: Sequence[str]) -> list[Finding]:
    """From the standard errors (J, K) of the loadings."""
    flat = np.isnan(errors).any(axis=1)
    unidentified = (
        "The loadings of {items} are not identified: other values fit exactly as well. Try fewer group factors, "
        "uncorrelated ones, or more items in each group."
    )
    weak = (
        f"The loadings of {{items}} are weakly identified, with standard errors above {LARGE_ERROR}: variance can pass "
        "between the general and group factors with little change in fit. Do not interpret their split."
    )
    large = ~flat & (np.nan_to_num(errors) > LARGE_ERROR).any(axis=1)
    return about("not_identified", names, flat, unidentified) + about("weak_identification", names, large, weak)


def weak_membership(
    loadings: Array, item_groups: Array, errors: Array | None, names: Sequence[str], learned: bool
) -> list[Finding]:
    """Items whose loading on their own group is next to nothing, or slight beside their general loading.

    Either must hold with room for the error, so that a true member is not accused of an unlucky estimate.
    """
    own = np.arange(len(names)), item_groups
    sizes = np.abs(loadings[own])
    spread = 0.0 if errors is None else np.nan_to_num(errors[own])
    trivial = (sizes < TRIVIAL_LOADING) & (sizes + spread < WEAK_LOADING)
    slight = (sizes + 2 * spread < WEAK_LOADING) & (sizes < np.abs(loadings[:, 0]) / 4)
    return weak_members((item_groups > 0) & (trivial | slight), names, learned)


def weak_members(weak: Array, names: Sequence[str], learned: bool) -> list[Finding]:
    cure = "allow_ungrouped=True leaves such items out." if learned else "Consider None for them in item_groups."
    message = (
        "The loadings of {items} on their own group factor are negligible. They count in its subscale, but share "
        f"nothing with it beyond the general factor. {cure}"
    )
    return about("weak_membership", names, weak, message, "fit" if learned else "note")


def undetermined_general_factor(found: OmegaRange) -> Finding:
    message = (
        "The strength of the general factor is undetermined, because correlated groups can take over part of it. Omega "
        f"hierarchical is {found.estimate:.2f} here, but values from {found.lowest:.2f} to {found.highest:.2f} fit "
        f"about as well, and with uncorrelated groups it is {found.uncorrelated:.2f}. Report that range, or "
        "use RegularizedBifactor. ExactBifactorALM(oblique='auto') correlates groups only if BIC is clearly lower."
    )
    return Finding("undetermined_general_factor", message)


def reconciled(findings: list[Finding]) -> list[Finding]:
    """A general factor of undetermined strength is not called weak."""
    if any(found.code == "undetermined_general_factor" for found in findings):
        return [found for found in findings if found.code != "weak_general_factor"]
    return findings


def near_ties(solutions: Sequence[Solution], behind: Sequence[float], names: Sequence[str]) -> list[Finding]:
    """Items that change group between the best partition and those that are little `behind` it in chi-square."""
    best = solutions[0]
    rivals = [other for other, gap in zip(solutions[1:], behind[1:], strict=True) if gap < NEAR_TIE]
    moved = np.zeros(len(names), dtype=bool)
    for rival in rivals:
        ours, theirs = np.maximum(best.item_groups, 0), np.maximum(rival.item_groups, 0)  # 0 for no group
        overlap = np.zeros((best.loadings.shape[1],) * 2)
        np.add.at(overlap, (theirs, ours), 1)
        moved |= np.r_[0, 1 + linear_sum_assignment(-overlap[1:, 1:])[1]][theirs] != ours
    message = (
        f"{len(rivals)} other partition(s) fit nearly as well as the best, and place {{items}} differently. See "
        "solutions_, or bootstrap() for how often each item stays in its group."
    )
    return about("near_tie", names, moved, message, "note")
