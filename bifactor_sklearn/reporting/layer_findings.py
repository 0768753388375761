"""Findings about the factors that overlap the groups, and about a general factor that they may have displaced."""

from collections.abc import Sequence

import numpy as np

from ..core.arrays import Array, inner
from ..core.findings import Finding, about
from ..data.answers.codebook import Codebook
from ..estimation.layers.layout import Layers
from ..estimation.layers.rivalry import rivalry
from .diagnostics import is_weak

# Two sets of items match if this share of each is in the other.
MATCH = 0.75
# A factor runs both ways if this share of its items opposes the rest.
OPPOSED = 0.25
NEARLY_HALF = 0.2
UNDETERMINED = "undetermined_general_factor"
LOOK_FOR_LAYERS = "Fit RegularizedBifactor(), which looks for such factors, or give one to ConfirmatoryBifactor."


def crossing_factors(
    loadings: Array, correlation: Array, layers: Layers, key: Array, codebook: Codebook, factors: Sequence[str]
) -> list[Finding]:
    """A note on each crossing factor of a standardized solution. `key` (J,) is -1 for the items that are reversed."""
    sums = key @ loadings
    total = sums @ correlation @ sums + len(key) - inner(loadings @ correlation, loadings).sum()
    shares = sums**2 / total
    findings = []
    for factor, items in enumerate(layers.crossing.T, len(factors) - layers.crossing.shape[1]):
        keyed = (key * loadings[:, factor])[items]
        runs_both_ways = min(np.mean(keyed > 0), np.mean(keyed < 0)) >= OPPOSED
        message = f"{factors[factor]} {_description(items, key < 0, runs_both_ways, _reversed(codebook))} "
        message += f"It is no subscale. It has {_percent(shares[factor])} of the total score's variance, "
        message += "which omega hierarchical leaves out."
        if not runs_both_ways and _could_be_acquiescence(items, key < 0):
            message += (
                " The fit assumes that it acts on these items alone. Acquiescence, which acts on all items and cancels "
                "in a balanced total, would fit about as well; omega hierarchical would then be up to "
                f"{shares[0] + shares[factor]:.2f} rather than {shares[0]:.2f}."
            )
        findings += about("crossing_factor", codebook.names, items, message, "note")
    return findings


def _reversed(codebook: Codebook) -> str:
    """What to call the reversed items, by whether the user named them or the loadings did."""
    return "the reverse key" if codebook.key is not None else "the items that load negatively, as reversed ones do"


def _description(items: Array, reversed_items: Array, runs_both_ways: bool, reverse_key: str) -> str:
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
    if _matches(items, reversed_items):
        return f"crosses the groups, and its items ({{items}}) match {reverse_key}, so it is most likely their wording."
    if reversed_items.any() and _matches(items, ~reversed_items):
        return "crosses the groups, and its items ({items}) are those not reversed, so it is most likely their wording."
    return "crosses the groups, as a shared wording or method does. See what {items} have in common."


def _matches(items: Array, others: Array) -> bool:
    return bool(np.sum(items & others) >= MATCH * max(items.sum(), others.sum()))


def _could_be_acquiescence(items: Array, reversed_items: Array) -> bool:
    """Whether the items are one side of the key. If none is reversed, X may have been recoded, so any half could be."""
    if items.sum() < 3:
        return False
    if not reversed_items.any():
        return bool(abs(items.mean() - 0.5) <= NEARLY_HALF)
    return _matches(items, reversed_items) or _matches(items, ~reversed_items)


def _percent(share: float) -> str:
    return "under 1%" if share < 0.005 else f"{share:.0%}"


def keyed_groups(members: Array, key: Array, codebook: Codebook, factors: Sequence[str]) -> list[Finding]:
    """A note on each group, among the `members` (J, K), that is made of just the reversed items."""
    findings = []
    for factor in range(1, len(factors)):
        if members[:, factor].sum() >= 3 and np.array_equal(members[:, factor], key < 0):
            message = (
                f"The items of {factors[factor]} ({{items}}) exactly match {_reversed(codebook)}. If they share "
                "nothing but their wording, it is a method factor and no subscale; the data cannot tell."
            )
            findings += about("crossing_factor", codebook.names, members[:, factor], message, "note")
    return findings


def with_rival(
    findings: list[Finding], loadings: Array, correlation: Array, key: Array | None, advice: str = LOOK_FOR_LAYERS
) -> list[Finding]:
    """The `findings` on a standardized solution, and whether its groups have a common factor that rivals the general.

    That is said in one finding with any other doubt over the general factor's strength. The general factor is then
    called weak only if it would be weak with its rival too. `key` (J,) is the user's, if any.
    """
    rivals = rivalry(loadings, correlation, key)
    doubt = next((finding for finding in findings if finding.code == UNDETERMINED), None)
    if rivals is not None:
        keyed = ", with the items that run against the rest reversed" if key is None and np.any(rivals.key < 0) else ""
        opening = "The strength of the general factor is undetermined."
        opening += f" Omega hierarchical is {rivals.general:.2f} here{keyed}."
        message = (
            f"{opening if doubt is None else doubt.message} The correlated groups have a common factor that rivals the "
            f"general one, and with it omega hierarchical would be up to {rivals.general + rivals.common:.2f}. That "
            f"happens when a wording factor, a method or one domain has taken the general factor's place. {advice}"
        )
        findings = [*(finding for finding in findings if finding is not doubt), Finding(UNDETERMINED, message)]
        if is_weak(rivals.joint_loadings, inner(loadings @ correlation, loadings)):
            return findings
    elif doubt is None:
        return findings
    return [finding for finding in findings if finding.code != "weak_general_factor"]
