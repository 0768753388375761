"""How much the data know about each correlation of J items.

N complete normal rows leave a residual correlation with a variance of about ``psi_j psi_k / N``. A tetrachoric, or a
correlation from the few who answered both items, is far noisier, and most of the excess is particular to that pair, so
no factor absorbs it. Whatever compares two models of the matrix, or asks how well one is determined, goes through this.
"""

from dataclasses import dataclass

import numpy as np

from ...core.arrays import Array, SymmetricMatrix
from ...data.answers.matrices import complete
from .discrepancy import PRECISION_EIGENVALUE, Discrepancy, MaximumLikelihood, WeightedLeastSquares, item_precisions

# The likelihood only needs a lower N if the mean inflation is below the first of these, the largest inflation is below
# the second as a multiple of the mean, and the matrix's eigenvalues are above the third.
MILD_INFLATION = 2.0
EVEN_INFLATION = 2.0
SAFE_EIGENVALUE = 0.02
# A negative eigenvalue that is smaller in size than this is only rounding.
EIGENVALUE_ROUNDING = 1e-9
# Pairs with less than this share of the median information would only mislead a search.
NEGLIGIBLE_INFORMATION = 0.1
# However noisy the matrix is, the items' precisions are estimated with its eigenvalues raised to no more than this.
HIGHEST_EIGENVALUE_FLOOR = 0.5
# In the sampling variance of a correlation r, ``1 - r**2`` is taken to be at least this.
LOWEST_UNSHARED_VARIANCE = 0.05
# This is added to the squared differences of two models, so that identical models have equal weights on all pairs.
NEARLY_ZERO = 1e-30


@dataclass(frozen=True, eq=False)
class SamplingVariances:
    """A correlation matrix with the sampling variances of its residuals.

    Attributes
    ----------
    correlation : SymmetricMatrix of shape (J, J)
    n_samples : float
        The N of complete normal rows that the variances are compared with.
    precisions : ndarray of shape (J,)
        Roughly one over each uniqueness.
    inflation : ndarray of shape (J, J) or None
        Each residual's variance over that in `n_samples` complete normal rows. It is infinite for a pair that was not
        observed, and None stands for 1 in all pairs.
    """

    correlation: SymmetricMatrix
    n_samples: float
    precisions: Array
    inflation: Array | None = None

    @classmethod
    def normal(cls, correlation: SymmetricMatrix, n_samples: float) -> "SamplingVariances":
        """Describe the correlations of `n_samples` complete normal rows."""
        return cls(correlation, n_samples, item_precisions(correlation))

    @classmethod
    def of_pairs(
        cls, correlation: SymmetricMatrix, n_samples: float, sizes: Array, jointly: bool = False
    ) -> "SamplingVariances":
        """Describe correlations that are each as precise as one from `sizes` (J, J) normal respondents.

        A pairwise estimate r from n respondents adds ``(1 - r**2)**2 (1 / n - 1 / N)`` to its residual's variance. If
        the correlations were estimated `jointly`, the other answers have taken the common part out of that excess, and
        the variance is ``psi_j psi_k / n``.
        """
        with np.errstate(divide="ignore"):
            excess = np.maximum(n_samples / sizes - 1, 0.0)
        np.fill_diagonal(excess, 0.0)

        # Noise scatters the eigenvalues this far, so those below it say nothing of the uniquenesses.
        eigenvalue_noise = 2 * np.sqrt(len(sizes) * np.median(excess[sizes > 0]) / n_samples)
        eigenvalue_floor = float(np.clip(eigenvalue_noise, PRECISION_EIGENVALUE, HIGHEST_EIGENVALUE_FLOOR))
        precisions = item_precisions(correlation, eigenvalue_floor)

        if not jointly:
            unshared_variance = np.maximum(1 - correlation.matrix**2, LOWEST_UNSHARED_VARIANCE)
            excess *= unshared_variance**2 * np.outer(precisions, precisions)
        return cls(correlation, n_samples, precisions, inflation=1 + excess)

    def among(self, items: Array) -> "SamplingVariances":
        """Keep only these items."""
        pairs = np.ix_(items, items)
        correlation = SymmetricMatrix(self.correlation.matrix[pairs])
        inflation = None if self.inflation is None else self.inflation[pairs]
        return SamplingVariances(correlation, self.n_samples, self.precisions[items], inflation)

    def weights(self) -> Array:
        """Compute one over the sampling variance of each residual correlation (J, J)."""
        weights = self.n_samples * np.outer(self.precisions, self.precisions)
        return weights if self.inflation is None else weights / self.inflation

    def discrepancy(self) -> tuple[Discrepancy, float]:
        """Choose a discrepancy for comparing models, and give the number that turns its values into chi-squares.

        It is the likelihood, with a lower N where the inflation is mild and even, and otherwise weighted least squares.
        """
        lowest_eigenvalue = self.correlation.eigenvalues[0]
        if self.inflation is None and lowest_eigenvalue > -EIGENVALUE_ROUNDING:
            return MaximumLikelihood(self.correlation), self.n_samples

        inflation = np.ones(self.correlation.matrix.shape) if self.inflation is None else self.inflation
        pair_inflations = inflation[np.triu_indices(len(inflation), 1)]
        mean_inflation = pair_inflations.mean()
        is_mild_and_even = mean_inflation < MILD_INFLATION and pair_inflations.max() < EVEN_INFLATION * mean_inflation
        if is_mild_and_even and lowest_eigenvalue > SAFE_EIGENVALUE:
            return MaximumLikelihood(self.correlation), self.n_samples / mean_inflation

        finite_inflations = pair_inflations[np.isfinite(pair_inflations)]
        median_inflation = float(np.median(finite_inflations)) if len(finite_inflations) else 1.0
        return self._weighted_least_squares(inflation, median_inflation), self.n_samples / median_inflation

    def _weighted_least_squares(self, inflation: Array, median_inflation: float) -> WeightedLeastSquares:
        """Weight each pair by its information, on a scale on which the median pair counts as in the likelihood."""
        informative = inflation < median_inflation / NEGLIGIBLE_INFORMATION
        correlation = self.correlation
        if not informative.all():
            correlation = SymmetricMatrix(complete(correlation.matrix, informative))
        cells = informative * self.weights() * median_inflation / self.n_samples
        np.fill_diagonal(cells, self.precisions**2)
        return WeightedLeastSquares(correlation, cells)

    def chi_square(self, drop: float, first: Array, second: Array, cells: Array | None = None) -> float:
        """Turn a `drop` in discrepancy between two implied matrices (J, J) into a chi-square.

        The scale comes from the sampling variances of the pairs in which `first` and `second` differ. The discrepancy
        is weighted like the likelihood, or is least squares with the weights in `cells` (J, J).
        """
        weights = self.weights()
        pairs = np.triu(weights > 0, 1)
        is_normal_likelihood = self.inflation is None and cells is None
        if is_normal_likelihood or not pairs.any():
            return drop * self.n_samples

        if cells is None:
            cells = np.outer(self.precisions, self.precisions)
        pair_cells = cells[pairs]
        squared_differences = (first - second)[pairs] ** 2 + NEARLY_ZERO
        weighted_distance = np.sum(squared_differences * pair_cells)
        variance_along_difference = np.sum(squared_differences * pair_cells**2 / weights[pairs])
        return float(drop * weighted_distance / variance_along_difference)
