"""Findings about the factors that overlap the groups, and about a general factor that they may have displaced.

A crossing factor has items from several groups, as a wording or method factor does. There are J items and K factors.
The `loadings` (J, K) and the factors' `correlation` (K, K) are standardized, and a `key` (J,) is -1 for the items that
are reversed and 1 for the others.
"""

from collections.abc import Sequence

import numpy as np

from ..core.arrays import Array, inner
from ..core.findings import Finding, about
from ..data.answers.codebook import Codebook
from ..estimation.layers.layout import Layers
from ..estimation.layers.rivalry import Rivalry, rivalry
from .diagnostics import is_weak_general_factor

# Two sets of items match if this share of each is in the other.
MATCHING_SHARE = 0.75
# A factor runs both ways if this share of its items opposes the rest.
OPPOSING_SHARE = 0.25
# A share of the items counts as about half if it is this close to 0.5.
NEARLY_HALF = 0.2
UNDETERMINED = "undetermined_general_factor"
LOOK_FOR_LAYERS = "Fit RegularizedBifactor(), which looks for such factors, or give one to ConfirmatoryBifactor."


def crossing_factors(
    loadings: Array, correlation: Array, layers: Layers, key: Array, codebook: Codebook, factors: Sequence[str]
) -> list[Finding]:
    """Return a note on each crossing factor: what it may be, and how much of the total score's variance it has."""
    shares = _shares_of_total_variance(loadings, correlation, key)
    reversed_items = key < 0
    first_crossing = len(factors) - layers.crossing.shape[1]
    findings = []
    for k, items in enumerate(layers.crossing.T, first_crossing):
        keyed_loadings = (key * loadings[:, k])[items]
        minority_share = min(np.mean(keyed_loadings > 0), np.mean(keyed_loadings < 0))
        runs_both_ways = minority_share >= OPPOSING_SHARE
        description = _describe_crossing_factor(items, reversed_items, runs_both_ways, _name_of_key(codebook))
        message = (
            f"{factors[k]} {description} It is no subscale. It has {_percent(shares[k])} of the total score's "
            "variance, which omega hierarchical leaves out."
        )
        if not runs_both_ways and _could_be_acquiescence(items, reversed_items):
            message += (
                " The fit assumes that it acts on these items alone. Acquiescence, which acts on all items and cancels "
                "in a balanced total, would fit about as well; omega hierarchical would then be up to "
                f"{shares[0] + shares[k]:.2f} rather than {shares[0]:.2f}."
            )
        findings += about("crossing_factor", codebook.names, items, message, "note")
    return findings


def _shares_of_total_variance(loadings: Array, correlation: Array, key: Array) -> Array:
    """Return (sum_j key_j lambda_jk)^2 over the variance of the total score, for each factor k.

    For a factor that is uncorrelated with the others, that is its share of the variance. The first share is omega
    hierarchical.
    """
    summed_loadings = key @ loadings
    common_variance = summed_loadings @ correlation @ summed_loadings
    communalities = inner(loadings @ correlation, loadings)
    total_variance = common_variance + len(key) - communalities.sum()
    return summed_loadings**2 / total_variance


def _name_of_key(codebook: Codebook) -> str:
    """Return what to call the reversed items, by whether the user named them or the loadings did."""
    return "the reverse key" if codebook.key is not None else "the items that load negatively, as reversed ones do"


def _describe_crossing_factor(items: Array, reversed_items: Array, runs_both_ways: bool, key_name: str) -> str:
    """Return the text that follows the factor's name, with ``{items}`` in place of its items."""
    if items.sum() == 2:
        return (
            "is a pair of items that share more than the other factors explain: {items}. They may be near duplicates, "
            "or the two clearest items of a facet. The data fix only the product of their two loadings."
        )
    if runs_both_ways and items.mean() < 0.5 - NEARLY_HALF:
        return "crosses the groups, and sets some of its items against the others: {items}."
    if runs_both_ways:
        return (
            "crosses the groups and raises the scores of some of its items ({items}) while it lowers those of others, "
            "as acquiescence does where some are reverse-keyed."
        )
    if _sets_match(items, reversed_items):
        return f"crosses the groups, and its items ({{items}}) match {key_name}, so it is most likely their wording."
    if reversed_items.any() and _sets_match(items, ~reversed_items):
        return "crosses the groups, and its items ({items}) are those not reversed, so it is most likely their wording."
    return "crosses the groups, as a shared wording or method does. See what {items} have in common."


def _sets_match(items: Array, other_items: Array) -> bool:
    n_shared = np.sum(items & other_items)
    return bool(n_shared >= MATCHING_SHARE * max(items.sum(), other_items.sum()))


def _could_be_acquiescence(items: Array, reversed_items: Array) -> bool:
    """Return whether the items are one side of the key.

    If no item is reversed, the answers may have been recoded already, so any half of the items could be one side.
    """
    if items.sum() < 3:
        return False
    if not reversed_items.any():
        return bool(abs(items.mean() - 0.5) <= NEARLY_HALF)
    return _sets_match(items, reversed_items) or _sets_match(items, ~reversed_items)


def _percent(share: float) -> str:
    rounds_to_zero = share < 0.005
    return "under 1%" if rounds_to_zero else f"{share:.0%}"


def keyed_groups(members: Array, key: Array, codebook: Codebook, factors: Sequence[str]) -> list[Finding]:
    """Return a note on each group whose `members` (J, K) are exactly the reversed items, if those are three or more."""
    findings = []
    for k in range(1, len(factors)):
        items = members[:, k]
        if items.sum() >= 3 and np.array_equal(items, key < 0):
            message = (
                f"The items of {factors[k]} ({{items}}) exactly match {_name_of_key(codebook)}. If they share "
                "nothing but their wording, it is a method factor and no subscale; the data cannot tell."
            )
            findings += about("crossing_factor", codebook.names, items, message, "note")
    return findings


def with_rival(
    findings: list[Finding], loadings: Array, correlation: Array, key: Array | None, advice: str = LOOK_FOR_LAYERS
) -> list[Finding]:
    """Return the `findings`, with a warning if the groups have a common factor that rivals the general factor.

    That warning is merged with any earlier one that the general factor's strength is undetermined. While its strength
    is in doubt, the general factor is called weak only if it has a rival, and would be weak together with that rival
    too. `key` is the user's, if there is one.
    """
    rival = rivalry(loadings, correlation, key)
    earlier_doubt = next((finding for finding in findings if finding.code == UNDETERMINED), None)
    if rival is None:
        return findings if earlier_doubt is None else _without_weak_general_factor(findings)

    findings = [finding for finding in findings if finding is not earlier_doubt]
    findings.append(_rival_finding(rival, earlier_doubt, key is not None, advice))
    communalities = inner(loadings @ correlation, loadings)
    if is_weak_general_factor(rival.joint_loadings, communalities):
        return findings
    return _without_weak_general_factor(findings)


def _without_weak_general_factor(findings: list[Finding]) -> list[Finding]:
    return [finding for finding in findings if finding.code != "weak_general_factor"]


def _rival_finding(rival: Rivalry, earlier_doubt: Finding | None, key_is_given: bool, advice: str) -> Finding:
    if earlier_doubt is not None:
        opening = earlier_doubt.message
    else:
        opening = f"The strength of the general factor is undetermined. Omega hierarchical is {rival.general:.2f} here"
        if not key_is_given and np.any(rival.key < 0):
            opening += ", with the items that run against the rest reversed"
        opening += "."
    message = (
        f"{opening} The correlated groups have a common factor that rivals the general one, and with it omega "
        f"hierarchical would be up to {rival.general + rival.common:.2f}. That happens when a wording factor, a method "
        f"or one domain has taken the general factor's place. {advice}"
    )
    return Finding(UNDETERMINED, message)
