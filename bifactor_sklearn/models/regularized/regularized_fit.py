"""A linear fit whose loadings are posterior means, with what that changes in its standard errors, test and summary."""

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
NEGLIGIBLE = 0.04
SMALL = 0.1


@dataclass(frozen=True, eq=False)
class Shrinkage:
    """What the posterior says, beyond its means. The three arrays of errors are posterior standard deviations."""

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
        """Say in two sentences how near the data are to a second-order model, and how clean the groups are."""
        return [self._describe_departure(), self._describe_cross_loadings()]

    def _describe_departure(self) -> str:
        if self.departure < NEGLIGIBLE:
            verdict = "The data are as good as second-order"
        elif self.departure < SMALL:
            verdict = "The data are near to second-order"
        else:
            verdict = "The data are far from second-order"
        return (
            f"{verdict}: general loadings are typically {self.departure:.2f} from being proportional to group loadings."
        )

    def _describe_cross_loadings(self) -> str:
        if self.n_salient_cross >= 0.5:
            verdict = "Some items measure more than one group"
        elif self.cross_loadings < NEGLIGIBLE:
            verdict = "The groups are clean"
        else:
            verdict = "There are many small cross-loadings"
        count = round(self.n_salient_cross)
        if count == 0:
            how_many = "none is"
        elif count == 1:
            how_many = "about one is"
        else:
            how_many = f"about {count} are"
        return f"{verdict}: loadings on other groups are typically {self.cross_loadings:.2f}, and {how_many} salient."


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
        note = "Posterior standard deviations. They take the number of factors and the learned priors as given."
        return self.labelled_standard_errors(
            self.shrinkage.loading_errors.copy(),
            self.shrinkage.correlation_errors.copy(),
            self.shrinkage.uniqueness_errors.copy(),
            note,
        )

    def summary(self, estimator: str, cutoff: float, reverse: Reverse, raw: bool = False) -> Summary:
        scale = self.model.scale()
        lower, upper = self.shrinkage.omega_interval
        interval = f"Omega hierarchical is between {lower:.2f} and {upper:.2f} with 95% probability"
        if self.model.likelihood == "pattern":
            interval += ", for the underlying responses"
        given_key = scale.keys(reverse)[0][:, 0]
        model_key = scale.keys("auto")[0][:, 0]
        if not np.array_equal(given_key, model_key):
            interval += ", with the model's own key and not the one given here"
        collapsed = any(finding.code == "collapsed_factor" for finding in self.findings)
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
