"""Small array helpers that every layer uses."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.lapack import dgesv, dpotrf, dtrtrs

Array = NDArray[Any]
B = TypeVar("B", bound="Batch")


class Batch:
    """Base of dataclasses whose fields are arrays that share a leading axis."""

    def take(self: B, rows: Any) -> B:
        return type(self)(**{name: array[rows] for name, array in vars(self).items()})

    def put(self: B, rows: Any, other: B) -> None:
        for name, array in vars(self).items():
            array[rows] = getattr(other, name)

    @classmethod
    def join(cls: type[B], parts: Sequence[B]) -> B:
        return cls(**{name: np.concatenate([getattr(part, name) for part in parts]) for name in vars(parts[0])})


def transpose(matrices: Array) -> Array:
    """Swap the last two axes."""
    return matrices.swapaxes(-1, -2)


def diagonal(matrices: Array) -> Array:
    """A writable view of the diagonals of a stack of square matrices."""
    return np.einsum("...ii->...i", matrices)


def _inner(left: Array, right: Array) -> Array:
    return np.einsum("...i,...i->...", left, right)


# Inner products along the last axis. NumPy 2 has a function for it that costs less to call.
inner: Callable[[Array, Array], Array] = getattr(np, "vecdot", _inner)


def apply(matrices: Array, vectors: Array) -> Array:
    """Matrix-vector products over a stack."""
    return (matrices @ vectors[..., None])[..., 0]


def standardize(covariance: Array) -> tuple[Array, Array]:
    """Correlation matrices and standard deviations of a stack of covariance matrices."""
    scale = np.sqrt(diagonal(covariance))
    correlation = covariance / (scale[..., :, None] * scale[..., None, :])
    diagonal(correlation)[...] = 1.0
    return correlation, scale


def correlation_of(centered: Array) -> Array:
    """Of centered columns. One that does not vary is unrelated to the others."""
    products = centered.T @ centered
    flat = np.diag(products) <= 0
    scale = np.sqrt(np.diag(products) + flat)
    return products / np.outer(scale, scale) + np.diag(flat)


def blocks(length: int, size: int) -> Iterator[slice]:
    """Consecutive slices of at most `size` that cover `length`."""
    size = max(size, 1)
    return (slice(start, min(start + size, length)) for start in range(0, length, size))


def unique_rows(rows: Array) -> tuple[Array, Array]:
    """Index of one copy of each distinct row, and each row's place among those.

    Rows are compared as bytes, so the order depends on their content alone and NaN equals NaN.
    """
    rows = np.ascontiguousarray(np.packbits(rows, axis=1) if rows.dtype == bool else rows)
    keys = rows.view(np.dtype((np.void, rows.dtype.itemsize * rows.shape[1])))[:, 0]
    _, first, inverse = np.unique(keys, return_index=True, return_inverse=True)
    return first, inverse


def invert(matrices: Array) -> tuple[Array, Array]:
    """Inverses and log-determinants of a stack of matrices whose symmetric parts are positive definite.

    Such matrices need no pivoting, so many small ones are eliminated together, faster than LAPACK takes them in turn.
    """
    size = matrices.shape[-1]
    if matrices.size == size * size:
        factor, _, inverse, failed = dgesv(matrices.reshape(size, size), np.eye(size))
        if not failed:
            return inverse.reshape(matrices.shape), np.log(np.abs(factor.diagonal())).sum().reshape(matrices.shape[:-2])
    if size > 12 or matrices.size < 8 * size**3:
        try:
            return np.linalg.inv(matrices), np.linalg.slogdet(matrices)[1]
        except np.linalg.LinAlgError:
            pass  # Elimination spoils only the singular matrices, not the whole stack.
    work = matrices.reshape(-1, size, size).transpose(1, 2, 0).copy()
    pivots = np.empty(work.shape[1:])
    for k in range(size):
        pivots[k] = work[k, k]
        column = work[:, k].copy()
        work[:, k] = 0.0
        work[k, k] = 1.0
        row = work[k] / pivots[k]
        work -= column[:, None] * row
        work[k] = row
    inverse = np.ascontiguousarray(work.transpose(2, 0, 1)).reshape(matrices.shape)
    return inverse, np.log(pivots).sum(axis=0).reshape(matrices.shape[:-2])


def square_root(correlation: Array) -> Array:
    """A matrix R with ``R @ R.T == correlation``, which may be singular."""
    values, vectors = np.linalg.eigh(correlation)
    return vectors * np.sqrt(np.maximum(values, 0.0))[..., None, :]


class SymmetricMatrix:
    """A symmetric matrix that is decomposed at most once, however many steps of a fit need its eigenvalues."""

    def __init__(self, matrix: Array) -> None:
        self.matrix = matrix
        self._found: tuple[Array, Array] | None = None

    def _decompose(self) -> tuple[Array, Array]:
        if self._found is None:
            self._found = np.linalg.eigh(self.matrix)
        return self._found

    @property
    def eigenvalues(self) -> Array:
        """In rising order."""
        return self._decompose()[0]

    def raised(self, lowest: float) -> Array:
        """The matrix with its eigenvalues below `lowest` raised to that."""
        values, vectors = self._decompose()
        return (vectors * np.maximum(values, lowest)) @ vectors.T

    def inverse_diagonal(self, lowest: float) -> Array:
        """The diagonal of the inverse of ``raised(lowest)``."""
        values, vectors = self._decompose()
        return inner(vectors, vectors / np.maximum(values, lowest))


def delta_errors(information: Array, jacobian: Array, score_covariance: Array | None = None) -> Array:
    """Standard errors of functions of the parameters, or NaN for those that vary along a flat direction.

    With `score_covariance`, the sandwich form for an estimator that is not efficient.
    """
    flat = 1e-8 * np.median(np.abs(information.diagonal()))
    if score_covariance is None and not dpotrf(information - flat * np.eye(len(information)))[1]:
        whitened = dtrtrs(dpotrf(information, lower=1)[0], jacobian.T, lower=1)[0]
        return np.sqrt((whitened * whitened).sum(axis=0))
    values, vectors = np.linalg.eigh(information)
    regular = values > flat
    along = jacobian @ vectors
    influence = (along[:, regular] / values[regular]) @ vectors[:, regular].T
    variances = inner(influence, jacobian if score_covariance is None else influence @ score_covariance)
    return np.where(np.linalg.norm(along[:, ~regular], axis=1) > 0.01, np.nan, np.sqrt(np.maximum(variances, 0.0)))
