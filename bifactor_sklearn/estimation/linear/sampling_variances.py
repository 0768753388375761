"""How much the data know about each correlation.

N complete normal rows leave a residual correlation with a variance of about ``psi_j psi_k / N``. A tetrachoric, or a
correlation from the few who answered both items, is far noisier, and most of the excess is that pair's own, which no
factor absorbs. Whatever compares two models of the matrix, or asks how well one is determined, goes through this.
"""

from dataclasses import dataclass

import numpy as np

from ...core.arrays import Array, SymmetricMatrix
from ...data.answers.matrices import complete
from .discrepancy import Discrepancy, MaximumLikelihood, WeightedLeastSquares, item_precisions

# Up to this inflation, on average and in the worst pair beside that, the likelihood only needs a lower N.
MILD, EVEN = 2.0, 2.0
# Pairs with less than this share of the usual information would only mislead a search.
NEGLIGIBLE = 0.1


@dataclass(frozen=True, eq=False)
class SamplingVariances:
    """`inflation` (J, J) is each residual's variance over that in `n_samples` complete normal rows; infinite for a pair
    that was not observed, and None if it is 1 for all."""

    correlation: SymmetricMatrix
    n_samples: float
    precisions: Array
    inflation: Array | None = None

    @classmethod
    def normal(cls, correlation: SymmetricMatrix, n_samples: float) -> "SamplingVariances":
        return cls(correlation, n_samples, item_precisions(correlation))

    @classmethod
    def of_pairs(
        cls, correlation: SymmetricMatrix, n_samples: float, sizes: Array, jointly: bool = False
    ) -> "SamplingVariances":
        """Each correlation is as precise as one from `sizes` normal respondents. If they were estimated `jointly`, the
        other answers have taken the common part out of the excess."""
        with np.errstate(divide="ignore"):
            shortfall = np.maximum(n_samples / sizes - 1, 0.0)
        np.fill_diagonal(shortfall, 0.0)
        # Noise spreads the eigenvalues this far, so the small ones say nothing of the uniquenesses.
        blur = 2 * np.sqrt(len(sizes) * np.median(shortfall[sizes > 0]) / n_samples)
        precisions = item_precisions(correlation, float(np.clip(blur, 0.05, 0.5)))
        if not jointly:
            shortfall *= np.maximum(1 - correlation.matrix**2, 0.05) ** 2 * np.outer(precisions, precisions)
        return cls(correlation, n_samples, precisions, 1 + shortfall)

    def among(self, items: Array) -> "SamplingVariances":
        pairs = np.ix_(items, items)
        inflation = None if self.inflation is None else self.inflation[pairs]
        return SamplingVariances(
            SymmetricMatrix(self.correlation.matrix[pairs]), self.n_samples, self.precisions[items], inflation
        )

    def weights(self) -> Array:
        """One over the variance of each residual correlation."""
        weights = self.n_samples * np.outer(self.precisions, self.precisions)
        return weights if self.inflation is None else weights / self.inflation

    def discrepancy(self) -> tuple[Discrepancy, float]:
        """One for comparing models, and the number that turns its values into chi-squares."""
        lowest = self.correlation.eigenvalues[0]
        if self.inflation is None and lowest > -1e-9:
            return MaximumLikelihood(self.correlation), self.n_samples
        inflation = np.ones(self.correlation.matrix.shape) if self.inflation is None else self.inflation
        pairs = inflation[np.triu_indices(len(inflation), 1)]
        if pairs.mean() < MILD and pairs.max() < EVEN * pairs.mean() and lowest > 0.02:
            return MaximumLikelihood(self.correlation), self.n_samples / pairs.mean()
        usual = float(np.median(pairs[np.isfinite(pairs)])) if np.isfinite(pairs).any() else 1.0
        useful, correlation = inflation < usual / NEGLIGIBLE, self.correlation
        if not useful.all():
            correlation = SymmetricMatrix(complete(correlation.matrix, useful))
        cells = useful * self.weights() * usual / self.n_samples
        np.fill_diagonal(cells, self.precisions**2)
        return WeightedLeastSquares(correlation, cells), self.n_samples / usual

    def chi_square(self, drop: float, first: Array, second: Array, cells: Array | None = None) -> float:
        """A `drop` in discrepancy between two implied matrices, in units of chi-square, by the noise where they differ.

        The discrepancy is weighted like the likelihood, or is least squares with the weights in `cells`.
        """
        pairs = np.triu(self.weights() > 0, 1)
        if (self.inflation is None and cells is None) or not pairs.any():
            return drop * self.n_samples
        change = (first - second)[pairs] ** 2 + 1e-30
        cells = (np.outer(self.precisions, self.precisions) if cells is None else cells)[pairs]
        return float(drop * np.sum(change * cells) / np.sum(change * cells**2 / self.weights()[pairs]))
