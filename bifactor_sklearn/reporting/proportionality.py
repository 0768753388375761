"""Whether the general loadings are far enough from proportional to the group loadings.

If they are proportional, raising the general factor and lowering every group factor changes no item. Means of the
factors, and their relations to other variables, then cannot be split between the two (Eid, Krumm, Koch and Schulze
2018). Estimated loadings are never exactly proportional, and a fit will lean on their chance departure, with errors
that look finite. So that departure is tested, as the strength of an instrument would be.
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

CHANCE, TOL, STEPS = 0.001, 1e-4, 200
# The chi-square for each degree of freedom under which errors are too small and estimates biased.
WEAK = 10.0


@dataclass(frozen=True)
class Proportionality:
    chi2: float
    df: int

    @property
    def weak(self) -> bool:
        return self.chi2 < max(WEAK * self.df, chdtri(self.df, CHANCE))

    def findings(self, what: str, instead: str, whose: str = "") -> list[Finding]:
        """`what` cannot be split; the user can have it `instead` in another form."""
        if not self.weak:
            return []
        if self.chi2 < chdtri(self.df, CHANCE):
            verdict = (
                f"are not identified: the general loadings{whose} are proportional to the group loadings, as far as "
                "these data can tell"
            )
        else:
            verdict = (
                f"are barely identified: the general loadings{whose} are nearly proportional to the group loadings"
            )
        message = (
            f"The {what} of the general and group factors {verdict} (chi-square {self.chi2:.0f} on {self.df} degrees "
            "of freedom). More of the general factor with less of every group then gives the same answers, so do not "
            f"interpret the split or its errors. {instead} Items that load on the general factor alone, as in an S-1 "
            "model, would settle it."
        )
        return [Finding("proportional_loadings", message)]


def proportionality(
    loadings: Array, correlation: Array, free: Array | None, sampling_variances: SamplingVariances
) -> Proportionality:
    """How badly the model's own matrix is fitted with no general factor, but correlated groups.

    `free` is the pattern of the loadings, or None if they were rotated.
    """
    n_items, n_groups = len(loadings), loadings.shape[1] - 1
    common = loadings @ correlation @ loadings.T
    # Correlated errors are no part of the question.
    matrix = SymmetricMatrix(common + np.diag(1 - np.diag(common)))
    discrepancy, n_samples = replace(sampling_variances, correlation=matrix).discrepancy()
    if free is None:
        value = extract(discrepancy, n_groups, TOL, STEPS, retry=False).value[0]
    else:
        links = np.tri(n_groups, k=-1, dtype=bool)
        value = fit_pattern(discrepancy, free[:, 1:], links, Starts(1, STEPS, TOL)).value[0]
    return Proportionality(max(float(value * n_samples), 0.0), max(n_items - n_groups, 1))
