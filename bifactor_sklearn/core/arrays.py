"""Small array helpers that every layer uses.

A stack of matrices has the shape (..., n, n), with any number of leading axes or none.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.lapack import dgesv, dpotrf, dtrtrs

Array = NDArray[Any]
B = TypeVar("B", bound="Batch")

# Eliminating a whole stack at once beats LAPACK for matrices of up to this many rows, if the stack has at least this
# many matrices for each of those rows.
MAX_ELIMINATION_SIZE = 12
MIN_ELIMINATION_MATRICES_PER_ROW = 8

# A direction is flat (not identified) if its eigenvalue of the information is at most this share of the median
# diagonal entry.
FLAT_EIGENVALUE_SHARE = 1e-8
# A function has no standard error if its gradient along the flat directions is longer than this.
MAX_FLAT_GRADIENT = 0.01


class Batch:
    """The base of dataclasses whose fields are arrays that share a leading axis."""

    def take(self: B, rows: Any) -> B:
        """Return a batch of these rows of every field."""
        return type(self)(**{name: array[rows] for name, array in vars(self).items()})

    def put(self: B, rows: Any, other: B) -> None:
        """Overwrite these rows of every field with the fields of `other`."""
        for name, array in vars(self).items():
            array[rows] = getattr(other, name)

    @classmethod
    def join(cls: type[B], parts: Sequence[B]) -> B:
        """Concatenate batches along their leading axis."""
        fields = {}
        for name in vars(parts[0]):
            fields[name] = np.concatenate([getattr(part, name) for part in parts])
        return cls(**fields)


def transpose(matrices: Array) -> Array:
    """Swap the last two axes."""
    return matrices.swapaxes(-1, -2)


def diagonal(matrices: Array) -> Array:
    """Return a writable view (..., n) of the diagonals of a stack of square matrices."""
    return np.einsum("...ii->...i", matrices)


def _inner(left: Array, right: Array) -> Array:
    return np.einsum("...i,...i->...", left, right)


# Inner products along the last axis. NumPy 2 has a function for it that costs less to call.
inner: Callable[[Array, Array], Array] = getattr(np, "vecdot", _inner)


def apply(matrices: Array, vectors: Array) -> Array:
    """Multiply each of the matrices (..., m, n) by its vector (..., n), which gives (..., m)."""
    return (matrices @ vectors[..., None])[..., 0]


def standardize(covariance: Array) -> tuple[Array, Array]:
    """Return the correlation matrices and the standard deviations (..., n) of a stack of covariance matrices."""
    standard_deviations = np.sqrt(diagonal(covariance))
    correlation = covariance / (standard_deviations[..., :, None] * standard_deviations[..., None, :])
    diagonal(correlation)[...] = 1.0
    return correlation, standard_deviations


def correlation_of_centered(centered: Array) -> Array:
    """Return the correlation matrix of centered columns. A column that does not vary is unrelated to the others."""
    cross_products = centered.T @ centered
    sums_of_squares = np.diag(cross_products)
    constant = sums_of_squares <= 0
    norms = np.sqrt(np.where(constant, 1.0, sums_of_squares))
    correlation = cross_products / np.outer(norms, norms)
    diagonal(correlation)[constant] = 1.0
    return correlation


def blocks(length: int, size: int) -> Iterator[slice]:
    """Yield consecutive slices of at most `size` entries that together cover `length` entries."""
    size = max(size, 1)
    return (slice(start, min(start + size, length)) for start in range(0, length, size))


def unique_rows(rows: Array) -> tuple[Array, Array]:
    """Return the index of one copy of each distinct row, and each row's place among those copies.

    Rows are compared as bytes, so the order depends on their content alone and NaN equals NaN.
    """
    if rows.dtype == bool:
        rows = np.packbits(rows, axis=1)
    rows = np.ascontiguousarray(rows)
    bytes_per_row = rows.dtype.itemsize * rows.shape[1]
    keys = rows.view(np.dtype((np.void, bytes_per_row)))[:, 0]
    _, first, inverse = np.unique(keys, return_index=True, return_inverse=True)
    return first, inverse


def invert(matrices: Array) -> tuple[Array, Array]:
    """Return the inverses and the log-determinants (...) of a stack whose symmetric parts are positive definite.

    Such matrices need no pivoting, so many small ones are eliminated together, faster than LAPACK takes them in turn.
    """
    size = matrices.shape[-1]
    is_single = matrices.size == size * size
    if is_single:
        lu_factors, _, inverse, failed = dgesv(matrices.reshape(size, size), np.eye(size))
        if not failed:
            log_determinant = np.log(np.abs(lu_factors.diagonal())).sum()
            return inverse.reshape(matrices.shape), log_determinant.reshape(matrices.shape[:-2])
    are_few = matrices.size < MIN_ELIMINATION_MATRICES_PER_ROW * size**3
    if size > MAX_ELIMINATION_SIZE or are_few:
        try:
            return np.linalg.inv(matrices), np.linalg.slogdet(matrices)[1]
        except np.linalg.LinAlgError:
            pass  # Elimination spoils only the singular matrices, not the whole stack.
    return _invert_by_elimination(matrices)


def _invert_by_elimination(matrices: Array) -> tuple[Array, Array]:
    """Return inverses and log-determinants by Gauss-Jordan elimination without pivoting, for all matrices at once."""
    size = matrices.shape[-1]
    # With the stack along the last axis, every operation runs over long contiguous rows.
    work = matrices.reshape(-1, size, size).transpose(1, 2, 0).copy()
    pivots = np.empty(work.shape[1:])
    for k in range(size):
        pivots[k] = work[k, k]
        pivot_column = work[:, k].copy()
        # The eliminated column is not needed again, so column k of the inverse is built in its place.
        work[:, k] = 0.0
        work[k, k] = 1.0
        pivot_row = work[k] / pivots[k]
        work -= pivot_column[:, None] * pivot_row
        work[k] = pivot_row
    inverses = np.ascontiguousarray(work.transpose(2, 0, 1)).reshape(matrices.shape)
    log_determinants = np.log(pivots).sum(axis=0).reshape(matrices.shape[:-2])
    return inverses, log_determinants


def square_root(correlation: Array) -> Array:
    """Return a matrix R with ``R @ R.T == correlation``. The correlation matrix may be singular."""
    eigenvalues, eigenvectors = np.linalg.eigh(correlation)
    return eigenvectors * np.sqrt(np.maximum(eigenvalues, 0.0))[..., None, :]


class SymmetricMatrix:
    """A symmetric matrix that is decomposed at most once, however many steps of a fit need its eigenvalues."""

    def __init__(self, matrix: Array) -> None:
        self.matrix = matrix
        self._decomposition: tuple[Array, Array] | None = None

    def _decompose(self) -> tuple[Array, Array]:
        if self._decomposition is None:
            self._decomposition = np.linalg.eigh(self.matrix)
        return self._decomposition

    @property
    def eigenvalues(self) -> Array:
        """The eigenvalues of the matrix, in rising order."""
        eigenvalues, _ = self._decompose()
        return eigenvalues

    def raised(self, lowest: float) -> Array:
        """Return the matrix with its eigenvalues below `lowest` raised to that."""
        eigenvalues, eigenvectors = self._decompose()
        return (eigenvectors * np.maximum(eigenvalues, lowest)) @ eigenvectors.T

    def inverse_diagonal(self, lowest: float) -> Array:
        """Return the diagonal of the inverse of ``raised(lowest)``."""
        eigenvalues, eigenvectors = self._decompose()
        return inner(eigenvectors, eigenvectors / np.maximum(eigenvalues, lowest))


def delta_method_errors(information: Array, jacobian: Array, score_covariance: Array | None = None) -> Array:
    """Return the standard errors (q,) of q functions of p parameters, by the delta method.

    With A the `information` (p, p) and D the `jacobian` (q, p), the variances are the diagonal of D A^-1 D'. With a
    `score_covariance` B (p, p), they are that of the sandwich D A^-1 B A^-1 D', for an estimator that is not efficient.
    The flat directions of A are left out of its inverse, and a function that varies along one of them gets NaN.
    """
    flat_eigenvalue = FLAT_EIGENVALUE_SHARE * np.median(np.abs(information.diagonal()))
    if score_covariance is None and _all_eigenvalues_exceed(information, flat_eigenvalue):
        cholesky_factor, _ = dpotrf(information, lower=1)
        whitened, _ = dtrtrs(cholesky_factor, jacobian.T, lower=1)
        del cholesky_factor  # as large as the information
        return np.sqrt((whitened * whitened).sum(axis=0))

    eigenvalues, eigenvectors = np.linalg.eigh(information)
    identified = eigenvalues > flat_eigenvalue
    along_eigenvectors = jacobian @ eigenvectors
    # D A^-1, over the identified directions
    influence = (along_eigenvectors[:, identified] / eigenvalues[identified]) @ eigenvectors[:, identified].T
    if score_covariance is None:
        variances = inner(influence, jacobian)
    else:
        variances = inner(influence, influence @ score_covariance)
    flat_gradient = np.linalg.norm(along_eigenvectors[:, ~identified], axis=1)
    standard_errors = np.sqrt(np.maximum(variances, 0.0))
    return np.where(flat_gradient > MAX_FLAT_GRADIENT, np.nan, standard_errors)


def _all_eigenvalues_exceed(matrix: Array, bound: float) -> bool:
    """Test this by a Cholesky factorization of the shifted matrix, which costs much less than the eigenvalues."""
    _, failed = dpotrf(matrix - bound * np.eye(len(matrix)))
    return not failed
