"""What a linear model is fitted to: the correlation matrix of J items, with whatever else its source allows."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ...core.arrays import Array, SymmetricMatrix, square_root
from ...core.findings import Finding
from ...data.answers import matrices
from ...data.answers.answers import Answers
from ...data.answers.codebook import Codebook
from ...data.answers.fingerprint import Fingerprint
from ...data.answers.overlap import unpaired_finding
from ..engine.ml import MomentLikelihood, RowLikelihood
from ..engine.mlr import ReferenceModels
from ..engine.normal_rows import NormalRows
from ..engine.objective import FitFunction
from ..engine.traces import baseline_trace, saturated_trace
from ..engine.wlsmv import DiagonalLeastSquares
from ..statistics.influence import Influence
from .correlated_parts import Oblique
from .discrepancy import LOWEST_UNIQUENESS, Discrepancy, MaximumLikelihood, WeightedLeastSquares, make_discrepancy
from .fiml import FullInformation
from .pattern_fitter import FitBatch, PatternFitter
from .sampling_variances import SamplingVariances

SINGULAR = 1e-9
# The lowest eigenvalue that each method can take without smoothing the matrix.
LOWEST_EIGENVALUE = {"ml": -SINGULAR, "gls": SINGULAR, "uls": -np.inf}
POLYCHORIC = "normal-theory tests do not hold for polychoric correlations"
# A uniqueness under this is on its bound.
ON_BOUND = 1.1 * LOWEST_UNIQUENESS
# How many times more a variance counts once its uniqueness can no longer make it up to one, and for how many rounds.
STIFFNESS = 20.0
MULTIPLIER_ROUNDS = 3


@dataclass
class Sample:
    """The sample statistics of one population.

    Deviances are minus twice a log-likelihood per respondent, for standardized items and without constants. Adding
    `constant` restores those.
    """

    codebook: Codebook
    fingerprint: Fingerprint
    n_samples: float
    method: str  # "ml", "uls" or "gls"
    correlation: SymmetricMatrix  # as observed; `discrepancy` may hold a smoothed copy
    observed: Array  # (J, J) the pairs that say anything of their correlation
    mean: Array
    scale: Array
    sampling_variances: SamplingVariances
    constant: float = np.nan
    saturated: float = np.nan  # the deviance of an unrestricted matrix
    baseline: float = np.nan  # the deviance of unrelated items
    thresholds: Array | None = None  # of ordinal answers
    polychoric: bool = False
    answer_covariance: Array | None = None  # beside polychorics
    mean_assumed: bool = False
    answers: Answers | None = None  # None if only a matrix was given
    gaps: FullInformation | None = None  # the likelihood of the rows, if answers are missing
    anchor: FitBatch | None = None  # a one-factor fit to the rows, if many answers are missing
    robust: bool = False  # whether tests and errors are to come from a sandwich: MLR, or with `influence` WLSMV
    influence: Influence | None = None
    untestable: str = ""  # why there is no valid chi-square test, if there is none
    findings: list[Finding] = field(default_factory=list)
    discrepancy: Discrepancy = field(init=False)

    def __post_init__(self) -> None:
        self.findings += self._unpaired_findings()
        matrix = self._matrix_to_fit()
        if self.influence is not None:
            self.discrepancy = WeightedLeastSquares(matrix, self._wlsmv_weights(self.influence))
            return
        if self.polychoric:
            self.untestable = POLYCHORIC
        if self.correlation.eigenvalues[0] < SINGULAR:
            self.saturated = np.nan
            self.untestable = self.untestable or "the sample matrix is singular or not positive definite"
        self.discrepancy = make_discrepancy(self.method, matrix, self.observed)
        if self.anchor is not None and self.fits_rows:
            # The matrix only proposes, so each pair may count for what it knows.
            self.discrepancy, _ = self.sampling_variances.discrepancy()

    def _unpaired_findings(self) -> list[Finding]:
        consequence = (
            "Those pairs have no weight in the fit. A structure with exact zeros can be identified without them if "
            "other items link them; a rotation is only if the items that link them measure every factor."
        )
        if self.method != "uls" and not self.fits_rows:
            consequence += f" method={self.method!r} needs a whole matrix, so weighted least squares stood in for it."
        return unpaired_finding(self.observed, self.codebook.names, consequence)

    def _matrix_to_fit(self) -> SymmetricMatrix:
        """The correlations, smoothed if the method needs that. A matrix that is not positive definite gets a
        finding."""
        lowest = self.correlation.eigenvalues[0]
        if not self.observed.all():
            return self.correlation
        if lowest < LOWEST_EIGENVALUE[self.method]:
            smoothed, finding = matrices.smooth(self.correlation, self.codebook.names)
            self.findings.append(finding)
            return SymmetricMatrix(smoothed)
        if lowest < -SINGULAR:
            message = (
                f"The correlation matrix is not positive definite (smallest eigenvalue {lowest:.3g}). Least squares "
                "fits it unsmoothed; look for sparse categories, too few respondents or a mistyped entry."
            )
            self.findings.append(Finding("not_positive_definite", message, kind="data"))
        return self.correlation

    @property
    def fits_rows(self) -> bool:
        """Whether the fit is full-information maximum likelihood."""
        return self.gaps is not None and self.method == "ml"

    @property
    def method_name(self) -> str:
        """The method as users name it."""
        if not self.robust:
            return self.method
        return "mlr" if self.influence is None else "wlsmv"

    @property
    def design_effect(self) -> float:
        return self.n_samples / self.sampling_variances.n_samples

    def fit_function(self, center: Array, unit: Array) -> FitFunction:
        """The engine's fit function of ML, MLR or WLSMV, for a model of ``(answers - center) / unit``.

        The responses beneath ordinal answers have no units, so WLSMV does not use those two.
        """
        if self.influence is not None:
            return DiagonalLeastSquares(self.influence, self.n_samples)
        if self.polychoric or self.method != "ml":
            raise ValueError("This model needs method='ml' or 'mlr' on Pearson correlations, or method='wlsmv'.")
        if self.answers is not None and (self.robust or self.gaps is not None):
            return RowLikelihood(self.answers.values, self.answers.weights, center, unit, self.robust)
        scale = self.scale / unit
        covariance = self.correlation.matrix * np.outer(scale, scale)
        return MomentLikelihood(self.n_samples, (self.mean - center) / unit, covariance, unit)

    @cached_property
    def reference_models(self) -> ReferenceModels | None:
        """What MLR needs of the saturated model and of unrelated items, or None if there is no test."""
        if self.untestable or self.answers is None:
            return None
        values = self.answers.values
        weights = self.answers.weights
        rows = NormalRows(values, weights, self.mean, self.scale, self.correlation.matrix)
        return ReferenceModels(
            saturated_trace(rows, self.observed),
            baseline_trace(values, weights),
            baseline_ratio=self.n_samples * (self.baseline - self.saturated),
            baseline_df=int(np.tril(self.observed, -1).sum()),
        )

    def finish(self, fits: FitBatch, free: Array, oblique: Oblique, tol: float, max_iter: int) -> FitBatch:
        """Go on from `fits` to the matrix to the method's own optimum. `free` has one pattern for each, or one for all.

        Maximum likelihood with missing answers goes on to the rows. WLSMV brings back any variance that a Heywood case
        has pushed above one.
        """
        if self.influence is not None and fits.psi.min() < ON_BOUND:
            weights = self._wlsmv_weights(self.influence)
            held = []
            for index in range(len(fits.psi)):
                fitter = PatternFitter(free[[index % len(free)]], oblique)
                held.append(_with_unit_variances(fits.take([index]), fitter, self.correlation, weights, tol, max_iter))
            fits = FitBatch.join(held)
        if self.gaps is None or not self.fits_rows:
            return fits

        fitter = PatternFitter(free, oblique)
        guide = self.discrepancy if self.anchor is None else None
        refitted = self.gaps.refit(fitter, fits, tol, max_iter, guide)
        if self.anchor is not None:
            from_anchor = self.gaps.refit(fitter, _starts_from_anchor(fits, self.anchor), tol, max_iter)
            is_better = from_anchor.value < refitted.value - 1e-7
            refitted.put(is_better, from_anchor.take(is_better))
        refitted.value -= np.nan_to_num(self.saturated)
        return refitted

    def chi_square(self, drop: float, first: Array, second: Array) -> float:
        """A `drop` in value between two finished fits as a chi-square. `first` and `second` are their matrices."""
        if self.fits_rows:
            return drop * self.sampling_variances.n_samples
        weights = None
        if self.influence is not None:
            weights = self._wlsmv_weights(self.influence)
        elif self.method == "uls":
            weights = np.ones(first.shape)
        return self.sampling_variances.chi_square(drop, first, second, weights)

    def log_likelihood(self, deviance: float) -> float:
        """The whole sample's log-likelihood, in the answers' own units."""
        return float(-self.n_samples * (deviance + self.constant) / 2)

    def deviance(self, fit: FitBatch) -> float:
        """The deviance of a batch of one, whichever method fitted it."""
        uncorrelated = fit.loadings @ square_root(fit.correlation)
        if self.gaps is not None:
            deviances, *_ = self.gaps(uncorrelated, fit.psi, fit.mean)
            return float(deviances[0])
        likelihood = MaximumLikelihood(self.correlation)
        discrepancies, *_ = likelihood(uncorrelated, fit.psi)
        return float(discrepancies[0] + likelihood.offset)

    def _wlsmv_weights(self, influence: Influence) -> Array:
        """One over each correlation's variance per respondent (J, J).

        Any weight would do on the diagonal, since the variances are met exactly.
        """
        is_pair = influence.first != influence.second
        weights = np.zeros(self.observed.shape)
        weights[influence.first[is_pair], influence.second[is_pair]] = 1 / (
            self.n_samples * influence.variances[is_pair]
        )
        weights += weights.T
        return weights + np.diag(np.maximum(weights.mean(axis=1), 0.1))


def _with_unit_variances(
    fit: FitBatch, fitter: PatternFitter, correlation: SymmetricMatrix, weights: Array, tol: float, max_iter: int
) -> FitBatch:
    """A batch of one with its variances held at one, by the method of multipliers.

    In each round, a variance is aimed lower by as much as it overshot.
    """
    if fit.psi.min() >= ON_BOUND:
        return fit
    target = correlation.matrix
    stiff_weights = weights + STIFFNESS * np.diag(weights.diagonal())
    for _ in range(MULTIPLIER_ROUNDS):
        held = fitter.fit(WeightedLeastSquares(SymmetricMatrix(target), stiff_weights), fit, tol, max_iter)
        fit = replace(held, n_iter=fit.n_iter, converged=fit.converged)
        target = target - np.diag(fit.scales()[0] ** 2 - 1)
    return fit


def _starts_from_anchor(fits: FitBatch, anchor: FitBatch) -> FitBatch:
    """Starts with the anchor's factor, means and uniquenesses, and a little of the other factors of these `fits`."""
    starts = FitBatch.guess(0.3 * fits.loadings, np.repeat(anchor.psi, len(fits.psi), axis=0))
    starts.loadings[:, :, 0] = anchor.loadings[0, :, 0]
    starts.mean[...] = anchor.mean[0]
    return starts
