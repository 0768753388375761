"""Whether a model fits badly enough to put its estimates in doubt.

The limits are beyond the customary ones for a good fit, and the misfit must also be more than chance. A fit is
condemned only if it is plainly bad. If just one index is beyond its limit, the finding says so and no more.
Approximations may decide whether there is a finding, but every number that it quotes is computed.

There are J items and N respondents. `implied` (J, J) is the model's correlation matrix Sigma, and `pearson` says
whether the model was fitted to Pearson correlations. SRMR is always Bentler's, for which the customary limit was set.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri

from ..core.arrays import Array
from ..core.findings import Finding
from ..estimation.linear.sampling_variances import SamplingVariances
from . import fit_indices
from .fit_indices import ChiSquare, FitTest

LOWEST_CFI = 0.90
HIGHEST_RMSEA = 0.10
HIGHEST_SRMR = 0.08
# With few degrees of freedom, residuals that are too small to matter give a high RMSEA.
FEW_DF = 10
HIGHEST_RMSEA_WITH_FEW_DF = 0.15
# Beyond these, one index is enough to call a fit plainly bad.
PLAINLY_BAD_CFI = 0.70
PLAINLY_BAD_SRMR = 0.12
# The customary limits of a good fit, and of an acceptable RMSEA.
GOOD_CFI = 0.95
GOOD_RMSEA = 0.05
GOOD_SRMR = 0.05
ACCEPTABLE_RMSEA = 0.08
# Weak items have small residuals under any model, so residuals are also judged as a share of the correlations, both as
# root mean squares. Real scales that fit well leave up to 0.2, and one factor for several mostly 0.3 or more.
HIGHEST_RESIDUAL_SHARE = 0.25
PLAINLY_BAD_RESIDUAL_SHARE = 0.3
# Residuals that reach this share of a limit are worth a test.
SUSPECT_SHARE_OF_LIMIT = 0.75
SIGNIFICANCE_LEVEL = 0.001
# The residuals' sampling variances are rough, so a statistic built on them must be this many times its critical value.
SAFETY_FACTOR = 1.5
# Indices are judged as they are printed, so that a CFI of 0.900 is never said to be under 0.90.
DIGITS = 3


def _poor_fit(evidence: str, plainly_bad: bool, pearson: bool) -> list[Finding]:
    if plainly_bad:
        message = (
            f"The model fits poorly ({evidence}), so its loadings and omega do not describe these items. See "
            "residual_correlations() for where it fails, and try more group factors or other groups."
        )
    else:
        message = (
            f"The model's fit is doubtful ({evidence}). Look in residual_correlations() for a missing group or for "
            "pairs of similar items, and report the misfit with the estimates."
        )
    if pearson:
        message += " Pearson correlations of binary or skewed items misfit on that account alone; fit those as ordinal."
    return [Finding("poor_fit", message)]


@dataclass(frozen=True)
class _Indices:
    """The three indices that a verdict rests on, rounded as they are printed."""

    cfi: float
    rmsea: float
    srmr: float

    @classmethod
    def of(cls, test: FitTest, chi2: ChiSquare) -> "_Indices":
        cfi = fit_indices.cfi(chi2.value, test.df, chi2.baseline, chi2.baseline_df)
        rmsea = fit_indices.rmsea(max(chi2.value - test.df, 0.0), test.df, chi2.n_samples)
        return cls(round(cfi, DIGITS), round(rmsea, DIGITS), round(test.srmr_bentler, DIGITS))

    @property
    def acceptable(self) -> bool:
        """Whether the fit would pass by all three, as they are customarily read."""
        return self.cfi >= GOOD_CFI and self.rmsea <= ACCEPTABLE_RMSEA and self.srmr <= HIGHEST_SRMR


def misfit_by_test(test: FitTest, n_items: int, pearson: bool, design_effect: float = 1.0) -> list[Finding]:
    """Flag a model whose chi-square is significant, and whose CFI, RMSEA or SRMR is beyond its limit.

    It is plainly bad if two of them are, or if one is far beyond. For its significance, the chi-square and N are
    divided by the `design_effect` of any survey weights. It also gets Bartlett's correction, 1 - (2 J + 11) / (6 N),
    since it runs high when there are few respondents for the items.
    """
    chi2 = test.chi_square
    if chi2 is None or not test.df > 0:
        return []
    bartlett_correction = 1 - (2 * n_items + 11) / (6 * chi2.n_samples / design_effect)
    corrected_chi2 = chi2.value * bartlett_correction / design_effect
    if not corrected_chi2 > chdtri(test.df, SIGNIFICANCE_LEVEL):
        return []

    indices = _Indices.of(test, chi2)
    highest_rmsea = HIGHEST_RMSEA_WITH_FEW_DF if test.df < FEW_DF else HIGHEST_RMSEA
    # Very reliable items magnify small residuals into a high RMSEA.
    rmsea_misleads = indices.cfi >= GOOD_CFI and indices.srmr <= GOOD_SRMR
    # The noise in polychoric correlations can take SRMR past its limit, while RMSEA allows for it.
    srmr_misleads = not pearson and indices.rmsea <= GOOD_RMSEA
    srmr_name = "SRMR" if test.srmr_bentler == test.srmr else "Bentler's SRMR"

    symptoms = []
    if indices.cfi < LOWEST_CFI:
        symptoms.append(f"CFI {indices.cfi:.3f} is under {LOWEST_CFI:.2f}")
    if indices.rmsea > highest_rmsea and not rmsea_misleads:
        symptoms.append(f"RMSEA {indices.rmsea:.3f} is over {highest_rmsea:.2f}")
    if indices.srmr > HIGHEST_SRMR and not srmr_misleads:
        symptoms.append(f"{srmr_name} {indices.srmr:.3f} is over {HIGHEST_SRMR:.2f}")
    if not symptoms:
        return []
    is_far_beyond = indices.cfi < PLAINLY_BAD_CFI or (indices.srmr > PLAINLY_BAD_SRMR and not srmr_misleads)
    return _poor_fit(", ".join(symptoms), len(symptoms) > 1 or is_far_beyond, pearson)


@dataclass(frozen=True)
class _ExcessResiduals:
    """The residual correlations less what sampling error roughly accounts for, or 0 if they are within chance.

    `srmr` is their SRMR, and `share` is their root mean square over that of the correlations.
    """

    srmr: float = 0.0
    share: float = 0.0

    @classmethod
    def of(cls, sampling_variances: SamplingVariances, implied: Array, df: float) -> "_ExcessResiduals":
        weights = sampling_variances.weights()
        pairs = np.triu(weights > 0, 1)
        if df <= 0 or not pairs.any():
            return cls()
        inverse_variances = weights[pairs]
        squared_residuals = (sampling_variances.correlation.matrix - implied)[pairs] ** 2
        rough_chi2 = inverse_variances @ squared_residuals
        if rough_chi2 < SAFETY_FACTOR * chdtri(df, SIGNIFICANCE_LEVEL):
            return cls()

        # Under a true model the chi-square has a mean of df, so each pair accounts for df / n_pairs of its variance.
        n_pairs = len(inverse_variances)
        excess_squares = squared_residuals - df / n_pairs / inverse_variances
        # Pairs count alike, except those that are known less precisely than the median one.
        pair_weights = np.minimum(inverse_variances / np.median(inverse_variances), 1.0)
        mean_excess = max(np.average(excess_squares, weights=pair_weights), 0.0)
        mean_squared_correlation = np.average(sampling_variances.correlation.matrix[pairs] ** 2, weights=pair_weights)
        return cls(
            srmr=np.sqrt(mean_excess * n_pairs / (n_pairs + len(implied))),
            share=np.sqrt(mean_excess / mean_squared_correlation),
        )

    @property
    def share_of_limit(self) -> float:
        """The larger of the two measures, as a multiple of its limit."""
        return max(self.srmr / HIGHEST_SRMR, self.share / HIGHEST_RESIDUAL_SHARE)


def has_suspect_residuals(sampling_variances: SamplingVariances, implied: Array, df: float) -> bool:
    """Return whether the residual correlations are near enough to their limits to be worth a costly test."""
    return _ExcessResiduals.of(sampling_variances, implied, df).share_of_limit > SUSPECT_SHARE_OF_LIMIT


def misfit_by_residuals(
    sampling_variances: SamplingVariances, implied: Array, df: float, pearson: bool = False
) -> list[Finding]:
    """Flag a model whose residual correlations are large, once what sampling error accounts for is taken out.

    This is for fits that have no chi-square test, or none that is cheap to compute.
    """
    excess = _ExcessResiduals.of(sampling_variances, implied, df)
    if not excess.share_of_limit > 1:
        return []
    pairs = np.triu(sampling_variances.weights() > 0, 1)
    correlations = sampling_variances.correlation.matrix[pairs]
    residual_size = fit_indices.root_mean_square(correlations - implied[pairs])
    correlation_size = fit_indices.root_mean_square(correlations)
    kind = "correlations" if pearson else "polychoric correlations"
    evidence = (
        f"{kind} with a root mean square of {correlation_size:.3f} leave residuals with one of {residual_size:.3f}"
    )
    plainly_bad = excess.srmr > PLAINLY_BAD_SRMR or excess.share > PLAINLY_BAD_RESIDUAL_SHARE
    return _poor_fit(evidence, plainly_bad, pearson)


def misfit_of_ordinal_fit(
    test: FitTest, sampling_variances: SamplingVariances, implied: Array, df: float, design_effect: float
) -> list[Finding]:
    """Flag a WLSMV or graded fit by its test or, since their CFI runs high, by its residuals.

    Those have `df` degrees of freedom. They never overrule a test that is acceptable by all three indices.
    """
    findings = misfit_by_test(test, len(implied), False, design_effect)
    if findings:
        return findings
    if test.chi_square is not None and test.df > 0 and _Indices.of(test, test.chi_square).acceptable:
        return []
    return misfit_by_residuals(sampling_variances, implied, df)
