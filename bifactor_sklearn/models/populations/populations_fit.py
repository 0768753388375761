"""The fit of one model in several populations: its tests, its standard errors and its summary."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ...core.arrays import Array
from ...core.findings import listing
from ...core.types import Reverse
from ...estimation.engine.basis import Basis
from ...estimation.engine.invariance import reaches
from ...estimation.engine.optimizer import Estimate
from ...estimation.engine.scaled_tests import Difference, Restriction, RobustTest, difference_scaling
from ...reporting.error_records import StandardErrors
from ...reporting.fit_indices import FitTest, root_mean_square
from ...reporting.summary import Summary
from ..common.evidence import GradedEvidence, LinearEvidence
from ..common.fit import Fit
from ..graded.graded_fit import GradedFit
from ..graded.graded_model import GradedModel
from ..linear.chi_square import METHOD_NAMES, TEST_NAMES, chi_square, no_test, unscaled_statistic
from ..linear.linear_fit import LinearFit
from ..linear.linear_model import LinearModel
from .limited_test import limited_test
from .population_errors import population_errors
from .populations_model import PopulationsModel, has_only_first_order_means
from .problem import Problem

HELD = {
    "configural": "Nothing is held equal, so each population is on its own scale",
    "thresholds": "Only thresholds are held equal, so each population's factors are on their own scale",
    "metric": "Loadings are held equal, so variances can be compared, but not means",
    "scalar": "Loadings and intercepts or thresholds are held equal, so means and variances can be compared",
    "strict": "All the items' parameters are held equal, so means and variances can be compared",
}


@dataclass(frozen=True, eq=False, kw_only=True)
class PopulationsFit(Fit):
    """`evidence` has the whole sample's size and the reference's fingerprint, and `evidences` each population's own."""

    model: PopulationsModel
    evidences: list[LinearEvidence | GradedEvidence]
    method: str
    level: str  # of invariance
    free: list[str]  # the items that are exempt from it
    estimate: Estimate
    df: float  # NaN for the graded model, whose test is left until it is asked for
    robust: RobustTest | None = None  # under MLR and WLSMV
    sample_means: Array | None = None  # (P, J) of Pearson fits

    def part(self, population: int) -> LinearFit | GradedFit:
        """One population's model beside its own evidence. It has no test of its own."""
        model = self.model.models[population]
        model = replace(model, factors=replace(model.factors, names=self.model.factors.names))
        evidence = self.evidences[population]
        if isinstance(model, GradedModel) and isinstance(evidence, GradedEvidence):
            return GradedFit(model=model, evidence=evidence, n_parameters=0, findings=[])
        if isinstance(model, LinearModel) and isinstance(evidence, LinearEvidence):
            return LinearFit(model=model, evidence=evidence, n_parameters=0, findings=[], method=self.method, df=np.nan)
        raise TypeError("The model and its evidence are of different kinds.")

    def parts(self) -> list[LinearFit | GradedFit]:
        return [self.part(population) for population in range(len(self.evidences))]

    def within(self, population: int) -> "PopulationsFit":
        """For reports: the fit with one population's standardized estimates in place of the reference's."""
        model = self.part(population).model
        shown = replace(self.model, factors=model.factors, margins=model.margins, reference=population)
        return replace(self, model=shown)

    def shares_data(self, other: Fit) -> bool:
        if not isinstance(other, PopulationsFit) or len(other.evidences) != len(self.evidences):
            return False
        if not all(part.shares_data(other_part) for part, other_part in zip(self.parts(), other.parts(), strict=True)):
            return False
        return self.sample_means is None or np.allclose(self.sample_means, np.asarray(other.sample_means, dtype=float))

    def was_fitted_to(self, values: Array, weights: Array) -> bool:
        for population, part in enumerate(self.parts()):
            rows = (values[:, -1] == population) & (weights > 0)
            if not rows.any() or not part.was_fitted_to(self.model.answers(values[rows]), weights[rows]):
                return False
        return True

    def describe(self) -> str:
        method = METHOD_NAMES.get(self.method, "a graded model by marginal maximum likelihood")
        description = f"{method}; {self.level} invariance over {len(self.evidences)} populations"
        if self.free and self.level != "configural":
            description += f", except for {', '.join(self.free)}"
        return description

    def answer_covariance(self) -> Array | None:
        return self.part(self.model.reference).answer_covariance()

    def residual_correlations(self) -> pd.DataFrame:
        tables = [part.residual_correlations() for part in self.parts()]
        return pd.concat(tables, keys=self.model.labels, names=[str(self.model.by), "item"])

    def test(self) -> FitTest:
        parts = self.parts()
        linear = [part for part in parts if isinstance(part, LinearFit)]
        if not linear:
            graded = [part for part in parts if isinstance(part, GradedFit)]
            return limited_test(graded, self.model.labels, self.estimate, self.model.shares)

        srmr = self._srmr(linear)
        srmr_bentler = srmr
        if self.sample_means is None:
            srmr_bentler = float(self.model.shares @ [part.srmr_bentler() for part in linear])
        evidences = [part.evidence for part in linear]
        for evidence in evidences:
            if evidence.untestable:
                note = no_test(f"in some population {evidence.untestable}")
                return FitTest(note, self.df, srmr, srmr_bentler=srmr_bentler)
        statistic = chi_square(evidences, self.log_likelihood, self.robust)
        note = no_test("MLR's scaling is not defined for these data") if statistic is None else TEST_NAMES[self.method]
        unscaled = None if self.robust is None else unscaled_statistic(evidences, self.log_likelihood, self.robust)
        return FitTest(note, self.df, srmr, statistic, unscaled, srmr_bentler)

    def _srmr(self, parts: list[LinearFit]) -> float:
        """The populations' SRMR, averaged by their sizes. For continuous items it takes in the residuals of the
        means."""
        srmrs = []
        for population, part in enumerate(parts):
            residuals = part.residuals()
            if self.sample_means is not None:
                of_means = (self.sample_means[population] - part.model.continuous().mean) / part.evidence.scale
                residuals = np.concatenate([residuals, of_means])
            srmrs.append(root_mean_square(residuals))
        return float(self.model.shares @ srmrs)

    def difference(self, restricted: "PopulationsFit") -> Difference:
        """The test of a `restricted` fit of the same table, which holds more equal, against this one."""
        statistic = 2 * (restricted.estimate.objective - self.estimate.objective)
        df = self.n_parameters - restricted.n_parameters
        if self.robust is None or restricted.robust is None or df <= 0:
            return Difference(statistic, df)
        information = restricted.robust.information

        def restriction() -> Restriction:
            """It is taken at the restricted estimate. Anywhere else the restricted model's directions would depend on
            which cells set the scales, and so on which population is the reference."""
            full = Basis.of(self.estimate.constraints, information.breads)
            return Restriction(information, full, Basis.of(restricted.estimate.constraints, information.breads))

        scaled = difference_scaling(restricted.robust, restricted.df, self.robust, self.df, restriction)
        return Difference(statistic, df, scaled)

    def standard_errors(self, problem: Problem, population: int) -> StandardErrors:
        """With the standardized solution of one `population`. `problem` is that of the training data."""
        model = self.model
        errors = population_errors(problem, self.estimate, self.level, population)
        source = "the information" if self.robust is None else "a sandwich estimate"
        note = f"By the delta method from {source}. Loadings are those of population {model.labels[population]!r}."
        standardized = errors.standardized
        labelled = self.within(population).labelled_standard_errors(
            standardized.loadings, standardized.correlation, standardized.uniquenesses, note
        )
        means = model.by_population(errors.means)
        if has_only_first_order_means(model.base):
            # Their split between the second-order factor and the others is a convention.
            means = means.mask(means > 0)
        variances = model.by_population(model.where_comparable(errors.variances))
        labelled = replace(labelled, factor_means=means, factor_variances=variances)
        if errors.first_order_means.size:
            first_order = model.by_population(errors.first_order_means, model.factors.names[1:])
            labelled = replace(labelled, first_order_means=first_order)
        if isinstance(model.base, LinearModel):
            labelled = replace(
                labelled, error_correlation=model.by_item(standardized.residual_correlation, model.codebook.names)
            )
        return labelled

    def summary(
        self, estimator: str, cutoff: float, reverse: Reverse, raw: bool = False, population: int | None = None
    ) -> Summary:
        """With the loadings and the reliability of one `population`, which by default is the reference."""
        model = self.model
        if population is None:
            population = model.reference
        held = self._what_is_held()
        if self.free and reaches(self.level, "metric"):
            held += f", provided that only {listing(self.free, 100)} differ"
        structure = (
            f"{held}. The reference is {model.labels[model.reference]!r}.",
            f"Loadings and reliability are those of {model.labels[population]!r}, standardized within it.",
        )
        summary = Fit.summary(self.within(population), estimator, cutoff, reverse, raw)
        summary = self.part(population).model.summarized(summary)
        return replace(summary, structure=structure, populations=self._population_table())

    def _what_is_held(self) -> str:
        """What this level holds equal, and what can therefore be compared."""
        arbitrary = self.model.arbitrary_scales
        if arbitrary is None:
            return HELD[self.level]
        if arbitrary.all():
            return "Loadings are held equal, but these items let neither variances nor means be compared at this level"
        comparable = [
            name for name, is_arbitrary in zip(self.model.factors.names, arbitrary, strict=True) if not is_arbitrary
        ]
        return f"Loadings are held equal, so only the variances of {listing(comparable)} can be compared, and no means"

    def _population_table(self) -> pd.DataFrame:
        """Each population's size, and whichever of its factors' means and variances this level lets one compare."""
        model = self.model
        sizes = [evidence.n_samples for evidence in self.evidences]
        tables = {"n": pd.DataFrame({"respondents": sizes}, model.mean_table.index)}
        if reaches(self.level, "scalar"):
            tables["means"] = model.mean_table
            if model.first_order_table is not None:
                tables["first-order means"] = model.first_order_table
        are_all_arbitrary = model.arbitrary_scales is not None and model.arbitrary_scales.all()
        if reaches(self.level, "metric") and not are_all_arbitrary:
            tables["variances"] = model.variance_table
        return pd.concat(tables, axis=1)
