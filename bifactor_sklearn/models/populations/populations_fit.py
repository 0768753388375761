"""The fit of one model in several populations."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from ...core.arrays import Array
from ...core.findings import listing
from ...core.types import Reverse
from ...estimation.engine.basis import Basis
from ...estimation.engine.constraints import Estimate, Layout, reaches
from ...estimation.engine.sandwich import Scaling, difference_scaling
from ...estimation.graded.limited_information import Margins, whitened_margins
from ...reporting.error_records import StandardErrors
from ...reporting.fit_indices import ChiSquare, FitTest, root_mean_square
from ...reporting.summary import Summary
from ..common.evidence import GradedEvidence, LinearEvidence
from ..common.fit import Fit
from ..graded.graded_fit import SINGULAR, GradedFit, limited_note
from ..graded.graded_model import GradedModel
from ..linear.linear_fit import METHOD_NAMES, TEST_NAMES, LinearFit
from ..linear.linear_model import LinearModel
from .graded_problem import GradedParameters
from .population_errors import population_errors
from .populations_model import PopulationsModel
from .problem import Problem
from .tested import Tested

HELD = {
    "configural": "Nothing is held equal, so each population is on its own scale",
    "thresholds": "Only thresholds are held equal, so each population's factors are on their own scale",
    "metric": "Loadings are held equal, so variances can be compared, but not means",
    "scalar": "Loadings and intercepts or thresholds are held equal, so means and variances can be compared",
    "strict": "All the items' parameters are held equal, so means and variances can be compared",
}


@dataclass(frozen=True, eq=False, kw_only=True)
class PopulationsFit(Fit):
    """`evidence` has the whole sample's size, and the reference's fingerprint."""

    model: PopulationsModel
    evidences: list[LinearEvidence | GradedEvidence]
    method: str
    level: str
    free: list[str]
    estimate: Estimate
    tested: Tested
    sample_means: Array | None = None  # (P, J) of Pearson fits

    def part(self, g: int) -> LinearFit | GradedFit:
        """One population's model beside its own evidence. It has no test of its own."""
        model, evidence = self.model.models[g], self.evidences[g]
        model = replace(model, factors=replace(model.factors, names=self.model.factors.names))
        if isinstance(model, GradedModel) and isinstance(evidence, GradedEvidence):
            return GradedFit(model=model, evidence=evidence, n_parameters=0, findings=[])
        if isinstance(model, LinearModel) and isinstance(evidence, LinearEvidence):
            return LinearFit(model=model, evidence=evidence, n_parameters=0, findings=[], method=self.method, df=np.nan)
        raise TypeError("The model and its evidence are of different kinds.")

    def parts(self) -> list[LinearFit | GradedFit]:
        return [self.part(g) for g in range(len(self.evidences))]

    def shares_data(self, other: Fit) -> bool:
        if not isinstance(other, PopulationsFit) or len(other.evidences) != len(self.evidences):
            return False
        same = all(mine.shares_data(theirs) for mine, theirs in zip(self.parts(), other.parts(), strict=True))
        return same and (
            self.sample_means is None or np.allclose(self.sample_means, np.asarray(other.sample_means, dtype=float))
        )

    def was_fitted_to(self, values: Array, weights: Array) -> bool:
        for g, part in enumerate(self.parts()):
            rows = (values[:, -1] == g) & (weights > 0)
            if not rows.any() or not part.was_fitted_to(self.model.answers(values[rows]), weights[rows]):
                return False
        return True

    def describe(self) -> str:
        exempt = f", except for {', '.join(self.free)}" if self.free and self.level != "configural" else ""
        method = METHOD_NAMES.get(self.method, "a graded model by marginal maximum likelihood")
        return f"{method}; {self.level} invariance over {len(self.evidences)} populations{exempt}"

    def residual_correlations(self) -> pd.DataFrame:
        tables = [part.residual_correlations() for part in self.parts()]
        return pd.concat(tables, keys=self.model.labels, names=[str(self.model.by), "item"])

    def test(self) -> FitTest:
        parts, tested = self.parts(), self.tested
        graded = [part for part in parts if isinstance(part, GradedFit)]
        if graded:
            return self._limited_test(graded)
        residuals = [part.residuals() for part in parts if isinstance(part, LinearFit)]
        if self.sample_means is not None:
            for g, part in enumerate(part for part in parts if isinstance(part, LinearFit)):
                residuals[g] = np.r_[
                    residuals[g], (self.sample_means[g] - part.model.continuous().mean) / part.evidence.scale
                ]
        srmr = float(self.model.shares @ [root_mean_square(each) for each in residuals])
        note = (
            f"There is no chi-square test, RMSEA, CFI or TLI, because {tested.reason}."
            if tested.reason
            else TEST_NAMES[self.method]
        )
        return FitTest(note, tested.df, srmr, tested.chi_square, tested.unscaled)

    def _limited_test(self, parts: list[GradedFit]) -> FitTest:
        for label, part in zip(self.model.labels, parts, strict=True):
            if (obstacle := part.obstacle()) is not None:
                return FitTest(f"In population {label!r}: {obstacle.note}")
        parameters, name = GradedParameters(parts[0].model.parametrization()), parts[0].test_name
        evidences = [each for each in self.evidences if isinstance(each, GradedEvidence)]
        statistic, size, informations, scores, srmrs = 0.0, 0, [], [], []
        for values, part, evidence in zip(self.estimate.values, parts, evidences, strict=True):
            margins = Margins(parameters.items(values))
            jacobian = parameters.pull_back(values, margins.jacobian())
            try:
                residual, tangents = whitened_margins(margins, jacobian, evidence.proportions, evidence.products)
            except np.linalg.LinAlgError:
                return FitTest(f"{name} is not defined: {SINGULAR}.")
            statistic, size = statistic + evidence.n_complete * float(residual @ residual), size + margins.size
            informations.append(evidence.n_complete * tangents.T @ tangents)
            scores.append(evidence.n_complete * residual @ tangents)
            srmrs.append(part.srmr(margins))
        basis, n_complete = Basis(Layout(self.estimate.roles), informations), sum(each.n_complete for each in evidences)
        statistic -= np.sum(np.array(scores) * basis.solve(np.array(scores)))
        baseline, n_pairs = sum(each.baseline for each in evidences), len(parts) * len(margins.first)
        chi_square = ChiSquare(float(statistic), baseline, n_pairs, n_complete / len(parts))
        note = limited_note(name, n_complete, sum(each.n_samples for each in evidences))
        return FitTest(note, size - basis.rank, float(self.model.shares @ srmrs), chi_square)

    def difference(self, restricted: "PopulationsFit") -> tuple[float, float, tuple[Scaling, str] | None]:
        """How much worse a `restricted` fit is, on how many degrees of freedom, and how a robust method scales that."""
        mine, theirs, df = self.tested, restricted.tested, self.n_parameters - restricted.n_parameters
        difference = 2 * (restricted.estimate.objective - self.estimate.objective)
        if self.method not in ("mlr", "wlsmv") or df <= 0:
            return difference, df, None
        scales = [np.nan if each.scaling is None else each.df * each.scaling.scale for each in (theirs, mine)]
        restriction = partial(mine.restriction, self.estimate.roles, restricted.estimate.roles)
        return (
            difference,
            df,
            difference_scaling(df, scales[0] - scales[1] if self.method == "mlr" else None, restriction),
        )

    def answer_covariance(self) -> Array | None:
        return self.part(self.model.reference).answer_covariance()

    def within(self, g: int) -> "PopulationsFit":
        """For reports: with one population's standardized estimates in place of the reference's."""
        own = self.part(g).model
        return replace(self, model=replace(self.model, factors=own.factors, margins=own.margins, reference=g))

    def standard_errors(self, problem: Problem, g: int) -> StandardErrors:
        """`problem` is that of the training data."""
        model, found = (
            self.model,
            population_errors(problem, self.estimate, self.level, g, problem.rank(self.estimate)[1]),
        )
        source = "a sandwich estimate" if self.method in ("mlr", "wlsmv") else "the information"
        note = f"By the delta method from {source}. Loadings are those of population {model.labels[g]!r}."
        errors = self.within(g).labelled_errors(found.own.loadings, found.own.correlation, found.own.uniquenesses, note)
        means, first = model.by_population(found.means), None
        if found.first_order_means.size:
            first = model.by_population(found.first_order_means, model.factors.names[1:])
            if not isinstance(model.base, LinearModel) or not model.base.parameters().members[:, 0].any():
                means = means.mask(means > 0)
        pairs = model.by_item(found.own.errors, model.codebook.names) if isinstance(model.base, LinearModel) else None
        variances = model.by_population(found.variances)
        return replace(
            errors, error_correlation=pairs, factor_means=means, factor_variances=variances, first_order_means=first
        )

    def summary(
        self, estimator: str, cutoff: float, reverse: Reverse, raw: bool = False, g: int | None = None
    ) -> Summary:
        model, g = self.model, self.model.reference if g is None else g
        own, tables = (
            self.part(g).model,
            {"n": pd.DataFrame({"respondents": [each.n_samples for each in self.evidences]}, model.mean_table.index)},
        )
        if reaches(self.level, "scalar"):
            first = model.first_order_table
            tables["means"] = model.mean_table
            tables |= {} if first is None else {"first-order means": first}
        if reaches(self.level, "metric"):
            tables["variances"] = model.variance_table
        exempt = (
            f", provided that only {listing(self.free, 100)} differ"
            if self.free and reaches(self.level, "metric")
            else ""
        )
        structure = (
            f"{HELD[self.level]}{exempt}. The reference is {model.labels[model.reference]!r}.",
            f"Loadings and reliability are those of {model.labels[g]!r}, standardized within it.",
        )
        summary = Fit.summary(self.within(g), estimator, cutoff, reverse, raw)
        return replace(own.summarized(summary), structure=structure, populations=pd.concat(tables, axis=1))
