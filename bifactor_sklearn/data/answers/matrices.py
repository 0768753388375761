"""Covariance and correlation matrices: reading, smoothing and completing them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...core.arrays import Array, SymmetricMatrix, standardize
from ...core.checks import check_between
from ...core.findings import Finding
from ...core.types import Matrix, Vector
from .frames import read_table
from .matching import by_item
from .weights import MOST_RESPONDENTS

SMALLEST_EIGENVALUE = 1e-3
NUMBERED = r"\W*(?:[vx]|var|item|test)?[ _]?(\d+)\W*"


@dataclass
class GivenMoments:
    covariance: Array
    mean: Array | None
    names: list[str]
    polychoric: bool
    efficiency: float  # of its correlations, relative to those of complete normal data


def read_covariance(cov: Matrix, n_samples: float, mean: Vector | None) -> GivenMoments:
    """A full symmetric matrix from one given whole or as either triangle (the other blank, zero or left out)."""
    check_between("n_samples", n_samples, 1)
    if n_samples > MOST_RESPONDENTS:
        raise ValueError(f"n_samples is {n_samples:g}, and the limit is {MOST_RESPONDENTS:g}.")
    if isinstance(cov, list | tuple) and all(np.ndim(row) == 1 for row in cov) and len({len(row) for row in cov}) > 1:
        cov = _from_ragged(cov)
    if isinstance(cov, pd.DataFrame) and cov.shape[1] == cov.shape[0] + 1:
        raise ValueError(
            f"cov has one column too many. If {cov.columns[0]!r} holds the row labels, read the file with index_col=0."
        )
    table = read_table(cov)
    matrix, names = table.values.copy(), table.names
    if matrix.shape[0] != matrix.shape[1] or len(matrix) < 2:
        raise ValueError(
            f"cov must be a square matrix of 2 or more items; got shape {matrix.shape}. Use fit for answers."
        )
    if isinstance(cov, pd.DataFrame):
        names = _matrix_names([str(label) for label in cov.index], names)
    upper = np.triu(np.ones(matrix.shape, dtype=bool), 1)
    for blank in (upper, upper.T):
        if not np.nan_to_num(matrix[blank]).any() and not np.isnan(matrix.T[blank]).any():
            matrix[blank] = matrix.T[blank]
    for j in np.flatnonzero(~(np.diag(matrix) > 0)):
        raise ValueError(
            f"cov has {matrix[j, j]} on the diagonal for {names[j]!r}. It needs each item's variance, or 1 in a "
            "correlation matrix."
        )
    for j, k in np.argwhere(~np.isfinite(matrix)):
        raise ValueError(f"cov has {matrix[j, k]} for {names[j]!r} and {names[k]!r}. Every pair needs a finite value.")
    correlation, _ = standardize(matrix)
    for j, k in np.argwhere(np.abs(correlation - correlation.T) > 1e-6):
        raise ValueError(
            f"cov is not symmetric: {names[j]!r} with {names[k]!r} is {matrix[j, k]:g} one way and {matrix[k, j]:g} "
            "the other. Correct the entry, or pass one triangle alone."
        )
    for j, k in np.argwhere(np.abs(correlation) > 1 + 1e-6):
        raise ValueError(
            f"cov implies a correlation of {correlation[j, k]:g} between {names[j]!r} and {names[k]!r}. Check that "
            "entry, and that the diagonal holds variances or ones, not reliabilities or standard deviations."
        )
    attrs = getattr(cov, "attrs", {})
    polychoric = attrs.get("correlation") == "polychoric"
    efficiency = attrs.get("efficiency", 1.0) if polychoric else 1.0
    return GivenMoments(
        (matrix + matrix.T) / 2, None if mean is None else _read_mean(mean, names), names, polychoric, efficiency
    )


def _matrix_names(rows: list[str], columns: list[str]) -> list[str]:
    """The fuller of the two sets of labels. In print, one usually numbers or abbreviates the other."""
    if [row.strip() for row in rows] == [column.strip() for column in columns] or _is_numbering(rows, r"(\d+)"):
        return columns
    for full, short in ((rows, columns), (columns, rows)):
        numbers = [int(found[1]) for label in full if (found := re.match(r"\W*(\d+)\W+\w", label))]
        if _is_numbering(short, NUMBERED) and not set(short) & set(full) and numbers == sorted(numbers):
            return full
        differing = [(label, whole) for label, whole in zip(short, full, strict=True) if label != whole]
        if all(_abbreviates(label, whole) and label not in full for label, whole in differing):
            return full
    row, column = next(pair for pair in zip(rows, columns, strict=True) if pair[0].strip() != pair[1].strip())
    raise ValueError(
        f"cov is mislabelled: row {row!r} stands where column {column!r} does. Rows and columns must name the same "
        "items in the same order, as in cov.loc[cov.columns]."
    )


def _is_numbering(labels: list[str], pattern: str) -> bool:
    numbers = [int(found[1]) for label in labels if (found := re.fullmatch(pattern, label, re.IGNORECASE))]
    return len(numbers) == len(labels) and numbers == sorted(set(numbers))


def _abbreviates(short: str, full: str) -> bool:
    """Whether `short` has some of the letters of `full` in order, starting with its first, and no other numbers."""
    if not set(re.findall(r"\d+", short)) <= set(re.findall(r"\d+", full)):
        return False
    letters, within = (re.sub(r"[\W\d_]", "", text.casefold()) for text in (short, full))
    rest = iter(within)
    return letters[:1] in ("", within[:1]) and all(letter in rest for letter in letters)


def _from_ragged(rows: Sequence[Array]) -> Array:
    size = len(rows)
    lengths = [len(row) for row in rows]
    if lengths not in (list(range(1, size + 1)), list(range(size, 0, -1))):
        raise ValueError("cov has rows of unequal length that do not form a triangle with its diagonal.")
    matrix = np.full((size, size), np.nan)
    matrix[np.tril_indices(size) if lengths[0] == 1 else np.triu_indices(size)] = np.concatenate(rows)
    return matrix


def _read_mean(mean: Vector, names: list[str]) -> Array:
    values = np.array(by_item(mean, names, "mean"), dtype=float)
    if values.shape != (len(names),) or not np.isfinite(values).all():
        raise ValueError(f"mean must hold one finite number for each of the {len(names)} items.")
    return values


def make_definite(correlation: SymmetricMatrix, lowest: float = SMALLEST_EIGENVALUE) -> Array:
    """Raise the low eigenvalues of a correlation matrix, and restore its unit diagonal."""
    return standardize(correlation.raised(lowest))[0]


def smooth(correlation: SymmetricMatrix, names: list[str]) -> tuple[Array, Finding]:
    """`make_definite`, with a finding that gives the smallest eigenvalue before it and the largest change."""
    smoothed, smallest = make_definite(correlation), correlation.eigenvalues[0]
    change = np.abs(smoothed - correlation.matrix)
    j, k = np.unravel_index(change.argmax(), change.shape)
    message = (
        f"The correlation matrix is not positive definite (smallest eigenvalue {smallest:.3g}), so it was smoothed. "
        f"The largest change is {change[j, k]:.3g}, for {names[j]} with {names[k]}. Look for sparse categories, too "
        "few respondents or a mistyped entry; method='uls' needs no smoothing."
    )
    return smoothed, Finding("smoothed", message, (names[j], names[k]), "data")


def complete(correlation: Array, observed: Array) -> Array:
    """Fill the entries that are not `observed` with what one factor predicts. Fits give them no weight."""
    known = observed & ~np.eye(len(observed), dtype=bool)
    entries = np.where(known, correlation, 0.0)
    values, vectors = np.linalg.eigh(entries)
    loadings = vectors[:, -1] * np.sqrt(max(values[-1], 0.0))
    for _ in range(100):
        loadings = np.clip((loadings + entries @ loadings / (known @ loadings**2 + 1e-9)) / 2, -0.95, 0.95)
    return np.where(observed, correlation, np.outer(loadings, loadings))
