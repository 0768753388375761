"""Findings about a fitted loading matrix."""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.special import chdtri

from ..core.arrays import Array
from ..core.findings import Finding, about, listing
from ..estimation.engine.standardized import PerParameter
from ..estimation.linear.correlated_parts import Oblique
from ..estimation.linear.schmid_leiman import SecondOrder
from ..estimation.linear.zero_patterns import lone_pairs
from ..estimation.partitions.omega_profile import OmegaRange
from ..estimation.rotation.solutions import Solution, group_sizes, hollow_factors

HEYWOOD = 0.01
SINGULAR_CORRELATION, SINGULAR_ERRORS = 0.005, 0.05
WEAK_LOADING, TRIVIAL_LOADING = 0.25, 0.1
# Within a group, general and group loadings at a smaller angle than this (its sine) count as proportional.
PROPORTIONAL = 0.05
LARGE_ERROR = 0.3
# In units of chi-square.
NEAR_TIE = 6.0
# With these, a fit is kept in `selection_` but not chosen while there is one without.
INADMISSIBLE = ("singular_factor_correlation", "not_identified")
UNSOUND_ERRORS = (*INADMISSIBLE, "heywood", "second_order_heywood", "slope_bound", "vanishing_factor", "not_converged")
UNRELATED = "A second-order factor needs three factors that clearly correlate; see those of CorrelatedFactors."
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


def is_weak(general_loadings: Array, communalities: Array) -> bool:
    """Whether over a third of the loadings (J,) are small, or the factor has under a quarter of the common variance."""
    share = np.sum(general_loadings**2) / max(communalities.sum(), 1e-12)
    return bool(np.mean(np.abs(general_loadings) < WEAK_LOADING) > 1 / 3 or share < 0.25)


def general_factor(loadings: Array, uniquenesses: Array, names: Sequence[str]) -> list[Finding]:
    if len(names) < 3:
        message = "Two items identify only the product of their loadings. A factor needs at least three."
        return [Finding("not_identified", message, tuple(names))]
    if not is_weak(loadings[:, 0], 1 - uniquenesses):
        return []
    weak = np.abs(loadings[:, 0]) < WEAK_LOADING
    share = (loadings[:, 0] ** 2).sum() / max((1 - uniquenesses).sum(), 1e-12)
    items = tuple(name for name, flag in zip(names, weak, strict=True) if flag)
    signs = [f"it carries {share:.0%} of the common variance"] if loadings.shape[1] > 1 else []
    if items:
        signs.append(f"{len(items)} of {len(names)} items load under {WEAK_LOADING} on it ({listing(items)})")
    message = (
        f"The general factor is weak or absent: {', and '.join(signs)}. A total score is hard to defend; separate or "
        "correlated factors may describe these items better."
    )
    return [Finding("weak_general_factor", message, items)]


def factor_correlation(phi: Array, factors: Sequence[str], general: bool = True) -> list[Finding]:
    values, vectors = np.linalg.eigh(phi)
    if values[0] >= SINGULAR_CORRELATION:
        return []
    cure = "Try fewer group factors, or oblique=False." if general else "Merge them."
    involved = listing(name for name, weight in zip(factors, vectors[:, 0], strict=True) if abs(weight) > 0.2)
    message = (
        f"The factor correlation matrix is singular or nearly so (smallest eigenvalue {max(values[0], 0):.2g}): "
        f"{involved} are not distinct factors. {cure}"
    )
    return [Finding("singular_factor_correlation", message)]


def error_correlation(errors: Array | None, names: Sequence[str]) -> list[Finding]:
    if errors is None:
        return []
    values, vectors = np.linalg.eigh(errors)
    message = (
        "Heywood case: the errors of {items} are all but perfectly correlated, so one of them is fitted as a copy of "
        "the others. Drop or merge near-duplicate items, or free fewer pairs."
    )
    return about("heywood", names, (np.abs(vectors[:, values < SINGULAR_ERRORS]) > 0.2).any(axis=1), message)


def two_first_order_factors() -> Finding:
    message = (
        "Two first-order factors identify only the product of their second-order loadings, so these were made "
        "equal in size. The split between general and group variance rests on that choice."
    )
    return Finding("two_group_factors", message)


def second_order_heywood(
    order: SecondOrder, names: Sequence[str], factors: Sequence[str], advice: str
) -> list[Finding]:
    absorbed = 1 - order.second_order**2 < HEYWOOD
    if not absorbed.any():
        return []
    message = (
        "Second-order Heywood case: the general factor is all but identical to the first-order factor behind "
        f"{listing(np.array(factors[1:])[absorbed])}, which leaves {{items}} no group factor. {advice}"
    )
    members = absorbed[np.abs(order.first_order).argmax(axis=1)] & order.first_order.any(axis=1)
    return about("second_order_heywood", names, members | ~members.any(), message)


def moved_items(
    given: Array, found: Array, names: Sequence[str], factors: Sequence[str], general: bool = True
) -> list[Finding]:
    """From the `given` members (J, K) and each item's `found` group. A note, or a warning if some factor has lost so
    many of its items that its name may not suit it."""
    groups = given & (np.arange(len(factors)) >= general)
    moved = np.where(found < 0, groups.any(axis=1), ~groups[np.arange(len(found)), found])
    lost = [name for name, own in zip(factors, groups.T, strict=True) if own.any() and moved[own].mean() >= 0.5]
    message = "The data put {items} elsewhere than item_groups did, in another group or in none; see item_groups_."
    if lost:
        message += f" Half or more of the items given to {listing(lost)} have left, so those names may no longer suit."
    return about("moved_items", names, moved, message, "fit" if lost else "note")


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


def vanishing_factor(gain: float, n_items: int, n_factors: int, general: bool = True) -> list[Finding]:
    """`gain` is the drop in chi-square due to the last extracted factor."""
    if gain > chdtri(n_items - n_factors + 1, 0.001):
        return []
    noise = f"The last of the {n_factors} extracted factors explains no more than noise would."
    if not general:
        return [Finding("vanishing_factor", f"{noise} Two of the groups may be one; try merging them.")]
    message = (
        f"{noise} Either the data are really "
        "second-order (general and group loadings are proportional within groups), where a bifactor rotation breaks "
        f"down and RegularizedBifactor or SchmidLeiman({max(n_factors - 1, 2)}) does not, or there are too many group "
        "factors."
    )
    return [Finding("vanishing_factor", message)]


def two_item_groups(free: Array, oblique: Oblique, names: Sequence[str], factors: Sequence[str]) -> list[Finding]:
    lone, findings = lone_pairs(free, oblique), []
    consequences = (
        "Only the product of the two loadings is identified, so the way it is split between them means nothing.",
        "Their loadings are identified only through the correlations with other group factors.",
    )
    for pairs, consequence in zip((lone, (free.sum(axis=0) == 2) & ~lone), consequences, strict=True):
        pairs = pairs & (np.array(factors) != "general")
        message = f"Only two items load on {listing(np.array(factors)[pairs])} ({{items}}). {consequence}"
        findings += about("two_item_group", names, free[:, pairs].any(axis=1), message)
    return findings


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
            "Other structures may fit {items} as well as this one. To single one out, at least two groups need "
            "loadings that are not proportional to their general loadings, and one of those needs three or more items "
            "with no two alike. These data look second-order, so compare SchmidLeiman."
        )
        findings += about("condition_2", names, proportional if proportional.any() else grouped, message)
    if distinct.sum() < 3 or small.any():
        message = (
            "The grouping of {items} is not proven to be the only one that fits. The proof needs three items in every "
            "group, and three groups whose loadings are not proportional to their general loadings. It may be unique "
            "all the same: see whether the next of solutions_ fits nearly as well."
        )
        concerned = small | proportional & (distinct.sum() < 3)
        findings += about("condition_3", names, concerned if concerned.any() else grouped, message, "note")
    return findings


def _parameters(chosen: PerParameter, names: Sequence[str], factors: Sequence[str], second_order: bool) -> str:
    """In words. Those that a user adds one at a time come first."""
    parts = [f"the error correlation of {names[j]} and {names[k]}" for j, k in np.argwhere(np.triu(chosen.errors))]
    for k, m in np.argwhere(np.triu(chosen.correlation)):
        parts.append(
            f"the second-order loading of {factors[m]}"
            if second_order
            else f"the correlation of {factors[k]} and {factors[m]}"
        )
    parts = parts[:8] + ([f"{len(parts) - 8} more correlations"] if len(parts) > 8 else [])
    for factor, items in zip(factors, chosen.loadings.T, strict=True):
        if items.any():
            parts.append(f"the loadings of {listing(np.array(names)[items])} on {factor}")
    return "; ".join(parts)


def weak_identification(
    errors: PerParameter, names: Sequence[str], factors: Sequence[str], second_order: bool = False
) -> list[Finding]:
    """From the parameters' standard errors."""
    flat = PerParameter(*(np.isnan(part) for part in vars(errors).values()))
    concerned = flat.loadings.any(axis=1) | flat.errors.any(axis=1)
    findings = []
    if concerned.any() or flat.correlation.any():
        cure = "Try fewer group factors or fewer correlations among them, or give each group more items of its own."
        if flat.errors.any():
            cure = "Free fewer error correlations, or give each group more items of its own."
        elif second_order and flat.correlation.any():
            cure = UNRELATED
        message = (
            "These are not identified, since other values fit exactly as well: "
            f"{_parameters(flat, names, factors, second_order)}. {cure}"
        )
        findings.append(Finding("not_identified", message, tuple(np.array(names)[concerned].tolist())))
    if second_order and (vague := np.nan_to_num(errors.correlation[0]) > LARGE_ERROR).any():
        message = (
            f"The second-order loadings of {listing(np.array(factors)[vague])} are weakly identified, with standard "
            f"errors above {LARGE_ERROR}, and so is omega hierarchical. {UNRELATED}"
        )
        findings.append(Finding("weak_identification", message))
    weak = (
        f"The loadings of {{items}} are weakly identified, with standard errors above {LARGE_ERROR}: variance can pass "
        "between the factors with little change in fit. Do not interpret their split."
    )
    large = ~concerned & (np.nan_to_num(errors.loadings) > LARGE_ERROR).any(axis=1)
    loose = (
        f"The error correlations of {{items}} are weakly identified, with standard errors above {LARGE_ERROR}: a "
        "factor can stand in for them with little change in fit. Do not interpret their size."
    )
    findings += about("weak_identification", names, large, weak)
    large = ~concerned & (np.nan_to_num(errors.errors) > LARGE_ERROR).any(axis=1)
    return findings + about("weak_identification", names, large, loose)


def weak_indicators(loadings: Array, errors: Array | None, names: Sequence[str]) -> list[Finding]:
    """Items that hardly load on any of a model's correlated factors, with room for the error."""
    spread = 0.0 if errors is None else np.nan_to_num(errors)
    message = "The loadings of {items} are negligible. They count in a subscale, but hardly measure its factor."
    return about("weak_membership", names, (np.abs(loadings) + 2 * spread).max(axis=1) < WEAK_LOADING, message, "note")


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
