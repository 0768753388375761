"""Full-information maximum likelihood for rows with gaps."""

import numpy as np

from ...core.arrays import Array, SymmetricMatrix, apply, blocks, inner, transpose, unique_rows
from ...core.optimize import Preconditioner, minimize
from ..scoring.normal_density import RowBlock, block_rows
from ..statistics.moments import weighted_moments
from .discrepancy import Discrepancy, MaximumLikelihood
from .structure import MAX_STEP, FitBatch, PatternFitter

# A guide pays with this many incomplete rows for each parameter, and up to this many parameters.
GUIDED_ROWS, GUIDED_SIZE = 10, 1500


class FullInformation:
    """The deviance per respondent of standardized answers with gaps, without the constant in 2 pi.

    Complete rows enter through their moments. Their mean is one more row, whose determinant is already counted.
    """

    def __init__(self, values: Array, weights: Array) -> None:
        whole = ~np.isnan(values).any(axis=1)
        weights = weights / weights.sum()
        self.share = float(weights[whole].sum())
        self.n_incomplete = int((~whole).sum())
        rows, for_residual, for_determinant = values[~whole], weights[~whole], weights[~whole]
        if self.share:
            mean, covariance = weighted_moments(values[whole], weights[whole])
            self.complete = MaximumLikelihood(SymmetricMatrix(covariance))
            rows = np.vstack([rows, mean])
            for_residual, for_determinant = np.r_[for_residual, self.share], np.r_[for_determinant, 0.0]
        order = np.argsort(unique_rows(np.isnan(rows))[1], kind="stable")
        self.blocks = []
        for part in blocks(len(rows), block_rows(values.shape[1], 6)):
            block = RowBlock(rows[order[part]])
            counts = np.bincount(block.pattern, for_determinant[order[part]])
            self.blocks.append((block, for_residual[order[part]], counts))

    def __call__(self, factors: Array, psi: Array, mean: Array) -> tuple[Array, Array, Array, Array]:
        """Values (b,) and gradients in the three arguments."""
        n, n_items, n_factors = factors.shape
        value, by_factor = np.zeros(n), np.zeros(factors.shape)
        by_psi, by_mean = np.zeros(psi.shape), np.zeros(psi.shape)
        if self.share:
            value, by_factor, by_psi = (self.share * part for part in self.complete(factors, psi))
            value += self.share * self.complete.offset
        weighted = factors / psi[:, :, None]
        for rows, weights, counts in self.blocks:
            covariances, log_determinants, residuals, means, whitened = rows.condition(factors, psi, mean)
            value += log_determinants @ counts + inner(residuals, whitened) @ weights
            totals = (rows.masks.T * counts) @ covariances.reshape(n, len(counts), -1)
            scoring = apply(totals.reshape(n, n_items, n_factors, n_factors), weighted)
            by_factor += 2 * (scoring - transpose(whitened) @ (means * weights[:, None]))
            by_psi += counts @ rows.masks / psi - inner(scoring, weighted) - weights @ (whitened * whitened)
            by_mean -= 2 * weights @ whitened
        return value, by_factor, by_psi, by_mean

    def refit(
        self, structure: PatternFitter, start: FitBatch, tol: float, max_iter: int, guide: Discrepancy | None = None
    ) -> FitBatch:
        """Maximize the likelihood over the structure's parameters and the means.

        `guide` is a discrepancy of the matrix that has about the same curvature, and is far quicker than many rows.
        """
        n_items = structure.n_items

        def objective(x: Array, starts: Array) -> tuple[Array, Array]:
            by_mean = np.empty((len(x), n_items))

            def at_these_means(factors: Array, psi: Array) -> tuple[Array, Array, Array]:
                value, by_factor, by_psi, by_mean[...] = self(factors, psi, x[:, -n_items:])
                return value, by_factor, by_psi

            value, gradient = structure.evaluate(at_these_means, x[:, :-n_items], starts)
            return value, np.hstack([gradient, by_mean])

        x = np.hstack([structure.pack(start), start.mean])
        worthwhile = guide is not None and self.n_incomplete > GUIDED_ROWS * x.shape[1] and x.shape[1] <= GUIDED_SIZE
        precondition = _inverse_curvature(guide, structure, x[:, :-n_items]) if guide and worthwhile else None
        found = minimize(
            objective, x, tol=tol, max_iter=max_iter, max_step=MAX_STEP, precondition=precondition, memory=30
        )
        found.x, mean = found.x[:, :-n_items], found.x[:, -n_items:]
        fits = structure.unpack(found)
        fits.mean = mean
        return fits


def _inverse_curvature(guide: Discrepancy, structure: PatternFitter, x: Array) -> Preconditioner:
    """For each start, from differences of the guide's gradient. The means are apart from the rest."""
    size, inverses = x.shape[1], []
    for start, point in enumerate(x):
        points = point + 1e-6 * np.eye(size + 1, size, k=-1)
        parts = [
            structure.evaluate(guide, points[rows], np.full(len(points[rows]), start))[1]
            for rows in blocks(size + 1, 128)
        ]
        hessian = (np.vstack(parts)[1:] - parts[0][0]) / 1e-6
        values, vectors = np.linalg.eigh(hessian + hessian.T)
        # Nothing pulls along a direction that is quite flat, so it needs no long step.
        inverses.append(vectors / np.where(np.abs(values) < 1e-4, 1.0, np.abs(values) / 2) @ vectors.T)
    stack = np.array(inverses)
    return lambda vectors, starts: np.hstack(
        [apply(stack[starts], vectors[:, :size]), vectors[:, size:] @ guide.sample / 2]
    )
