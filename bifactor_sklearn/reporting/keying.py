"""Which way the items and the factors point."""

from collections.abc import Sequence

import numpy as np

from ..core.arrays import Array
from ..core.findings import Finding, about, listing
from ..estimation.rotation.solutions import SALIENT

# An item is not reversed unless the model has it correlate at least this negatively with those that point forward.
OPPOSED = -0.05
# A negative general loading that is left as it is gets a mention from this size on.
NOTICEABLE = 0.1
# A factor's direction is a toss-up if its loadings sum to less than this share of their sizes.
BALANCED = 0.25


def automatic_keys(general: Array, common: Array, members: Array, names: Sequence[str]) -> tuple[Array, list[Finding]]:
    """Plus or minus one (J, K) for each item in the total score and in each subscale. In doubt, it stays as it is.

    `common` is the factors' part of the items' correlations. The total follows the salient `general` loadings.
    A loading near zero says nothing of an item's direction, so such an
    item follows the main axis of its subscale, as the subscale's own score does.
    """
    forward, backward = general >= SALIENT, general <= -SALIENT
    if forward.any():
        backward &= common[forward].mean(axis=0) < OPPOSED
    clear = forward.astype(float) - backward
    keys = np.where(backward, -1.0, 1.0)[:, None] * members
    for k in np.flatnonzero(members[:, 1:].any(axis=0)) + 1:
        items = np.flatnonzero(members[:, k])
        values, vectors = np.linalg.eigh(common[np.ix_(items, items)])
        axis = vectors[:, -1] * np.sqrt(max(values[-1], 0.0))
        axis *= np.sign(axis @ clear[items] or axis.sum() or 1.0)
        salient = np.abs(axis) >= SALIENT
        keys[items[salient], k] = np.sign(axis[salient])
        led = items[salient & (np.abs(general[items]) < SALIENT)]
        keys[led, 0] = keys[led, k]
    reversed_items = (
        "Scored in reverse, because they run against the other items: {items}. Pass reverse=False to "
        "score all items as they are, or the names of those to reverse."
    )
    doubt = (
        "The direction of {items} is in doubt: the general loading is negative but small, or the other items say "
        "otherwise. The table says which were reversed. Give the questionnaire's real key as reverse=[names]."
    )
    doubtful = (keys * keys[:, :1] < 0).any(axis=1) | (keys[:, 0] * general < -NOTICEABLE)
    findings = about("reversed_items", names, keys[:, 0] < 0, reversed_items, "data")
    return keys, findings + about("doubtful_key", names, doubtful, doubt, "data")


def describe_keys(keys: Array, names: Sequence[str]) -> str:
    """A sentence for a table of reliability."""

    def named(chosen: Array | np.bool_) -> str:
        return ", ".join(names[j] for j in np.flatnonzero(chosen).tolist())

    total, within = keys[:, 0] < 0, (keys * keys[:, :1] < 0).any(axis=1)
    sentence = f"Scored in reverse: {named(total)}." if total.any() else "No item was scored in reverse."
    return f"{sentence} In their subscales these go the other way: {named(within)}." if within.any() else sentence


def _balance(loadings: Array) -> float:
    return float(abs(loadings.sum()) / max(np.abs(loadings).sum(), 1e-12))


def direction(
    loadings: Array, members: Array, key: Array | None, names: Sequence[str], factors: Sequence[str]
) -> list[Finding]:
    """Items that contradict the user's key or, if there is none, factors that could as well be upside down."""
    general = loadings[:, 0]
    if key is not None:
        message = (
            f"The {factors[0]} loadings of {{items}} contradict the key in reverse=. Check it, and that X holds "
            "the answers as they were given: if X was recoded already, pass reverse=[]."
        )
        return about("doubtful_key", names, key * general <= -SALIENT, message, "data")
    backward = general <= -SALIENT
    if not backward.any():
        return []
    arbitrary = [factors[0]] if _balance(general) < BALANCED else []
    for k in range(1, len(factors)):
        own, signs = loadings[members[:, k], k], np.sign(general[members[:, k]])
        # A contrast between items is balanced too, but stays so under any key.
        if _balance(own) < BALANCED and _balance(own * signs) > 1 - BALANCED:
            arbitrary.append(factors[k])
    if not arbitrary:
        return []
    if factors[0] not in arbitrary:
        own = [factors.index(name) for name in arbitrary]
        backward = (members[:, own] & (loadings[:, own] < 0)).sum(axis=1) > 0
    message = (
        f"The direction of {listing(arbitrary)} is arbitrary: about as many items run one way as the other, so high "
        "scores may mean little of the trait, and another sample may turn them over. Here {items} run backward. Name "
        "the reverse-keyed items in the estimator's reverse=[...]."
    )
    return about("arbitrary_direction", names, backward, message)


def own_directions(
    loadings: Array, homes: Array, key: Array | None, names: Sequence[str], factors: Sequence[str]
) -> list[Finding]:
    """As `direction`, for correlated factors: each is judged on the items whose home it is."""
    findings = []
    for k, factor in enumerate(factors):
        own = np.flatnonzero(homes == k)
        its_key, its_names = None if key is None else key[own], [names[j] for j in own.tolist()]
        findings += direction(loadings[own, k, None], np.ones((len(own), 1), dtype=bool), its_key, its_names, [factor])
    return findings
