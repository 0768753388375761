"""The normal approximation to the posterior, without a matrix of side J (G + 1).

The information about loadings (j, k) and (l, m) is ``W[j, l] M[k, m] + A[j, m] A[l, k]``, where W is the inverse of the
implied matrix, A = W Lambda Phi and M = Phi Lambda' A. Since W is diagonal but for rank K, that is one block for each
item plus a term of rank K^2, which Woodbury's identity inverts. The uniquenesses, gamma and the correlations are a
border around it. The cost is then linear in the items where a dense inverse's is cubic.
"""

import numpy as np
from scipy.linalg.lapack import dgesv

from ...core.arrays import Array, diagonal, inner, invert
from .parameters import Point


class Curvature:
    """The inverse of the information of `n_samples` rows at a point, plus the priors' precisions.

    Those are `cell_precisions` (J, K) for the point's cells and `border_precisions` for psi, gamma and the pairs, in
    that order. Inside, the coordinates are the loadings themselves and that border.
    """

    def __init__(self, point: Point, n_samples: float, cell_precisions: Array, border_precisions: Array) -> None:
        self.point, loadings, phi = point, point.loadings, point.correlation
        n_items, n_factors = loadings.shape
        self.weighted = loadings / point.psi[:, None]
        self.core = np.linalg.solve(np.eye(n_factors) + phi @ loadings.T @ self.weighted, phi)
        self.scoring = self.weighted @ self.core
        self.inverse = np.diag(1 / point.psi) - self.scoring @ self.weighted.T
        self.departure = point.departure
        spread = n_samples * (phi - self.core)

        blocks = spread / point.psi[:, None, None]
        blocks += cell_precisions[:, :1, None] * np.outer(self.departure, self.departure)
        diagonal(blocks)[:, 1:] += cell_precisions[:, 1:]
        self.blocks, log_determinants = invert(blocks)
        self.products = (self.weighted[:, :, None] * self.weighted[:, None, :]).reshape(n_items, -1)
        gram = _regroup(self.products.T @ self.blocks.reshape(n_items, -1), n_factors)
        swapped = n_samples * self.core[:, None, None, :] * self.core[None, :, :, None]
        low_rank = (swapped - self.core[:, None, :, None] * spread[None, :, None, :]).reshape(gram.shape)
        system = _low_rank_times(self.core, spread, n_samples, gram)
        diagonal(system)[...] += 1.0
        factor, _, self.middle, _ = dgesv(system, low_rank)

        crossed, own = self._border(n_samples, cell_precisions[:, 0])
        diagonal(own)[...] += border_precisions
        self.leaning = self._solve_loadings(crossed)
        own -= crossed.reshape(loadings.size, -1).T @ self.leaning.reshape(loadings.size, -1)
        self.border, log_border = invert(own)
        self.log_determinant = float(log_determinants.sum() + np.log(np.abs(factor.diagonal())).sum() + log_border)

    def _border(self, n_samples: float, departure_precisions: Array) -> tuple[Array, Array]:
        """The border's precisions with the loadings (J, K, n) and with itself (n, n)."""
        point, inverse = self.point, self.inverse
        n_items, first_pair = len(inverse), len(inverse) + len(point.gamma)
        size, gammas, pairs = first_pair + len(point.pairs), slice(n_items, first_pair), slice(first_pair, None)
        crossed, own = np.empty((*point.cells.shape, size)), np.zeros((size, size))
        crossed[:, :, :n_items] = inverse[:, None, :] * (n_samples * self.scoring.T)
        own[:n_items, :n_items] = n_samples / 2 * inverse**2
        pulls = departure_precisions[:, None] * point.groups
        crossed[:, :, gammas] = -self.departure[:, None] * pulls[:, None, :]
        own[gammas, gammas] = point.groups.T @ pulls
        if len(point.pairs):
            (a, b), loadings = point.places, point.loadings
            through = inverse @ loadings
            between, onward = loadings.T @ through, n_samples * self.scoring.T @ loadings
            crossed[:, :, pairs] = through[:, None, a] * onward[:, b] + through[:, None, b] * onward[:, a]
            own[:n_items, pairs] = n_samples * through[:, a] * through[:, b]
            own[pairs, :n_items] = own[:n_items, pairs].T
            own[pairs, pairs] = n_samples * (between[a][:, a] * between[b][:, b] + between[a][:, b] * between[b][:, a])
        return crossed, own

    def _solve_loadings(self, vectors: Array) -> Array:
        """For vectors (J, K, n), with the border held fixed."""
        n_items, n_factors = self.weighted.shape
        local = self.blocks @ vectors
        pooled = self.middle @ (self.weighted.T @ local.reshape(n_items, -1)).reshape(n_factors**2, -1)
        return local - self.blocks @ (self.weighted @ pooled.reshape(n_factors, -1)).reshape(vectors.shape)

    def solve(self, by_loading: Array, by_border: Array) -> tuple[Array, Array]:
        """The posterior covariance times a vector over the loadings (J, K) and the border."""
        border = self.border @ (by_border - by_loading.ravel() @ self.leaning.reshape(by_loading.size, -1))
        return self._solve_loadings(by_loading[:, :, None])[:, :, 0] - self.leaning @ border, border

    def covariances(self) -> tuple[Array, Array]:
        """Of each item's loadings among themselves (J, K, K), and with the border (J, K, n)."""
        n_factors = self.weighted.shape[1]
        pooled = (self.products @ _regroup(self.middle, n_factors)).reshape(self.blocks.shape)
        with_border = -(self.leaning.reshape(self.weighted.size, -1) @ self.border).reshape(self.leaning.shape)
        return self.blocks - self.blocks @ pooled @ self.blocks - with_border @ self.leaning.swapaxes(1, 2), with_border

    def cell_variances(self) -> Array:
        """Of the point's cells (J, K)."""
        (own, with_border), groups = self.covariances(), self.point.groups
        gammas = slice(len(groups), len(groups) + groups.shape[1])
        through_gamma = groups @ self.border[gammas, gammas] - 2 * self.departure @ with_border[:, :, gammas]
        variances = diagonal(own).copy()
        variances[:, 0] = own @ self.departure @ self.departure + inner(groups, through_gamma)
        return variances


def _low_rank_times(core: Array, spread: Array, n_samples: float, matrix: Array) -> Array:
    """The term of rank K^2 times a matrix (K^2, n). It is made of Kronecker products, so this takes K times less."""
    size = len(core)
    halfway = (core @ matrix.reshape(size, -1)).reshape(size, size, -1)
    swapped = (n_samples * core @ halfway).swapaxes(0, 1)
    return (swapped - spread @ halfway).reshape(matrix.shape)


def _regroup(matrix: Array, size: int) -> Array:
    """From rows (a, b) and columns (k, m) to rows (a, k) and columns (b, m), or back."""
    return matrix.reshape((size,) * 4).swapaxes(1, 2).reshape(matrix.shape)
