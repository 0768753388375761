"""Notice columns that can be fitted but are probably not what the user meant.

Shapes use n for the number of respondents and J for items. `values` is (n, J) with NaN for a missing answer, `sample`
is an evenly spaced sample of its rows, and `weights` is (n,). `levels` has each column's sorted distinct values, or
None where there are more than an ordinal item may have.
"""

import math
import re

import numpy as np

from ...core.arrays import Array, correlation_of_centered
from ...core.findings import Finding, about, listing
from .category_order import Trends, alphabetical_labels, disordered_categories, non_answer_labels
from .column_names import BACKGROUND_NAME, ID_NAME
from .frames import Table
from .missing_codes import LONGEST_SCALE, shared_values, stray_codes

SAMPLE_ROWS = 5000
# Fractions and IDs are looked for in this many rows of the sample.
HEAD_ROWS = 2000

# Fractions are strays if they are at most this share of a column that has at most so many whole numbers (0 to 10).
STRAY_FRACTION_SHARE = 0.25
MOST_WHOLE_NUMBERS = 11
# A column is searched for them if at least this share of its first rows are whole.
MOSTLY_WHOLE = 0.7
# Halves in more than this share of the rows are points of the scale.
HALF_POINT_SHARE = 0.15

# Fewer values than this may all differ by chance.
FEWEST_IDS = 10
# Among m scores in a range of r, about m^2 / 2r pairs tie. If this many should and none does, they are no scores.
EXPECTED_TIES = 10

# An item is nearly constant if fewer people than this, and fewer than a tenth, depart from its usual answer.
FEW_ANSWERS = 5
# Most items show that they are not within this many rows.
QUICK_CHECK_ROWS = 200

# Sums are looked for if the complete rows outnumber the items by this many.
SPARE_ROWS = 10
FEWEST_ROWS_FOR_COPIES = 20
COPY_CORRELATION = 1 - 1e-9
# An eigenvalue is taken for zero below this share of (1 - sqrt(J / n))^2, the smallest to expect of unrelated items.
NEGLIGIBLE_EIGENVALUE = 2e-4
# A column takes part in a linear dependence if its projection on the null space is longer than this.
NEGLIGIBLE_PROJECTION = 0.01


def screen(table: Table, weights: Array, levels: list[Array | None], ends: Array) -> list[Finding]:
    """Return the findings on the training rows. `ends` (2, J) has each column's lowest and highest value.

    Patterns that need many rows are looked for in an even sample of them.
    """
    values = table.values
    names = table.names
    scale = shared_values(levels)
    sample = values[:: math.ceil(len(values) / SAMPLE_ROWS)]
    missing = np.isnan(sample)
    centered = _centered(sample, missing)
    correlation = correlation_of_centered(centered)

    findings = stray_codes(values, weights, names, levels, scale, ends)
    findings += _stray_fractions(values, sample, names, levels)
    findings += _identifiers(sample, names, levels)
    findings += _dependent_columns(sample, missing, correlation, names)
    findings += _nearly_constant(values, weights, names, levels)
    findings += _other_variables(names, levels, scale, _items_named_in(findings, "id_column", "stray_fraction"))

    trends = Trends.of(centered, sample, correlation, ends, rescore=bool(table.labels))
    findings += non_answer_labels(table.set_aside, names)
    findings += alphabetical_labels(table.labels, names, trends)
    explained = _items_named_in(findings, "missing_code", "alphabetical_labels", "not_an_item")
    findings += disordered_categories(trends, names, explained)

    findings += _few_rows(weights.sum(), len(names))
    findings += _numeric_header(names)
    return findings


def _items_named_in(findings: list[Finding], *codes: str) -> set[str]:
    return {item for finding in findings if finding.code in codes for item in finding.items}


def _centered(sample: Array, missing: Array) -> Array:
    """Subtract each column's mean, and put the missing answers at that mean, which is zero."""
    if not missing.any():
        means = np.ones(len(sample)) @ sample / len(sample)
        return sample - means
    filled = np.where(missing, 0.0, sample)
    means = filled.sum(axis=0) / np.maximum((~missing).sum(axis=0), 1)
    return np.where(missing, 0.0, filled - means)


def _few_rows(n_respondents: float, n_items: int) -> list[Finding]:
    if n_respondents > n_items:
        return []
    message = (
        f"X has {n_respondents:g} respondents for {n_items} items. With fewer rows than columns, or as many, "
        "the correlation matrix is singular and the estimates mean little. Check that rows are respondents."
    )
    return [Finding("few_rows", message, kind="data")]


def _numeric_header(names: list[str]) -> list[Finding]:
    """Report names that are a row of answers. pandas turns a repeated "3" into "3.1", and a blank into "Unnamed: 4"."""
    any_fraction = any(re.fullmatch(r"-?\d+\.\d+", name) for name in names)
    if not any_fraction or not all(re.fullmatch(r"\s*-?[\d.]+\s*|Unnamed: \d+", name) for name in names):
        return []
    message = (
        f"The column names ({listing(names, 5)}) look like answers. If the file has no header, its first "
        "respondent was lost: read it with read_questionnaire(path), or with header=None."
    )
    return [Finding("numeric_header", message, kind="data")]


def _other_variables(
    names: list[str], levels: list[Array | None], scale: list[float], explained: set[str]
) -> list[Finding]:
    """Report columns that are nowhere near the others' `scale`, or are named like a fact about the person.

    `explained` names the columns that another finding has accounted for.
    """
    shared = set(scale)
    most_values = max(LONGEST_SCALE, 2 * len(shared))
    flagged = []
    for name, distinct in zip(names, levels, strict=True):
        values = set() if distinct is None else set(distinct.tolist())
        off_scale = bool(shared) and (values.isdisjoint(shared) or len(values) > most_values)
        # "Sex" is an item of some depression scales, and then has their categories.
        like_an_item = len(values) > 2 and values <= shared
        named_as_background = not like_an_item and BACKGROUND_NAME.fullmatch(name.strip()) is not None
        flagged.append((off_scale or named_as_background) and name not in explained)
    their_range = f", whose answers run from {scale[0]:g} to {scale[-1]:g}" if scale else ""
    message = (
        f"Column {{items}} does not look like one of the items{their_range}. It was fitted as one; drop it if it is an "
        "ID, an age, a total or the like."
    )
    return about("not_an_item", names, flagged, message, "data")


def _stray_fractions(values: Array, sample: Array, names: list[str], levels: list[Array | None]) -> list[Finding]:
    """Report a few fractions among whole-number answers, as where missing answers were filled with means."""
    ordinal_levels = [distinct for distinct in levels if distinct is not None]
    if len(ordinal_levels) == len(levels) and not (np.concatenate(ordinal_levels) % 1).any():
        return []
    head = sample[:HEAD_ROWS]
    n_whole = (head == np.floor(head)).sum(axis=0)
    n_answered = (~np.isnan(head)).sum(axis=0)
    strays = {}
    for j in np.flatnonzero(n_whole >= MOSTLY_WHOLE * n_answered):
        distinct = levels[j]
        if distinct is not None and not (distinct % 1).any():
            continue
        fraction = _first_stray_fraction(head[:, j] if distinct is None else values[:, j])
        if fraction is not None:
            strays[names[j]] = fraction
    if not strays:
        return []
    examples = listing(f"{name!r} holds {fraction:g}" for name, fraction in strays.items())
    message = (
        f"Stray fractions among whole-number answers: {examples}. If "
        "gaps were filled with means, leave them as NaN; an ordinal fit takes each fraction for a category of its own."
    )
    return [Finding("stray_fraction", message, tuple(strays), "data")]


def _first_stray_fraction(column: Array) -> float | None:
    is_whole = column == np.floor(column)
    fractions = column[~is_whole]
    fractions = fractions[~np.isnan(fractions)]
    if not 0 < len(fractions) <= STRAY_FRACTION_SHARE * np.isfinite(column).sum():
        return None
    n_whole_numbers = len(np.unique(column[is_whole]))
    # A scale in half points has a fraction in most steps; filled-in means and typing errors do not.
    only_halves = not (2 * fractions % 1).any()
    in_half_points = only_halves and len(fractions) > HALF_POINT_SHARE * len(column)
    if 2 <= n_whole_numbers <= MOST_WHOLE_NUMBERS and not in_half_points:
        return fractions[0]
    return None


def _identifiers(sample: Array, names: list[str], levels: list[Array | None]) -> list[Finding]:
    """Report columns of whole numbers that never repeat, if they are crowded, rising, or named like an ID."""
    head = sample[:HEAD_ROWS]
    maybe_untied = np.flatnonzero([distinct is None or len(distinct) >= len(sample) for distinct in levels])
    has_fractions = (head[:, maybe_untied] > np.floor(head[:, maybe_untied])).any(axis=0)
    flagged = np.zeros(len(names), dtype=bool)
    for j in maybe_untied[~has_fractions]:
        column = head[:, j][~np.isnan(head[:, j])]
        n_values = len(column)
        if n_values < FEWEST_IDS or len(np.unique(column)) < n_values:
            continue
        value_range = np.ptp(column)
        crowded = value_range < n_values**2 / (2 * EXPECTED_TIES) or value_range < n_values
        rising = (np.diff(column) > 0).all()
        flagged[j] = crowded or rising or ID_NAME.fullmatch(names[j].strip()) is not None
    message = "Column {items} looks like a row number or an ID: every value is a different whole number. Drop it."
    return about("id_column", names, flagged, message, "data")


def _nearly_constant(values: Array, weights: Array, names: list[str], levels: list[Array | None]) -> list[Finding]:
    """Report items to which almost everyone gave the same answer."""
    head = np.sort(values[:QUICK_CHECK_ROWS], axis=0)
    n_answered = (~np.isnan(head)).sum(axis=0)
    medians = head[n_answered // 2, np.arange(len(names))]
    n_off_median = n_answered - (head == medians).sum(axis=0)
    smallest_weight = min(weights[:QUICK_CHECK_ROWS].min(), 1.0)

    flagged = np.zeros(len(names), dtype=bool)
    for j in np.flatnonzero(n_off_median < FEW_ANSWERS / smallest_weight):
        distinct = levels[j]
        if distinct is not None:
            counts = np.array([weights @ (values[:, j] == level) for level in distinct])
            n_unusual = counts.sum() - counts.max()
            flagged[j] = n_unusual < min(FEW_ANSWERS, counts.sum() / 10)
    message = (
        f"Fewer than {FEW_ANSWERS} people gave anything but the usual answer to {{items}}, so those few decide its "
        "loadings. Drop it, or do not interpret them."
    )
    return about("nearly_constant", names, flagged, message, "data")


def _dependent_columns(sample: Array, missing: Array, correlation: Array, names: list[str]) -> list[Finding]:
    """Report columns that are copies or linear combinations of others, judged by the complete rows of the sample.

    If those are too few, only copies are looked for, in the `correlation` (J, J) of the whole sample. Putting the
    missing answers at the mean leaves a copy a copy, but does not leave a sum a sum.
    """
    complete = sample[~missing.any(axis=1)] if missing.any() else sample
    if len(complete) < len(names) + SPARE_ROWS:
        if len(sample) < FEWEST_ROWS_FOR_COPIES:
            return []
        return _duplicate_columns(correlation, names)
    if len(complete) < len(sample):
        correlation = correlation_of_centered(complete - complete.mean(axis=0))
    return _duplicate_columns(correlation, names) or _linear_combinations(correlation, len(complete), names)


def _duplicate_columns(correlation: Array, names: list[str]) -> list[Finding]:
    is_copy = np.abs(np.triu(correlation, 1)) > COPY_CORRELATION
    if not is_copy.any():
        return []
    pairs = listing(f"{names[k]!r} repeats {names[j]!r}" for j, k in np.argwhere(is_copy))
    message = f"Duplicated columns: {pairs}, up to scale and sign. A copy forms a factor of its own; drop it."
    involved = np.flatnonzero(is_copy.any(axis=0) | is_copy.any(axis=1))
    return [Finding("duplicate_column", message, tuple(names[j] for j in involved), "data")]


def _linear_combinations(correlation: Array, n_rows: int, names: list[str]) -> list[Finding]:
    """Report the columns in the null space of `correlation`. The one that weighs most there is taken for the total."""
    negligible = NEGLIGIBLE_EIGENVALUE * (1 - np.sqrt(len(names) / n_rows)) ** 2
    if np.linalg.eigvalsh(correlation)[0] >= negligible:
        return []
    eigenvalues, eigenvectors = np.linalg.eigh(correlation)
    null_space = eigenvectors[:, eigenvalues <= max(negligible, eigenvalues[0])]
    projections = np.linalg.norm(null_space, axis=1)
    n_involved = (projections > NEGLIGIBLE_PROJECTION).sum()
    involved = [names[j] for j in np.argsort(-projections)[:n_involved]]
    message = (
        f"Column {involved[0]!r} is a sum, a mean or another combination of "
        f"{listing(involved[1:])}. A total score cannot be analysed beside its own items; drop it."
    )
    return [Finding("dependent_columns", message, tuple(involved), "data")]


def unlinked_forms(values: Array, names: list[str]) -> list[Finding]:
    """Report a set of items that has no respondent in common with the rest, directly or through other items."""
    answered = ~np.isnan(values)
    # Start from the first respondent's items, and add those of everyone who answered one, until no more are added.
    linked = answered[0]
    n_linked = 0
    while linked.sum() > n_linked:
        n_linked = linked.sum()
        respondents = answered[:, linked].any(axis=1)
        linked = answered[respondents].any(axis=0)
    if linked.all():
        return []
    message = (
        "Nobody who answered {items} answered any other item. With nothing to link the two sets, their factors and "
        "signs cannot be aligned, and the total score means nothing. Fit them apart, or add items common to both."
    )
    return about("unlinked_items", names, linked, message, "data")
