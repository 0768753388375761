"""Which items are scored in reverse, and whether the direction of a factor is in doubt.

There are J items and K factors. A `key` (J,) is -1 for a reverse-keyed item and 1 for any other. The `keys` (J, K) have
such a column for the total score and then one for each subscale, with 0 for the items outside it. `members` (J, K)
marks the items of each score. `names` are the items' names, and `factors` the factors'.
"""

from collections.abc import Sequence

import numpy as np

from ..core.arrays import Array
from ..core.findings import Finding, about, listing
from ..estimation.rotation.solutions import SALIENT

# An item is not reversed unless the model has it correlate at least this negatively with those that point forward.
OPPOSING_CORRELATION = -0.05
# A general loading that goes against the item's key gets a mention from this size on.
NOTICEABLE_LOADING = 0.1
# A factor's direction is a toss-up if its loadings sum to less than this share of their sizes.
LEAST_ONE_SIDEDNESS = 0.25


def automatic_keys(
    general_loadings: Array, common: Array, members: Array, names: Sequence[str]
) -> tuple[Array, list[Finding]]:
    """Return the keys (J, K) that the loadings suggest, with findings on them. An item in doubt is not reversed.

    `common` (J, J) is the factors' part of the items' correlations. The total score follows the salient
    `general_loadings` (J,), and a subscale follows its own first principal component. A general loading near zero says
    nothing of an item's direction, so in the total score such an item goes the way that it goes in its subscale.
    """
    forward = general_loadings >= SALIENT
    backward = general_loadings <= -SALIENT
    if forward.any():
        backward &= common[forward].mean(axis=0) < OPPOSING_CORRELATION
    clear_directions = np.zeros(len(general_loadings))
    clear_directions[forward] = 1.0
    clear_directions[backward] = -1.0

    keys = np.where(backward, -1.0, 1.0)[:, None] * members
    subscales = 1 + np.flatnonzero(members[:, 1:].any(axis=0))
    for k in subscales:
        items = np.flatnonzero(members[:, k])
        component = _first_component(common[np.ix_(items, items)], clear_directions[items])
        salient = np.abs(component) >= SALIENT
        keys[items[salient], k] = np.sign(component[salient])
        keyed_by_subscale = items[salient & (np.abs(general_loadings[items]) < SALIENT)]
        keys[keyed_by_subscale, 0] = keys[keyed_by_subscale, k]
    return keys, _findings_on_keys(keys, general_loadings, names)


def _first_component(common: Array, clear_directions: Array) -> Array:
    """Return the items' loadings on their first principal component.

    Its sign agrees with `clear_directions`, which are 1, -1 or 0 for unknown. Failing that, its sum is positive.
    """
    eigenvalues, eigenvectors = np.linalg.eigh(common)
    component = eigenvectors[:, -1] * np.sqrt(max(eigenvalues[-1], 0.0))
    agreement = component @ clear_directions
    return component * np.sign(agreement or component.sum() or 1.0)


def _differs_from_total(keys: Array) -> Array:
    """Mark the items (J,) that go one way in the total score and the other way in a subscale."""
    opposed: Array = keys * keys[:, :1] < 0
    return np.any(opposed, axis=1)


def _findings_on_keys(keys: Array, general_loadings: Array, names: Sequence[str]) -> list[Finding]:
    total_key = keys[:, 0]
    message = (
        "Scored in reverse, because they run against the other items: {items}. Pass reverse=False to "
        "score all items as they are, or the names of those to reverse."
    )
    findings = about("reversed_items", names, total_key < 0, message, "data")

    against_loading = total_key * general_loadings < -NOTICEABLE_LOADING
    message = (
        "The direction of {items} is in doubt: the general loading is negative but small, or the other items say "
        "otherwise. The table says which were reversed. Give the questionnaire's real key as reverse=[names]."
    )
    return findings + about("doubtful_key", names, _differs_from_total(keys) | against_loading, message, "data")


def describe_keys(keys: Array, names: Sequence[str]) -> str:
    """Say which items were reversed, for the note under a table of scores or of their reliability."""

    def named(chosen: Array) -> str:
        return ", ".join(names[j] for j in np.flatnonzero(chosen).tolist())

    reversed_in_total = keys[:, 0] < 0
    if reversed_in_total.any():
        description = f"Scored in reverse: {named(reversed_in_total)}."
    else:
        description = "No item was scored in reverse."
    differing = _differs_from_total(keys)
    if differing.any():
        description += f" In their subscales these go the other way: {named(differing)}."
    return description


def factor_directions(
    loadings: Array, members: Array, key: Array | None, names: Sequence[str], factors: Sequence[str]
) -> list[Finding]:
    """Flag the items that contradict the user's key or, if there is no key, factors that could as well be reflected."""
    if key is None:
        return _arbitrary_directions(loadings, members, names, factors)
    message = (
        f"The {factors[0]} loadings of {{items}} contradict the key in reverse=. Check it, and that X holds "
        "the answers as they were given: if X was recoded already, pass reverse=[]."
    )
    return about("doubtful_key", names, key * loadings[:, 0] <= -SALIENT, message, "data")


def correlated_factor_directions(
    loadings: Array, item_groups: Array, key: Array | None, names: Sequence[str], factors: Sequence[str]
) -> list[Finding]:
    """Check the directions in a model with no general factor.

    Each factor is judged as a one-factor model of the items that `item_groups` (J,) lists under it.
    """
    findings = []
    for k, factor in enumerate(factors):
        items = np.flatnonzero(item_groups == k)
        item_key = None if key is None else key[items]
        item_names = [names[j] for j in items.tolist()]
        all_members = np.ones((len(items), 1), dtype=bool)
        findings += factor_directions(loadings[items, k, None], all_members, item_key, item_names, [factor])
    return findings


def _one_sidedness(loadings: Array) -> float:
    """Return |sum of loadings| / sum of |loadings|, which is 1 if all have the same sign and 0 if they cancel."""
    return float(abs(loadings.sum()) / max(np.abs(loadings).sum(), 1e-12))


def _arbitrary_directions(
    loadings: Array, members: Array, names: Sequence[str], factors: Sequence[str]
) -> list[Finding]:
    """Flag the factors whose positive and negative loadings about cancel because some items are reverse-keyed."""
    general_loadings = loadings[:, 0]
    backward = general_loadings <= -SALIENT
    if not backward.any():
        return []

    arbitrary = []
    if _one_sidedness(general_loadings) < LEAST_ONE_SIDEDNESS:
        arbitrary.append(factors[0])
    for k in range(1, len(factors)):
        group_loadings = loadings[members[:, k], k]
        keyed_loadings = group_loadings * np.sign(general_loadings[members[:, k]])
        # A contrast between items is balanced too, but stays so under any key.
        is_balanced = _one_sidedness(group_loadings) < LEAST_ONE_SIDEDNESS
        if is_balanced and _one_sidedness(keyed_loadings) > 1 - LEAST_ONE_SIDEDNESS:
            arbitrary.append(factors[k])
    if not arbitrary:
        return []

    if factors[0] not in arbitrary:
        columns = [factors.index(name) for name in arbitrary]
        backward = (members[:, columns] & (loadings[:, columns] < 0)).sum(axis=1) > 0
    message = (
        f"The direction of {listing(arbitrary)} is arbitrary: about as many items run one way as the other, so high "
        "scores may mean little of the trait, and another sample may turn them over. Here {items} run backward. Name "
        "the reverse-keyed items in the estimator's reverse=[...]."
    )
    return about("arbitrary_direction", names, backward, message)
