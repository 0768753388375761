"""What a linear model is fitted to: a correlation matrix, with whatever else its source allows."""

from dataclasses import dataclass, field, replace

import numpy as np

from ...core.arrays import Array, SymmetricMatrix, square_root
from ...core.findings import Finding
from ...data.answers import matrices
from ...data.answers.answers import Answers
from ...data.answers.codebook import Codebook
from ...data.answers.fingerprint import Fingerprint
from ...data.answers.overlap import unpaired_finding
from ..statistics.influence import Influence
from .correlated_parts import Oblique
from .discrepancy import LOWEST_UNIQUENESS, Discrepancy, MaximumLikelihood, WeightedLeastSquares, make_discrepancy
from .fiml import FullInformation
from .sampling_variances import SamplingVariances
from .structure import FitBatch, PatternFitter

SINGULAR = 1e-9
POLYCHORIC = "normal-theory tests do not hold for polychoric correlations"
# How many times more a variance counts once a uniqueness is on its bound, and can no longer make it up to one.
STIFFNESS = 20.0


@dataclass
class Sample:
    """Deviances are per respondent, for standardized items and without constants. `constant` restores those."""

    codebook: Codebook
    fingerprint: Fingerprint
    n_samples: float
    method: str  # "ml", "uls" or "gls"
    correlation: SymmetricMatrix  # as observed; `discrepancy` may hold a smoothed copy
    observed: Array  # which pairs say anything of their correlation
    mean: Array
    scale: Array
    sampling_variances: SamplingVariances
    constant: float = np.nan
    saturated: float = np.nan
    baseline: float = np.nan
    thresholds: Array | None = None  # of ordinal answers
    polychoric: bool = False
    answer_covariance: Array | None = None  # beside polychorics
    mean_assumed: bool = False
    answers: Answers | None = None  # None if only a matrix was given
    gaps: FullInformation | None = None
    anchor: FitBatch | None = None  # a one-factor fit to the rows, if gaps are many
    robust: bool = False  # whether tests and errors are to come from a sandwich: MLR, or with `influence` WLSMV
    influence: Influence | None = None
    trace: float | None = None  # MLR's, of the unrestricted model, once a fit has needed it
    untestable: str = ""  # why there is no valid chi-square test, if there is none
    findings: list[Finding] = field(default_factory=list)
    discrepancy: Discrepancy = field(init=False)

    def __post_init__(self) -> None:
        consequence = (
            "Those pairs have no weight in the fit. A structure with exact zeros can be identified without them if "
            "other items link them; a rotation is only if the items that link them measure every factor."
        )
        if self.method != "uls" and (self.gaps is None or self.method == "gls"):
            consequence += f" method={self.method!r} needs a whole matrix, so weighted least squares stood in for it."
        self.findings += unpaired_finding(self.observed, self.codebook.names, consequence)
        matrix, lowest = self.correlation, self.correlation.eigenvalues[0]
        if self.observed.all() and lowest < {"ml": -SINGULAR, "gls": SINGULAR, "uls": -np.inf}[self.method]:
            smoothed, finding = matrices.smooth(matrix, self.codebook.names)
            matrix = SymmetricMatrix(smoothed)
            self.findings.append(finding)
        elif self.observed.all() and lowest < -SINGULAR:
            message = (
                f"The correlation matrix is not positive definite (smallest eigenvalue {lowest:.3g}). Least squares "
                "fits it unsmoothed; look for sparse categories, too few respondents or a mistyped entry."
            )
            self.findings.append(Finding("not_positive_definite", message, kind="data"))
        if self.influence is not None:
            self.discrepancy = WeightedLeastSquares(
                matrix, _cell_weights(self.influence, self.n_samples, len(self.scale))
            )
            return
        if self.polychoric:
            self.untestable = POLYCHORIC
        if lowest < SINGULAR:
            self.saturated = np.nan
            self.untestable = self.untestable or "the sample matrix is singular or not positive definite"
        self.discrepancy = make_discrepancy(self.method, matrix, self.observed)
        if self.anchor is not None and self.fits_rows:
            # The matrix only proposes, so each pair may count for what it knows.
            self.discrepancy = self.sampling_variances.discrepancy()[0]

    @property
    def fits_rows(self) -> bool:
        return self.gaps is not None and self.method == "ml"

    @property
    def method_name(self) -> str:
        if not self.robust:
            return self.method
        return "mlr" if self.influence is None else "wlsmv"

    @property
    def design_effect(self) -> float:
        return self.n_samples / self.sampling_variances.n_samples

    def finish(self, fits: FitBatch, free: Array, oblique: Oblique, tol: float, max_iter: int) -> FitBatch:
        """Where maximum likelihood has incomplete rows, go on from the fit to their matrix to the fit to the rows.

        Under WLSMV, bring back any variance that a Heywood case has pushed above one.
        """
        if self.influence is not None and fits.psi.min() < 1.1 * LOWEST_UNIQUENESS:
            cells = _cell_weights(self.influence, self.n_samples, len(self.scale))
            fits = FitBatch.join(
                [
                    _held(self.correlation, cells, fits.take([i]), free[[i % len(free)]], oblique, tol, max_iter)
                    for i in range(len(fits.psi))
                ]
            )
        if self.gaps is None or not self.fits_rows:
            return fits
        structure, start = PatternFitter(free, oblique), fits
        fits = self.gaps.refit(structure, start, tol, max_iter, self.discrepancy if self.anchor is None else None)
        if self.anchor is not None:
            second = self.gaps.refit(structure, _from_anchor(start, self.anchor), tol, max_iter)
            better = second.value < fits.value - 1e-7
            fits.put(better, second.take(better))
        fits.value -= np.nan_to_num(self.saturated)
        return fits

    def chi_square(self, drop: float, first: Array, second: Array) -> float:
        """A drop in the value of this method's finished fits, which imply these two matrices."""
        if self.fits_rows:
            return drop * self.sampling_variances.n_samples
        if self.influence is not None:
            return self.sampling_variances.chi_square(
                drop, first, second, _cell_weights(self.influence, self.n_samples, len(first))
            )
        return self.sampling_variances.chi_square(
            drop, first, second, np.ones(first.shape) if self.method == "uls" else None
        )

    def log_likelihood(self, deviance: float) -> float:
        return float(-self.n_samples * (deviance + self.constant) / 2)

    def deviance(self, fit: FitBatch) -> float:
        """Of one model, whichever method fitted it."""
        factors = fit.loadings @ square_root(fit.correlation)
        if self.gaps is not None:
            return float(self.gaps(factors, fit.psi, fit.mean)[0][0])
        likelihood = MaximumLikelihood(self.correlation)
        return float(likelihood(factors, fit.psi)[0][0] + likelihood.offset)


def _cell_weights(influence: Influence, n_samples: float, n_items: int) -> Array:
    """One over each correlation's variance per respondent. Any weight does for a variance, which is met exactly."""
    pairs, cells = influence.first != influence.second, np.zeros((n_items, n_items))
    cells[influence.first[pairs], influence.second[pairs]] = 1 / (n_samples * influence.variances[pairs])
    cells += cells.T
    return cells + np.diag(np.maximum(cells.mean(axis=1), 0.1))


def _held(
    correlation: SymmetricMatrix, cells: Array, fit: FitBatch, free: Array, oblique: Oblique, tol: float, max_iter: int
) -> FitBatch:
    """One fit with its variances held at one, by the method of multipliers: each is aimed lower by what it overshot."""
    matrix, stiff = correlation.matrix, cells + STIFFNESS * np.diag(np.diag(cells))
    for _ in range(3 if fit.psi.min() < 1.1 * LOWEST_UNIQUENESS else 0):
        held = PatternFitter(free, oblique).fit(
            WeightedLeastSquares(SymmetricMatrix(matrix), stiff), fit, tol, max_iter
        )
        fit = replace(held, n_iter=fit.n_iter, converged=fit.converged)
        matrix = matrix - np.diag(fit.scales()[0] ** 2 - 1)
    return fit


def _from_anchor(fits: FitBatch, anchor: FitBatch) -> FitBatch:
    """Starts with the anchor's first factor, means and uniquenesses, and a little of these fits' other factors."""
    start = FitBatch.guess(0.3 * fits.loadings, np.repeat(anchor.psi, len(fits.psi), axis=0))
    start.loadings[:, :, 0], start.mean[...] = anchor.loadings[0, :, 0], anchor.mean[0]
    return start
