"""Notice columns that can be fitted but are probably not what the user meant."""

import re

import numpy as np

from ...core.arrays import Array, correlation_of
from ...core.findings import Finding, about, listing
from .category_order import Trends, alphabetical_labels, disordered_categories, non_answer_labels
from .frames import Table
from .missing_codes import LONGEST_SCALE, shared_values, stray_codes

ID_NAME = re.compile(r"Unnamed: \d+|(.*[ _.])?(id|index)|(case|row|subject|respondent|participant)(id)?", re.IGNORECASE)
BACKGROUND_NAME = re.compile(
    r"(.*[ _.])?id|(case|row|subject|respondent|participant|person|user)[ _.]?(id|no|nr|number)"
    r"|age([ _.]?(years|yrs|group))?|sex|gender|(birth[ _.]?)?year|wave|duration.*|timestamp",
    re.IGNORECASE,
)
SAMPLE_ROWS = 5000
FEW_ANSWERS = 5


def screen(table: Table, weights: Array, levels: list[Array | None], ends: Array) -> list[Finding]:
    """Findings on the training rows, whose lowest and highest values are `ends` (2, J).

    Patterns that need many rows are looked for in an even sample of them.
    """
    values, names, scale = table.values, table.names, shared_values(levels)
    sample = values[:: -(-len(values) // SAMPLE_ROWS)]
    gaps = np.isnan(sample)
    centered = _centered(sample, gaps)
    correlation = correlation_of(centered)
    findings = [
        *stray_codes(values, weights, names, levels, scale, ends),
        *_stray_fractions(values, sample, names, levels),
        *_identifiers(sample, names, levels),
        *_dependent_columns(sample[~gaps.any(axis=1)] if gaps.any() else sample, len(sample), correlation, names),
        *_nearly_constant(values, weights, names, levels),
    ]
    findings += _other_variables(names, levels, scale, _named_in(findings, "id_column", "stray_fraction"))
    trends = Trends.of(centered, sample, correlation, ends, rescore=bool(table.labels))
    findings += non_answer_labels(table.set_aside, names) + alphabetical_labels(table.labels, names, trends)
    explained = _named_in(findings, "missing_code", "alphabetical_labels", "not_an_item")
    findings += disordered_categories(trends, names, explained)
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
            "respondent was lost: read it with read_questionnaire(path), or with header=None."
        )
        findings.append(Finding("numeric_header", message, kind="data"))
    return findings


def _named_in(findings: list[Finding], *codes: str) -> set[str]:
    return {item for finding in findings if finding.code in codes for item in finding.items}


def _other_variables(
    names: list[str], levels: list[Array | None], scale: list[float], explained: set[str]
) -> list[Finding]:
    """Columns that are nowhere near the `scale` that the others share, or are named like a fact about the person."""
    flagged, shared = [], set(scale)
    for name, found in zip(names, levels, strict=True):
        values = set() if found is None else set(found.tolist())
        apart = bool(shared) and (not values & shared or len(values) > max(LONGEST_SCALE, 2 * len(shared)))
        # "Sex" is an item of some depression scales, and then has their categories.
        like_an_item = len(values) > 2 and values <= shared
        named = not like_an_item and BACKGROUND_NAME.fullmatch(name.strip()) is not None
        flagged.append((apart or named) and name not in explained)
    others = f", whose answers run from {scale[0]:g} to {scale[-1]:g}" if scale else ""
    message = (
        f"Column {{items}} does not look like one of the items{others}. It was fitted as one; drop it if it is an ID, "
        "an age, a total or the like."
    )
    return about("not_an_item", names, flagged, message, "data")


def _stray_fractions(values: Array, sample: Array, names: list[str], levels: list[Array | None]) -> list[Finding]:
    strays, known = {}, [found for found in levels if found is not None]
    if len(known) == len(levels) and not (np.concatenate(known) % 1).any():
        return []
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
    untied = np.flatnonzero([found is None or len(found) >= len(sample) for found in levels])
    for j in untied[~(head[:, untied] > np.floor(head[:, untied])).any(axis=0)]:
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


def _centered(sample: Array, gaps: Array) -> Array:
    """With gaps at the mean."""
    if not gaps.any():
        return sample - np.ones(len(sample)) @ sample / len(sample)
    filled = np.where(gaps, 0.0, sample)
    return np.where(gaps, 0.0, filled - filled.sum(axis=0) / np.maximum((~gaps).sum(axis=0), 1))


def _dependent_columns(complete: Array, n_rows: int, correlation: Array, names: list[str]) -> list[Finding]:
    """From the `complete` rows of a sample or, if they are too few, its `correlation`, in which a copy is a copy."""
    enough = len(complete) >= len(names) + 10
    if not enough and n_rows < 20:
        return []
    if enough and len(complete) < n_rows:
        correlation = correlation_of(complete - complete.mean(axis=0))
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
