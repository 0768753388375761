"""Read, smooth and complete covariance and correlation matrices, which have the shape (J, J) for J items."""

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
from .matrix_labels import check_diagonal_is_there, item_names
from .weights import MAX_RESPONDENTS

# Smoothing raises the eigenvalues of a correlation matrix to this.
SMALLEST_EIGENVALUE = 1e-3
# A given correlation may differ from its mirror image, or exceed 1, by this much.
CORRELATION_ROUNDING = 1e-6
# The one-factor model that completes a matrix takes this many iterations, and its loadings are held to this size.
COMPLETION_ITERATIONS = 100
MAX_COMPLETION_LOADING = 0.95
# Keeps a divisor from being zero.
EPSILON = 1e-9


@dataclass
class GivenMoments:
    """The moments that the user gave in place of answers."""

    covariance: Array  # (J, J), symmetric
    mean: Array | None  # (J,)
    names: list[str]
    polychoric: bool  # whether the frame's attrs say that it holds polychoric correlations
    efficiency: float  # the efficiency of its correlations, relative to those of complete normal data


def read_covariance(cov: Matrix, n_samples: float, mean: Vector | None) -> GivenMoments:
    """Read and check a matrix that is given whole or as either triangle, with the other blank, zero or left out."""
    check_between("n_samples", n_samples, 1)
    if n_samples > MAX_RESPONDENTS:
        raise ValueError(f"n_samples is {n_samples:g}, and the limit is {MAX_RESPONDENTS:g}.")
    if isinstance(cov, list | tuple) and _is_ragged(cov):
        cov = _square_from_triangle(cov)
    matrix, names = _read_square(cov)
    _fill_blank_triangle(matrix)
    _check_entries(matrix, names)
    _check_implied_correlations(matrix, names)

    attrs = getattr(cov, "attrs", {})
    polychoric = attrs.get("correlation") == "polychoric"
    return GivenMoments(
        covariance=(matrix + matrix.T) / 2,
        mean=None if mean is None else _read_mean(mean, names),
        names=names,
        polychoric=polychoric,
        efficiency=attrs.get("efficiency", 1.0) if polychoric else 1.0,
    )


def _is_ragged(rows: Sequence[Array]) -> bool:
    return all(np.ndim(row) == 1 for row in rows) and len({len(row) for row in rows}) > 1


def _square_from_triangle(rows: Sequence[Array]) -> Array:
    """Put the rows of a lower or an upper triangle, with its diagonal, in a matrix whose other entries are NaN."""
    size = len(rows)
    lengths = [len(row) for row in rows]
    if lengths == list(range(1, size + 1)):
        triangle = np.tril_indices(size)
    elif lengths == list(range(size, 0, -1)):
        triangle = np.triu_indices(size)
    else:
        raise ValueError("cov has rows of unequal length that do not form a triangle with its diagonal.")
    matrix = np.full((size, size), np.nan)
    matrix[triangle] = np.concatenate(rows)
    return matrix


def _read_square(cov: Matrix) -> tuple[Array, list[str]]:
    """Return a copy of the matrix as numbers, and the names of its items."""
    if isinstance(cov, pd.DataFrame) and cov.shape[1] == cov.shape[0] + 1:
        raise ValueError(
            f"cov has one column too many. If {cov.columns[0]!r} holds the row labels, read the file with index_col=0."
        )
    table = read_table(cov)
    matrix = table.values.copy()
    if matrix.shape[0] != matrix.shape[1] or len(matrix) < 2:
        raise ValueError(
            f"cov must be a square matrix of 2 or more items; got shape {matrix.shape}. Use fit for answers."
        )
    if isinstance(cov, pd.DataFrame):
        row_labels = [str(label) for label in cov.index]
        if _may_lack_diagonal(matrix):
            check_diagonal_is_there(row_labels, table.names)
        return matrix, item_names(row_labels, table.names)
    return matrix, table.names


def _may_lack_diagonal(matrix: Array) -> bool:
    """Say whether the matrix is a triangle whose every entry could be a correlation between two different items."""
    entries = np.nan_to_num(matrix)
    is_triangle = not np.triu(entries, 1).any() or not np.tril(entries, -1).any()
    return bool(is_triangle and np.abs(entries).max() < 1)


def _fill_blank_triangle(matrix: Array) -> None:
    """If one triangle holds only NaN and zeros, and the other has no NaN, copy the other into it, in place."""
    upper = np.triu(np.ones(matrix.shape, dtype=bool), 1)
    for triangle in (upper, upper.T):
        is_blank = not np.nan_to_num(matrix[triangle]).any()
        if is_blank and not np.isnan(matrix.T[triangle]).any():
            matrix[triangle] = matrix.T[triangle]


def _check_entries(matrix: Array, names: list[str]) -> None:
    """Require a positive diagonal and finite entries."""
    not_positive = ~(np.diag(matrix) > 0)  # NaN included
    if not_positive.any():
        j = np.flatnonzero(not_positive)[0]
        raise ValueError(
            f"cov has {matrix[j, j]} on the diagonal for {names[j]!r}. It needs each item's variance, or 1 in a "
            "correlation matrix."
        )
    not_finite = ~np.isfinite(matrix)
    if not_finite.any():
        j, k = np.argwhere(not_finite)[0]
        raise ValueError(f"cov has {matrix[j, k]} for {names[j]!r} and {names[k]!r}. Every pair needs a finite value.")


def _check_implied_correlations(matrix: Array, names: list[str]) -> None:
    """Require the correlations to be symmetric and to lie between -1 and 1."""
    correlation, _ = standardize(matrix)
    asymmetric = np.abs(correlation - correlation.T) > CORRELATION_ROUNDING
    if asymmetric.any():
        j, k = np.argwhere(asymmetric)[0]
        raise ValueError(
            f"cov is not symmetric: {names[j]!r} with {names[k]!r} is {matrix[j, k]:g} one way and {matrix[k, j]:g} "
            "the other. Correct the entry, or pass one triangle alone."
        )
    out_of_range = np.abs(correlation) > 1 + CORRELATION_ROUNDING
    if out_of_range.any():
        j, k = np.argwhere(out_of_range)[0]
        raise ValueError(
            f"cov implies a correlation of {correlation[j, k]:g} between {names[j]!r} and {names[k]!r}. Check that "
            "entry, and that the diagonal holds variances or ones, not reliabilities or standard deviations."
        )


def _read_mean(mean: Vector, names: list[str]) -> Array:
    values = np.array(by_item(mean, names, "mean"), dtype=float)
    if values.shape != (len(names),) or not np.isfinite(values).all():
        raise ValueError(f"mean must hold one finite number for each of the {len(names)} items.")
    return values


def make_definite(correlation: SymmetricMatrix, lowest: float = SMALLEST_EIGENVALUE) -> Array:
    """Raise the eigenvalues of a correlation matrix to at least `lowest`, and then restore its unit diagonal."""
    definite, _ = standardize(correlation.raised(lowest))
    return definite


def smooth(correlation: SymmetricMatrix, names: list[str]) -> tuple[Array, Finding]:
    """Make a correlation matrix positive definite, and report its smallest eigenvalue and the largest change."""
    smoothed = make_definite(correlation)
    smallest = correlation.eigenvalues[0]
    change = np.abs(smoothed - correlation.matrix)
    j, k = np.unravel_index(change.argmax(), change.shape)
    message = (
        f"The correlation matrix is not positive definite (smallest eigenvalue {smallest:.3g}), so it was smoothed. "
        f"The largest change is {change[j, k]:.3g}, for {names[j]} with {names[k]}. Look for sparse categories, too "
        "few respondents or a mistyped entry; method='uls' needs no smoothing."
    )
    return smoothed, Finding("smoothed", message, (names[j], names[k]), "data")


def complete(correlation: Array, observed: Array) -> Array:
    """Fill the correlations that are not `observed` with what one factor predicts. Fits give them no weight.

    The factor is fitted to the observed correlations by least squares, starting from their first principal component.
    Given the other loadings, the best loading of item j is sum(r_jk l_k) / sum(l_k^2) over its observed pairs.
    """
    known = observed & ~np.eye(len(observed), dtype=bool)
    known_correlations = np.where(known, correlation, 0.0)
    eigenvalues, eigenvectors = np.linalg.eigh(known_correlations)
    loadings = eigenvectors[:, -1] * np.sqrt(max(eigenvalues[-1], 0.0))
    for _ in range(COMPLETION_ITERATIONS):
        best_loadings = known_correlations @ loadings / (known @ loadings**2 + EPSILON)
        # All loadings move at once, so full steps would oscillate.
        halfway = (loadings + best_loadings) / 2
        loadings = np.clip(halfway, -MAX_COMPLETION_LOADING, MAX_COMPLETION_LOADING)
    return np.where(observed, correlation, np.outer(loadings, loadings))
