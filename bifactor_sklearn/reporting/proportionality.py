"""Whether the general loadings are far enough from proportional to the group loadings.

If they are proportional, raising the general factor and lowering every group factor changes no item. Means of the
factors, and their relations to other variables, then cannot be split between the two (Eid, Krumm, Koch and Schulze
2018). Estimated loadings are never exactly proportional, and a fit will lean on their chance departure, with standard
errors that look finite. So that departure is tested, as the strength of an instrument would be.

There are J items and K factors, with the general factor first.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import chdtri

from ..core.arrays import Array, SymmetricMatrix
from ..core.findings import Finding
from ..core.optimize import Starts
from ..estimation.linear.extraction import extract
from ..estimation.linear.sampling_variances import SamplingVariances
from ..estimation.linear.zero_patterns import fit_pattern

SIGNIFICANCE_LEVEL = 0.001
# Under this chi-square for each degree of freedom, standard errors are too small and estimates are biased. It is the
# usual rule for a weak instrument.
WEAK_CHI2_PER_DF = 10.0
# The chi-square is only compared with these limits, so a rough fit will do.
TOL = 1e-4
MAX_ITER = 200


@dataclass(frozen=True)
class Proportionality:
    """The test of proportional loadings. A small chi-square means that they are proportional, or nearly so."""

    chi2: float
    df: int

    @property
    def critical_value(self) -> float:
        return chdtri(self.df, SIGNIFICANCE_LEVEL)

    @property
    def weak(self) -> bool:
        """Whether the loadings are too close to proportional to tell the general factor from the group factors."""
        return self.chi2 < max(WEAK_CHI2_PER_DF * self.df, self.critical_value)

    def findings(self, what: str, instead: str, whose: str = "") -> list[Finding]:
        """Return a warning if the loadings are too close to proportional.

        `what` names the quantities that cannot be split, such as "means". `instead` is a sentence on what the user can
        have in their place. `whose` is put after "the general loadings", if only some items were tested.
        """
        if not self.weak:
            return []
        if self.chi2 < self.critical_value:
            verdict = (
                f"are not identified: the general loadings{whose} are proportional to the group loadings, as far as "
                "these data can tell"
            )
        else:
            # The statistic is rough, and a significant chi-square would read as good news, so only its ratio is given.
            verdict = (
                f"are barely identified: the general loadings{whose} are nearly proportional to the group loadings. "
                f"The evidence of a difference is only about {int(self.chi2 / self.df)} times what chance would give, "
                f"and it takes {WEAK_CHI2_PER_DF:.0f} times to tell the factors apart"
            )
        message = (
            f"The {what} of the general and group factors {verdict}. More of the general factor with less of every "
            "group then gives much the same answers, so do not interpret the split or its standard errors. "
            f"{instead} Items that load on the general factor alone, as in an S-1 model, would settle it."
        )
        return [Finding("proportional_loadings", message)]


def proportionality(
    loadings: Array, correlation: Array, free: Array | None, sampling_variances: SamplingVariances
) -> Proportionality:
    """Test whether the `loadings` (J, K) on the general factor are proportional to those on the group factors.

    If they are, correlated groups with no general factor reproduce the model's own correlation matrix. The statistic is
    the chi-square of that fit. `free` (J, K) is the pattern of the loadings, or None if they were rotated.
    """
    n_items = len(loadings)
    n_groups = loadings.shape[1] - 1
    common = loadings @ correlation @ loadings.T
    # Correlated residuals are no part of the question, so they are left out.
    implied = SymmetricMatrix(common + np.diag(1 - np.diag(common)))
    discrepancy, n_samples = replace(sampling_variances, correlation=implied).discrepancy()
    if free is None:
        minimum = extract(discrepancy, n_groups, TOL, MAX_ITER, retry=False).value[0]
    else:
        free_correlations = np.tri(n_groups, k=-1, dtype=bool)
        minimum = fit_pattern(discrepancy, free[:, 1:], free_correlations, Starts(1, MAX_ITER, TOL)).value[0]
    return Proportionality(chi2=max(float(minimum * n_samples), 0.0), df=max(n_items - n_groups, 1))
