"""Findings about which items belong to which group factor, and about groups that have too few.

There are J items and K factors. `names` are the items' names, and `factors` the factors'. `item_groups` (J,) holds each
item's column of the `loadings` (J, K), or -1 for an item with no group. `learned` says whether the groups were found in
the data rather than given. The models reach these checks through `diagnostics`.
"""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import linear_sum_assignment

from ..core.arrays import Array
from ..core.findings import Finding, about, listing
from ..estimation.rotation.solutions import Solution, group_sizes, weak_group_factors

# Standardized loadings under these sizes are called weak and trivial.
WEAK_LOADING = 0.25
TRIVIAL_LOADING = 0.1
# A group loading is slight if it is under this share of the item's general loading.
SLIGHT_SHARE_OF_GENERAL = 0.25
# Two fits are nearly tied if they differ by less than this, in units of chi-square.
NEAR_TIE = 6.0


def moved_items(
    given: Array, item_groups: Array, names: Sequence[str], factors: Sequence[str], general: bool = True
) -> list[Finding]:
    """Flag the items that the fit put elsewhere than in their `given` groups (J, K).

    This is a note, or a warning if some factor has lost so many of its items that its name may not suit it.
    """
    first_group = 1 if general else 0
    given_groups = given & (np.arange(len(factors)) >= first_group)
    was_grouped = given_groups.any(axis=1)
    is_in_given_group = given_groups[np.arange(len(item_groups)), item_groups]
    moved = np.where(item_groups < 0, was_grouped, ~is_in_given_group)

    deserted = []
    for factor, members in zip(factors, given_groups.T, strict=True):
        if members.any() and moved[members].mean() >= 0.5:
            deserted.append(factor)
    message = "The data put {items} elsewhere than item_groups did, in another group or in none; see item_groups_."
    if deserted:
        message += (
            f" Half or more of the items given to {listing(deserted)} have left, so those names may no longer suit."
        )
    return about("moved_items", names, moved, message, "fit" if deserted else "note")


def salient_structure(
    solutions: Sequence[Solution], index: int, names: Sequence[str], factors: Sequence[str], advice: str
) -> list[Finding]:
    """Flag the group factors that have collapsed or have few salient items in the adopted ``solutions[index]``."""
    adopted = solutions[index]
    sizes = group_sizes(adopted.item_groups, len(factors))
    groups = range(1, len(factors))
    findings = []
    if adopted.collapsed:
        is_collapsed = (sizes < 2) | weak_group_factors(adopted.loadings)
        collapsed = listing(factors[k] for k in groups if is_collapsed[k])
        message = (
            f"Factor collapse: one item or none is salient on {collapsed}. Either the general factor has absorbed a "
            "cluster of items and is inflated for them, or there are too many factors. "
            f"{_suggest_intact_solution(solutions)}{advice}"
        )
        findings.append(Finding("collapsed_factor", message))

    small_groups = [k for k in groups if 0 < sizes[k] < 3]
    message = (
        f"Fewer than three salient items define {listing(factors[k] for k in small_groups)} ({{items}}). Such a factor "
        "is weakly identified, and more likely a shared wording than a subscale."
    )
    return findings + about("small_group", names, np.isin(adopted.item_groups, small_groups), message)


def _suggest_intact_solution(solutions: Sequence[Solution]) -> str:
    """Return a sentence that points to the best solution that has not collapsed, or "" if all have."""
    for index, solution in enumerate(solutions):
        if not solution.collapsed:
            return f"solutions_[{index}] is not collapsed: inspect it, and take it with adopt_solution({index}). "
    return ""


def empty_groups(solution: Solution, names: Sequence[str], factors: Sequence[str]) -> list[Finding]:
    """Flag learned groups that the search had to fill with items, but whose loadings say that they are not there."""
    empty = np.flatnonzero(weak_group_factors(solution.loadings)).tolist()
    message = (
        f"Factor collapse: at most one item of {listing(factors[k] for k in empty)} ({{items}}) has a salient loading "
        "on it. Either the general factor has absorbed that cluster, or there are too many group factors. "
        "Compare RegularizedBifactor, or allow_ungrouped=True with one group fewer."
    )
    return about("collapsed_factor", names, solution.loadings[:, empty].any(axis=1), message)


def weak_indicators(loadings: Array, standard_errors: Array | None, names: Sequence[str]) -> list[Finding]:
    """Flag the items whose loadings on all the correlated factors are weak, even with two standard errors added."""
    margin = 0.0 if standard_errors is None else np.nan_to_num(standard_errors)
    upper_limits = np.abs(loadings) + 2 * margin
    message = "The loadings of {items} are negligible. They count in a subscale, but hardly measure its factor."
    return about("weak_membership", names, upper_limits.max(axis=1) < WEAK_LOADING, message, "note")


def weak_membership(
    loadings: Array, item_groups: Array, standard_errors: Array | None, names: Sequence[str], learned: bool
) -> list[Finding]:
    """Flag the items whose loading on their own group is trivial, or slight beside their general loading.

    The loading must also stay weak with one standard error added if it is trivial, or two if it is slight, so that a
    true member is not flagged for an unlucky estimate. The `standard_errors` (J, K) are those of the loadings.
    """
    items = np.arange(len(names))
    group_loadings = np.abs(loadings[items, item_groups])
    general_loadings = np.abs(loadings[:, 0])
    margin = 0.0 if standard_errors is None else np.nan_to_num(standard_errors[items, item_groups])
    trivial = (group_loadings < TRIVIAL_LOADING) & (group_loadings + margin < WEAK_LOADING)
    slight = group_loadings < SLIGHT_SHARE_OF_GENERAL * general_loadings
    slight &= group_loadings + 2 * margin < WEAK_LOADING
    has_group = item_groups > 0
    return weak_members(has_group & (trivial | slight), names, learned)


def weak_members(weak: Array, names: Sequence[str], learned: bool) -> list[Finding]:
    """Report that the items marked in `weak` (J,) hardly load on their group. For given groups it is only a note."""
    advice = "allow_ungrouped=True leaves such items out." if learned else "Consider None for them in item_groups."
    message = (
        "The loadings of {items} on their own group factor are negligible. They count in its subscale, but share "
        f"nothing with it beyond the general factor. {advice}"
    )
    return about("weak_membership", names, weak, message, "fit" if learned else "note")


def near_ties(solutions: Sequence[Solution], behind: Sequence[float], names: Sequence[str]) -> list[Finding]:
    """Flag the items that change group between the best partition, which is the first, and those nearly tied with it.

    `behind` says by how much each solution's chi-square exceeds that of the best.
    """
    best = solutions[0]
    rivals = [solution for solution, lag in zip(solutions[1:], behind[1:], strict=True) if lag < NEAR_TIE]
    moved = np.zeros(len(names), dtype=bool)
    for rival in rivals:
        moved |= _placed_differently(best, rival)
    message = (
        f"{len(rivals)} other partition(s) fit nearly as well as the best, and place {{items}} differently. See "
        "solutions_, or bootstrap() for how often each item stays in its group."
    )
    return about("near_tie", names, moved, message, "note")


def _placed_differently(best: Solution, rival: Solution) -> Array:
    """Mark the items (J,) whose groups differ, once the rival's groups are numbered to agree most with the best's."""
    # Here 0 stands for no group, and is always matched with itself.
    best_groups = np.maximum(best.item_groups, 0)
    rival_groups = np.maximum(rival.item_groups, 0)
    n_factors = best.loadings.shape[1]
    shared_items = np.zeros((n_factors, n_factors))
    np.add.at(shared_items, (rival_groups, best_groups), 1)
    _, matches = linear_sum_assignment(-shared_items[1:, 1:])
    renumbering = np.r_[0, 1 + matches]
    return renumbering[rival_groups] != best_groups
