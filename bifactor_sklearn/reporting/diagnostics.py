"""Findings about a fitted solution: improper estimates, a doubtful general factor, and a factor too many.

The models reach all the checks of their loadings through this module, so it also passes on those of `group_findings`
and `identification_findings`.

There are J items and K factors. `names` are the items' names, and `factors` the factors'. `general` says whether the
first factor is a general one. A check returns an empty list if it has nothing to report.
"""

from collections.abc import Sequence

import numpy as np
from scipy.special import chdtri

from ..core.arrays import Array
from ..core.findings import Finding, about, listing
from ..estimation.linear.schmid_leiman import SecondOrder
from ..estimation.partitions.omega_profile import OmegaRange
from .group_findings import (
    NEAR_TIE,
    WEAK_LOADING,
    empty_groups,
    moved_items,
    near_ties,
    salient_structure,
    weak_indicators,
    weak_members,
    weak_membership,
)
from .identification_findings import (
    identification_conditions,
    two_first_order_factors,
    two_item_groups,
    weak_identification,
)

__all__ = [
    "INADMISSIBLE",
    "IRREGULAR_FIT_CODES",
    "LEARNED_STRUCTURE_NOTE",
    "NEAR_TIE",
    "empty_groups",
    "error_correlation",
    "factor_correlation",
    "general_factor",
    "heywood",
    "identification_conditions",
    "is_weak_general_factor",
    "moved_items",
    "near_ties",
    "not_converged",
    "salient_structure",
    "second_order_heywood",
    "two_first_order_factors",
    "two_item_groups",
    "undetermined_general_factor",
    "vanishing_factor",
    "weak_identification",
    "weak_indicators",
    "weak_members",
    "weak_membership",
]

# A uniqueness, or the residual variance of a first-order factor, is as good as zero below this.
HEYWOOD_VARIANCE = 0.01
# The correlation matrix of the factors, or of the residuals, counts as singular with an eigenvalue below this.
SINGULAR_FACTOR_EIGENVALUE = 0.005
SINGULAR_RESIDUAL_EIGENVALUE = 0.05
# A factor or an item is involved in a singularity if its entry in the eigenvector is larger than this.
INVOLVED_WEIGHT = 0.2
# A general factor is weak if more than this share of its loadings are weak, or if its ECV is lower than this.
HIGHEST_SHARE_OF_WEAK_LOADINGS = 1 / 3
LOWEST_GENERAL_ECV = 0.25
# The last extracted factor must improve the fit at this level of significance.
LAST_FACTOR_SIGNIFICANCE = 0.001

# A fit with one of these findings is kept in `selection_`, but not chosen while there is one without.
INADMISSIBLE = ("singular_factor_correlation", "not_identified")
# A fit with one of these findings is not at the regular interior optimum that standard errors assume.
IRREGULAR_FIT_CODES = (
    *INADMISSIBLE,
    "heywood",
    "second_order_heywood",
    "slope_bound",
    "vanishing_factor",
    "not_converged",
)
# This is added to the note on the standard errors, if the groups were learned from the same data.
LEARNED_STRUCTURE_NOTE = (
    "They take the learned structure as given; bootstrap() adds the doubt over which item goes where."
)


def not_converged(what: str, max_iter: int) -> Finding:
    """Report that an optimizer stopped short. `what` is the subject of the sentence, such as "The factor model"."""
    message = (
        f"{what} did not converge within max_iter={max_iter} steps, so the estimates are not at an optimum. Raise "
        "max_iter or tol, or try fewer group factors."
    )
    return Finding("not_converged", message, kind="convergence")


def heywood(uniquenesses: Array, names: Sequence[str]) -> list[Finding]:
    """Flag the items whose uniqueness is at or next to its lower bound."""
    message = (
        "Heywood case: the uniqueness of {items} is at or next to its lower bound, as if measured without error. "
        "Those loadings are not trustworthy. The usual causes are too many factors, a group that rests on one or two "
        "items, and a small sample."
    )
    return about("heywood", names, uniquenesses < HEYWOOD_VARIANCE, message)


def second_order_heywood(
    order: SecondOrder, names: Sequence[str], factors: Sequence[str], advice: str
) -> list[Finding]:
    """Flag the first-order factors that have no variance beyond the second-order factor, and name their items."""
    residual_variances = 1 - order.second_order**2
    absorbed = residual_variances < HEYWOOD_VARIANCE
    if not absorbed.any():
        return []
    main_factors = np.abs(order.first_order).argmax(axis=1)
    concerned = absorbed[main_factors] & order.first_order.any(axis=1)
    if not concerned.any():
        # The finding must be raised even if no item has its largest loading on such a factor.
        concerned = np.ones_like(concerned)
    message = (
        "Second-order Heywood case: the general factor is all but identical to the first-order factor behind "
        f"{listing(np.array(factors[1:])[absorbed])}, which leaves {{items}} no group factor. {advice}"
    )
    return about("second_order_heywood", names, concerned, message)


def factor_correlation(phi: Array, factors: Sequence[str], general: bool = True) -> list[Finding]:
    """Flag factor correlations `phi` (K, K) that are singular or nearly so, and name the factors involved."""
    eigenvalues, eigenvectors = np.linalg.eigh(phi)
    if eigenvalues[0] >= SINGULAR_FACTOR_EIGENVALUE:
        return []
    weights = eigenvectors[:, 0]
    involved = [name for name, weight in zip(factors, weights, strict=True) if abs(weight) > INVOLVED_WEIGHT]
    advice = "Try fewer group factors, or oblique=False." if general else "Merge them."
    message = (
        f"The factor correlation matrix is singular or nearly so (smallest eigenvalue {max(eigenvalues[0], 0):.2g}): "
        f"{listing(involved)} are not distinct factors. {advice}"
    )
    return [Finding("singular_factor_correlation", message)]


def error_correlation(residual_correlations: Array | None, names: Sequence[str]) -> list[Finding]:
    """Flag the items that make the correlation matrix (J, J) of the residuals singular or nearly so."""
    if residual_correlations is None:
        return []
    eigenvalues, eigenvectors = np.linalg.eigh(residual_correlations)
    singular_directions = eigenvectors[:, eigenvalues < SINGULAR_RESIDUAL_EIGENVALUE]
    involved = (np.abs(singular_directions) > INVOLVED_WEIGHT).any(axis=1)
    message = (
        "Heywood case: the errors of {items} are all but perfectly correlated, so one of them is fitted as a copy of "
        "the others. Drop or merge near-duplicate items, or free fewer pairs."
    )
    return about("heywood", names, involved, message)


def _general_ecv(general_loadings: Array, communalities: Array) -> float:
    """Return the general factor's share of the common variance, which is 0 if there is none to share."""
    return np.sum(general_loadings**2) / max(communalities.sum(), 1e-12)


def is_weak_general_factor(general_loadings: Array, communalities: Array) -> bool:
    """Return whether too many of the general loadings (J,) are weak, or the factor's ECV is too low."""
    share_of_weak_loadings = np.mean(np.abs(general_loadings) < WEAK_LOADING)
    ecv = _general_ecv(general_loadings, communalities)
    return bool(share_of_weak_loadings > HIGHEST_SHARE_OF_WEAK_LOADINGS or ecv < LOWEST_GENERAL_ECV)


def general_factor(loadings: Array, uniquenesses: Array, names: Sequence[str]) -> list[Finding]:
    """Flag a general factor that is weak, or that has too few items to be identified."""
    if len(names) < 3:
        message = "Two items identify only the product of their loadings. A factor needs at least three."
        return [Finding("not_identified", message, tuple(names))]
    general_loadings = loadings[:, 0]
    communalities = 1 - uniquenesses
    if not is_weak_general_factor(general_loadings, communalities):
        return []

    symptoms = []
    if loadings.shape[1] > 1:
        symptoms.append(f"it carries {_general_ecv(general_loadings, communalities):.0%} of the common variance")
    items = tuple(name for name, loading in zip(names, general_loadings, strict=True) if abs(loading) < WEAK_LOADING)
    if items:
        symptoms.append(f"{len(items)} of {len(names)} items load under {WEAK_LOADING} on it ({listing(items)})")
    message = (
        f"The general factor is weak or absent: {', and '.join(symptoms)}. A total score is hard to defend; separate "
        "or correlated factors may describe these items better."
    )
    return [Finding("weak_general_factor", message, items)]


def undetermined_general_factor(omegas: OmegaRange) -> Finding:
    """Report that a wide range of values of omega hierarchical fit about equally well."""
    message = (
        "The strength of the general factor is undetermined, because correlated groups can take over part of it. Omega "
        f"hierarchical is {omegas.estimate:.2f} here, but values from {omegas.lowest:.2f} to {omegas.highest:.2f} fit "
        f"about as well, and with uncorrelated groups it is {omegas.uncorrelated:.2f}. Report that range, or "
        "use RegularizedBifactor. ExactBifactorALM(oblique='auto') correlates groups only if BIC is clearly lower."
    )
    return Finding("undetermined_general_factor", message)


def vanishing_factor(gain: float, n_items: int, n_factors: int, general: bool = True) -> list[Finding]:
    """Flag a last extracted factor whose `gain`, the drop in chi-square that is due to it, is not significant."""
    # The K-th factor adds J loadings, less K - 1 for its rotation against the others.
    df = n_items - n_factors + 1
    if gain > chdtri(df, LAST_FACTOR_SIGNIFICANCE):
        return []
    opening = f"The last of the {n_factors} extracted factors explains no more than noise would."
    if not general:
        return [Finding("vanishing_factor", f"{opening} Two of the groups may be one; try merging them.")]
    message = (
        f"{opening} Either the data are really "
        "second-order (general and group loadings are proportional within groups), where a bifactor rotation breaks "
        f"down and RegularizedBifactor or SchmidLeiman({max(n_factors - 1, 2)}) does not, or there are too many group "
        "factors."
    )
    return [Finding("vanishing_factor", message)]
