"""The means and covariances that a table implies for one population, and their first and second derivatives.

With the matrices of `cells`, and A = I + B since paths go one level deep::

    Phi   = A Psi A'                       the factors' covariances
    kappa = A alpha                        the factors' means
    Sigma = Lambda Phi Lambda' + Theta     the items' covariances
    mu    = nu + Lambda kappa              the items' means
"""

from dataclasses import dataclass

import numpy as np

from ...core.arrays import Array, diagonal, inner, transpose
from .cells import Cells, Matrices
from .jacobian import CovarianceJacobian, MomentJacobian


@dataclass(frozen=True, eq=False)
class MomentGradient:
    """The gradient of a fit function in mu (J,), in Sigma (J, J), and in the listed thresholds."""

    mean: Array
    covariance: Array
    thresholds: Array | None = None


class ImpliedMoments:
    """What the `values` (n,) of one population's `cells` imply."""

    def __init__(self, cells: Cells, values: Array) -> None:
        self.cells = cells
        self.values = values
        self.matrices = matrices = cells.fill(values)
        if not cells.factor_variances:
            diagonal(matrices.factor_covariance)[...] = 1 - inner(matrices.paths, matrices.paths)

        self.effects = np.eye(cells.n_factors) + matrices.paths  # A
        self.factor_covariance = self.effects @ matrices.factor_covariance @ self.effects.T  # Phi
        self.factor_means = self.effects @ matrices.factor_means  # kappa
        self.structure = matrices.loadings @ self.factor_covariance  # the covariances of items and factors

        common = self.structure @ matrices.loadings.T
        if not cells.residual_variances:
            diagonal(matrices.residual_covariance)[...] = 1 - common.diagonal()
        self.covariance = common + matrices.residual_covariance  # Sigma
        self.mean = matrices.intercepts + matrices.loadings @ self.factor_means  # mu

    @property
    def reduced_loadings(self) -> Array:
        """``Lambda A`` (J, K): the loadings on the disturbances zeta, which for a second-order model are its
        Schmid-Leiman form."""
        return self.matrices.loadings @ self.effects

    def covariance_jacobian(self, cells: Cells | None = None) -> CovarianceJacobian:
        """The derivatives of Sigma in the table's cells, or in other `cells` that could be freed.

        If the items have unit variances, only the entries off the diagonal are meant.
        """
        at = (cells or self.cells).at
        identity = np.eye(self.cells.n_items)
        reduced = self.reduced_loadings

        receivers = self.matrices.loadings[:, at.paths.rows]
        senders = self.structure[:, at.paths.columns]
        if not self.cells.factor_variances:
            # What a path adds to its factor's variance is taken from the disturbance.
            senders = senders - receivers * self.factor_covariance[at.paths.rows, at.paths.columns]

        pairs = [
            (identity[:, at.loadings.rows], self.structure[:, at.loadings.columns]),
            (reduced[:, at.factor_variances.rows] / 2, reduced[:, at.factor_variances.rows]),
            (reduced[:, at.factor_covariances.rows], reduced[:, at.factor_covariances.columns]),
            (receivers, senders),
            (identity[:, at.residual_covariances.rows], identity[:, at.residual_covariances.columns]),
            (identity[:, at.residual_variances.rows] / 2, identity[:, at.residual_variances.rows]),
        ]
        lefts, rights = zip(*pairs, strict=True)
        return CovarianceJacobian(np.concatenate(lefts, axis=1), np.concatenate(rights, axis=1))

    def jacobian(self, cells: Cells | None = None) -> MomentJacobian:
        """The derivatives of mu and Sigma in the table's cells, or in other `cells` that could be freed."""
        cells = cells or self.cells
        at = cells.at
        of_mean = np.zeros((cells.n_items, cells.size))
        of_mean[at.loadings.rows, at.loadings.places] = self.factor_means[at.loadings.columns]
        of_mean[:, at.paths.span] = self.matrices.loadings[:, at.paths.rows] * self.factor_means[at.paths.columns]
        of_mean[at.intercepts.rows, at.intercepts.places] = 1.0
        of_mean[:, at.factor_means.span] = self.reduced_loadings[:, at.factor_means.rows]
        return MomentJacobian(of_mean, self.covariance_jacobian(cells))

    def gradient(self, outer: MomentGradient) -> Array:
        """The chain rule: the gradient (n,) in the cells of a function whose gradient in the moments is `outer`."""
        at = self.cells.at
        by_covariance = self._by_item_covariance(outer)
        by_factor_covariance = self._by_factor_covariance(by_covariance)
        by_factor_mean = outer.mean @ self.matrices.loadings
        through_effects = by_factor_covariance @ self.effects

        # An entry off the diagonal of a symmetric matrix stands for two.
        by_disturbance = 2 * self.effects.T @ through_effects
        diagonal(by_disturbance)[...] /= 2
        by_residual = 2 * by_covariance
        diagonal(by_residual)[...] /= 2
        by_threshold = np.zeros(self.cells.thresholds.shape)
        if outer.thresholds is not None:
            by_threshold[at.thresholds.rows, at.thresholds.columns] = outer.thresholds

        by_path = 2 * through_effects @ self.matrices.factor_covariance
        by_path += by_factor_mean[:, None] * self.matrices.factor_means
        by_matrix = Matrices(
            loadings=2 * by_covariance @ self.structure + outer.mean[:, None] * self.factor_means,
            factor_covariance=by_disturbance,
            paths=by_path,
            residual_covariance=by_residual,
            intercepts=outer.mean,
            factor_means=by_factor_mean @ self.effects,
            thresholds=by_threshold,
        )
        return self.cells.read(by_matrix)

    def curvature(self, outer: MomentGradient) -> Array:
        """``tr(G d2Sigma) + g' d2mu`` (n, n), for a function with the gradients G and g of `outer`.

        It is what that function's Hessian gains because the moments are not linear in the cells, and so the difference
        between the observed information and that of a linear approximation. With M = Lambda' G Lambda, its blocks are::

            loading jk, loading j'k'        2 G[j, j'] Phi[k, k']
            loading jk, a cell of Psi or B  2 (G Lambda dPhi)[j, k] + g[j] dkappa[k]
            loading jk, factor mean m       g[j] A[k, m]
            path kl, path k'l'              2 M[k, k'] Psi[l, l']
            path kl, a cell of Psi          2 (M A dPsi)[k, l]
            path kl, factor mean l          (Lambda' g)[k]
        """
        at = self.cells.at
        loadings = at.loadings
        paths = at.paths
        structural = slice(at.factor_variances.span.start, paths.span.stop)
        by_covariance = self._by_item_covariance(outer)
        by_item_and_factor = by_covariance @ self.matrices.loadings
        by_factor_covariance = self._by_factor_covariance(by_covariance)
        by_own_mean = outer.mean[loadings.rows]

        # Each pair of blocks is filled on one side of the diagonal, and each block with itself by half.
        half = np.zeros((self.cells.size, self.cells.size))
        half[loadings.span, loadings.span] = by_covariance[np.ix_(loadings.rows, loadings.rows)]
        half[loadings.span, loadings.span] *= self.factor_covariance[np.ix_(loadings.columns, loadings.columns)]
        changes = by_item_and_factor @ self.factor_covariance_jacobian()
        half[structural, loadings.span] = 2 * changes[:, loadings.rows, loadings.columns]
        half[at.factor_means.span, loadings.span] = by_own_mean * self.effects[loadings.columns].T[at.factor_means.rows]
        if paths.size:
            is_on_receiver = paths.rows[:, None] == loadings.columns
            half[paths.span, loadings.span] += is_on_receiver * np.outer(self.factor_means[paths.columns], by_own_mean)
            half[paths.span, paths.span] = by_factor_covariance[np.ix_(paths.rows, paths.rows)]
            half[paths.span, paths.span] *= self.matrices.factor_covariance[np.ix_(paths.columns, paths.columns)]
            changes = by_factor_covariance @ self.effects @ self._disturbance_jacobian()
            half[structural.start : paths.span.start, paths.span] = 2 * changes[:, paths.rows, paths.columns]
            is_of_sender = at.factor_means.rows[:, None] == paths.columns
            half[at.factor_means.span, paths.span] = is_of_sender * (outer.mean @ self.matrices.loadings)[paths.rows]
        return half + half.T

    def factor_covariance_jacobian(self) -> Array:
        """The derivatives (s, K, K) of Phi in the s cells of the factors' variances, covariances and paths."""
        paths = self.cells.at.paths
        of_paths = np.zeros((paths.size, *self.effects.shape))
        of_paths[np.arange(paths.size), paths.rows] = self.factor_covariance[paths.columns]
        of_disturbances = self.effects @ self._disturbance_jacobian() @ self.effects.T
        changes = np.concatenate([of_disturbances, of_paths + transpose(of_paths)])
        if not self.cells.factor_variances:
            diagonal(changes)[...] = 0.0
        return changes

    def _disturbance_jacobian(self) -> Array:
        """The derivatives of Psi in its own listed cells, as a stack of (K, K) matrices."""
        at = self.cells.at
        rows = np.concatenate([at.factor_variances.rows, at.factor_covariances.rows])
        columns = np.concatenate([at.factor_variances.columns, at.factor_covariances.columns])
        changes = np.zeros((len(rows), *self.effects.shape))
        changes[np.arange(len(rows)), rows, columns] = 1.0
        changes[np.arange(len(rows)), columns, rows] = 1.0
        return changes

    def _by_item_covariance(self, outer: MomentGradient) -> Array:
        """The gradient in Sigma, without the diagonal if that cannot move."""
        if self.cells.residual_variances:
            return outer.covariance
        return outer.covariance - np.diag(outer.covariance.diagonal())

    def _by_factor_covariance(self, by_covariance: Array) -> Array:
        """The gradient in Phi, without the diagonal if that cannot move."""
        gradient = self.matrices.loadings.T @ by_covariance @ self.matrices.loadings
        if not self.cells.factor_variances:
            np.fill_diagonal(gradient, 0.0)
        return gradient
