"""Notice columns that can be fitted but are probably not what the user meant."""

import re

import numpy as np

from .._arrays import Array
from .._findings import Finding, about, listing
from .._types import (
    Label,
)

MISSING_CODES = frozenset(
    sign * code
    for sign in (1, -1)
    for code in (8, 9, 66, 77, 88, 97, 98, 99, 666, 777, 888, 997, 998, 999, 8888, 9998, 9999, 99999, 999999)
) | {-1, -2, -3, -4, -5, -6, -7}
ID_NAME = re.compile(r"Unnamed: \d+|(.*[ _.])?(id|index)|(case|row|subject|respondent|participant)(id)?", re.IGNORECASE)
SAMPLE_ROWS = 5000
FEW_ANSWERS = 5


def screen(
    values: Array, weights: Array, names: list[str], levels: list[Array | None], low: Array, high: Array
) -> list[Finding]:
    """Findings on the training rows. Patterns that need many rows are looked for in an even sample of them."""
    sample = values[:: -(-len(values) // SAMPLE_ROWS)]
    findings = [
        *_stray_codes(values, names, levels, low, high),
        *_stray_fractions(values, sample, names, levels),
        *_identifiers(sample, names, levels),
        *_dependent_columns(sample, names),
        *_nearly_constant(values, weights, names, levels),
    ]
    if weights.sum() <= len(names):
        message = (
            f"X has {weights.sum():g} respondents for {len(names)} items. With fewer rows than columns, or as many, "
            "the correlation matrix is singular and the estimates mean little. Check that rows are respondents."
        )
        findings.append(Finding("few_rows", message, kind="data"))
    if any(re.fullmatch(r"-?\d+\.\d+", name) for name in names) and all(
        re.fullmatch(r"\s*-?[\d.]+\s*|Unnamed: \d+", name) for name in names
    ):
        message = (
            f"The column names ({listing(names, 5)}) look like answers. If the file has no header, its first "
            "respondent was lost: read it with header=None."
        )
        findings.append(Finding("numeric_header", message, kind="data"))
    return findings


def _stray_codes(values: Array, names: list[str], levels: list[Array | None], low: Array, high: Array) -> list[Finding]:
    strays = {}
    for j, distinct in enumerate(levels):
        if distinct is None and (low[j] in MISSING_CODES or high[j] in MISSING_CODES):
            distinct = np.unique(values[:, j][~np.isnan(values[:, j])])
        found = [] if distinct is None else _outlying(distinct.tolist())
        if found:
            strays[names[j]] = " and ".join(f"{value:g}" for value in found)
    if not strays:
        return []
    message = (
        f"Likely missing-value codes or typing errors: {listing(f'{n!r} holds {v}' for n, v in strays.items())}, far "
        "from the column's other values. They were fitted as real answers; replace them with NaN if they are not."
    )
    return [Finding("missing_code", message, tuple(strays), "data")]


def _outlying(distinct: list[float]) -> list[float]:
    """Values at either end that stand apart: a little for a customary code, a long way for any other."""
    first, last = 0, len(distinct)
    while last - first > 2 and distinct[last - 1] > 0 and distinct[last - 1] in MISSING_CODES:
        last -= 1
    while last - first > 2 and distinct[first] < 0 and distinct[first] in MISSING_CODES:
        first += 1
    found: list[float] = []
    for end in range(last, len(distinct)):
        if distinct[end] - distinct[end - 1] >= max(2, 0.3 * (distinct[end - 1] - distinct[first])) and (
            distinct[end] - distinct[end - 1] > 1.5 * (distinct[end - 1] - distinct[end - 2])
        ):
            found += distinct[end:]
            break
    for start in range(first, 0, -1):
        if distinct[start] - distinct[start - 1] >= max(2, 0.3 * (distinct[last - 1] - distinct[start])) and (
            distinct[start] - distinct[start - 1] > 1.5 * (distinct[start + 1] - distinct[start])
        ):
            found += distinct[:start]
            break
    if not found and len(distinct) > 2:
        if distinct[-1] - distinct[-2] > 3 * (distinct[-2] - distinct[0]):
            found.append(distinct[-1])
        elif distinct[1] - distinct[0] > 3 * (distinct[-1] - distinct[1]):
            found.append(distinct[0])
    return found


def _stray_fractions(values: Array, sample: Array, names: list[str], levels: list[Array | None]) -> list[Finding]:
    strays = {}
    head = sample[:2000]
    mostly_whole = (head == np.floor(head)).sum(axis=0) >= 0.7 * (head == head).sum(axis=0)
    for j in np.flatnonzero(mostly_whole):
        distinct = levels[j]
        if distinct is not None and not (distinct % 1).any():
            continue
        column = head[:, j] if distinct is None else values[:, j]
        fractions = column[column != np.floor(column)]
        fractions = fractions[~np.isnan(fractions)]
        if 0 < len(fractions) <= 0.25 * np.isfinite(column).sum():
            whole = np.unique(column[column == np.floor(column)])
            # A scale in half points has a fraction in most steps; filled-in means and slips of the finger do not.
            half_points = not (2 * fractions % 1).any() and len(fractions) > 0.15 * len(column)
            if 2 <= len(whole) <= 11 and not half_points:
                strays[names[j]] = f"{fractions[0]:g}"
    if not strays:
        return []
    message = (
        f"Stray fractions among whole-number answers: {listing(f'{n!r} holds {v}' for n, v in strays.items())}. If "
        "gaps were filled with means, leave them as NaN; an ordinal fit takes each fraction for a category of its own."
    )
    return [Finding("stray_fraction", message, tuple(strays), "data")]


def _identifiers(sample: Array, names: list[str], levels: list[Array | None]) -> list[Finding]:
    flagged = np.zeros(len(names), dtype=bool)
    head = sample[:2000]
    for j in np.flatnonzero(~(head > np.floor(head)).any(axis=0)):
        distinct = levels[j]
        if distinct is not None and len(distinct) < len(sample):
            continue
        column = head[:, j][~np.isnan(head[:, j])]
        if len(column) < 10 or len(np.unique(column)) < len(column):
            continue
        # Real scores in so narrow a range would have tied many times.
        crowded = np.ptp(column) < len(column) ** 2 / 20 or np.ptp(column) < len(column)
        flagged[j] = crowded or (np.diff(column) > 0).all() or ID_NAME.fullmatch(names[j].strip()) is not None
    message = "Column {items} looks like a row number or an ID: every value is a different whole number. Drop it."
    return about("id_column", names, flagged, message, "data")


def _nearly_constant(values: Array, weights: Array, names: list[str], levels: list[Array | None]) -> list[Finding]:
    head, flagged = np.sort(values[:200], axis=0), np.zeros(len(names), dtype=bool)
    answered = (head == head).sum(axis=0)
    usual = head[answered // 2, np.arange(len(names))]
    for j in np.flatnonzero(answered - (head == usual).sum(axis=0) < FEW_ANSWERS / min(weights[:200].min(), 1.0)):
        distinct = levels[j]
        if distinct is not None:
            counts = np.array([weights @ (values[:, j] == level) for level in distinct])
            flagged[j] = counts.sum() - counts.max() < min(FEW_ANSWERS, counts.sum() / 10)
    message = (
        f"Fewer than {FEW_ANSWERS} people gave anything but the usual answer to {{items}}, so those few decide its "
        "loadings. Drop it, or do not interpret them."
    )
    return about("nearly_constant", names, flagged, message, "data")


def alphabetical_labels(labels: dict[int, list[Label]], names: list[str]) -> list[Finding]:
    """An ordered Categorical made without `categories=` is in alphabetical order, which words rarely are by chance."""
    flagged = [
        len(words := labels.get(j, [])) >= 4
        and all(isinstance(word, str) and re.match(r"[^\W\d]{2}\D*$", word) for word in words)
        and words == sorted(words, key=str)
        for j in range(len(names))
    ]
    message = (
        "The labels of {items} are ordered alphabetically. If that is not the order of the answers, give it with "
        "pandas.Categorical(column, categories=[lowest, ..., highest], ordered=True)."
    )
    return about("alphabetical_labels", names, flagged, message, "data")


def unlinked_forms(values: Array, names: list[str]) -> list[Finding]:
    """Sets of items with no respondent in common, directly or through other items."""
    seen = ~np.isnan(values)
    linked, size = seen[0], 0
    while size < (size := int(linked.sum())):
        linked = seen[seen[:, linked].any(axis=1)].any(axis=0)
    message = (
        "Nobody who answered {items} answered any other item. With nothing to link the two sets, their factors and "
        "signs cannot be aligned, and the total score means nothing. Fit them apart, or add items common to both."
    )
    return about("unlinked_items", names, linked & ~linked.all(), message, "data")


def _dependent_columns(sample: Array, names: list[str]) -> list[Finding]:
    complete = sample[~np.isnan(sample).any(axis=1)]
    enough = len(complete) >= len(names) + 10
    if enough:
        centered = complete - complete.mean(axis=0)
    elif len(sample) >= 20:
        # Too few complete rows: with gaps at the mean, a copied column is still a copy.
        answered = np.maximum(np.isfinite(sample).sum(axis=0), 1)
        centered = np.nan_to_num(sample - np.nansum(sample, axis=0) / answered)
    else:
        return []
    products = centered.T @ centered
    flat = np.diag(products) <= 0
    scale = np.sqrt(np.diag(products) + flat)
    correlation = products / np.outer(scale, scale) + np.diag(flat)
    copies = np.abs(np.triu(correlation, 1)) > 1 - 1e-9
    if copies.any():
        pairs = listing(f"{names[k]!r} repeats {names[j]!r}" for j, k in np.argwhere(copies))
        message = f"Duplicated columns: {pairs}, up to scale and sign. A copy forms a factor of its own; drop it."
        items = tuple(names[j] for j in np.flatnonzero(copies.any(axis=0) | copies.any(axis=1)))
        return [Finding("duplicate_column", message, items, "data")]
    if not enough:
        return []
    negligible = 2e-4 * (1 - np.sqrt(len(names) / len(complete))) ** 2
    if np.linalg.eigvalsh(correlation)[0] >= negligible:
        return []
    eigenvalues, vectors = np.linalg.eigh(correlation)
    null = vectors[:, eigenvalues <= max(negligible, eigenvalues[0])]
    share = np.linalg.norm(null, axis=1)
    order = np.argsort(-share)[: (share > 0.01).sum()]
    message = (
        f"Column {names[order[0]]!r} is a sum, a mean or another combination of "
        f"{listing(names[j] for j in order[1:])}. A total score cannot be analysed beside its own items; drop it."
    )
    return [Finding("dependent_columns", message, tuple(names[j] for j in order), "data")]
