"""A linear fit whose loadings are posterior means, with what that changes in its errors, its test and its summary."""

from dataclasses import dataclass, replace

import numpy as np

from ...core.arrays import Array
from ...core.types import Reverse
from ...core.workers import Workers
from ...estimation.rotation.options import RotationOptions
from ...reporting.error_records import StandardErrors
from ...reporting.fit_indices import FitTest
from ...reporting.summary import Summary
from ..common.fit import Rows
from ..linear.linear_fit import LinearFit

# Root mean squares under which loadings count as all but zero, and as small.
NEGLIGIBLE, SMALL = 0.04, 0.1


@dataclass(frozen=True, eq=False)
class Shrinkage:
    """What the posterior says, beyond its means."""

    loading_errors: Array
    correlation_errors: Array
    uniqueness_errors: Array
    salience_probability: Array
    omega_interval: tuple[float, float]  # 95%, of omega hierarchical with the model's own key
    departure: float  # the root mean square by which general loadings depart from proportionality
    cross_loadings: float  # that of the loadings on other groups than an item's own
    n_salient_cross: float  # how many of those are expected to be salient
    log_evidence: float  # up to a constant
    omega_with_domains: float | None = None  # if domains above the groups are a reading that was not adopted

    def describe(self) -> list[str]:
        if self.departure < NEGLIGIBLE:
            order = "The data are as good as second-order"
        else:
            order = (
                "The data are near to second-order" if self.departure < SMALL else "The data are far from second-order"
            )
        if self.n_salient_cross >= 0.5:
            clean = "Some items measure more than one group"
        else:
            clean = (
                "The groups are clean" if self.cross_loadings < NEGLIGIBLE else "There are many small cross-loadings"
            )
        count = round(self.n_salient_cross)
        salient = "none is" if not count else "about one is" if count == 1 else f"about {count} are"
        return [
            f"{order}: general loadings are typically {self.departure:.2f} from being proportional to group loadings.",
            f"{clean}: loadings on other groups are typically {self.cross_loadings:.2f}, and {salient} salient.",
        ]


@dataclass(frozen=True, eq=False, kw_only=True)
class RegularizedFit(LinearFit):
    shrinkage: Shrinkage

    def describe(self) -> str:
        kind = "Pearson" if self.model.likelihood == "density" else "polychoric"
        groups = "correlated" if self.model.oblique else "uncorrelated"
        return f"empirical Bayes estimate from {kind} correlations; {groups} groups"

    def test(self) -> FitTest:
        test = super().test()
        if test.chi_square is None:
            return test
        caution = (
            "It is taken at the shrunken estimate, on effective degrees of freedom, so its p-value is approximate and "
            "errs toward accepting."
        )
        return replace(test, note=f"{test.note} {caution}")

    def standard_errors(self, rows: Rows | None, workers: Workers, options: RotationOptions | None) -> StandardErrors:
        found = self.shrinkage
        note = "Posterior standard deviations. They take the number of factors and the learned priors as given."
        errors = found.loading_errors.copy(), found.correlation_errors.copy(), found.uniqueness_errors.copy()
        return self.labelled_errors(*errors, note)

    def summary(self, estimator: str, cutoff: float, reverse: Reverse, raw: bool = False) -> Summary:
        scale, (lower, upper) = self.model.scale(), self.shrinkage.omega_interval
        interval = f"Omega hierarchical is between {lower:.2f} and {upper:.2f} with 95% probability"
        if self.model.likelihood == "pattern":
            interval += ", for the underlying responses"
        if not np.array_equal(scale.keys(reverse)[0][:, 0], scale.keys("auto")[0][:, 0]):
            interval += ", with the model's own key and not the one given here"
        collapsed = any(found.code == "collapsed_factor" for found in self.findings)
        n_groups = self.model.factors.without_layers().n_groups
        structure = self.shrinkage.describe() if n_groups > 1 and not collapsed else []
        structure += [f"{interval}.", *self._about_domains()]
        return replace(super().summary(estimator, cutoff, reverse, raw), structure=tuple(structure))

    def _about_domains(self) -> list[str]:
        domains = self.model.factors.groups_by_domain()
        tree = "ExactHierarchicalALM(parents='auto') learns that tree."
        if domains:
            held = "; ".join(f"{domain} holds {', '.join(groups) or 'none'}" for domain, groups in domains.items())
            return [
                f"Some groups lie in domains, which come between them and the general factor: {held}. Omega "
                f"hierarchical leaves out what a domain adds. {tree}"
            ]
        if self.shrinkage.omega_with_domains is not None:
            return [
                "The groups seem to cluster in domains. With a factor for each, omega hierarchical would be about "
                f"{self.shrinkage.omega_with_domains:.2f}, and the interval allows for that. {tree}"
            ]
        return []
