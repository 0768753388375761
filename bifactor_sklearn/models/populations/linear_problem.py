"""A linear model in several populations, by ML, MLR or WLSMV: its samples, its table and its starting values."""

from collections.abc import Callable, Iterator
from copy import copy
from dataclasses import replace
from functools import cached_property

import numpy as np

from ...core.arrays import Array, SymmetricMatrix, standardize
from ...core.findings import silence
from ...core.optimize import Starts
from ...data.answers.codebook import Codebook
from ...data.answers.population_column import Populations, in_population, of_population
from ...estimation.engine import invariance
from ...estimation.engine.constraints import Constraints
from ...estimation.engine.invariance import LEVELS, reaches
from ...estimation.engine.moments import ImpliedMoments
from ...estimation.engine.objective import TableObjective
from ...estimation.engine.optimizer import Estimate
from ...estimation.engine.standard_errors import DeltaMethod
from ...estimation.engine.standardized import PerParameter, StandardizedSolution
from ...estimation.linear.sample import Sample
from ...estimation.linear.sample_builders import answers_sample
from ...estimation.linear.sampling_variances import SamplingVariances
from ...reporting.proportionality import Proportionality
from ..common.evidence import LinearEvidence
from ..common.model import Continuous, Ordinal
from ..linear.from_table import factors_of_table, lower_bounds, standardized_second_order
from ..linear.linear_fit import LinearFit
from ..linear.linear_model import LinearModel
from .problem import PopulationSolution, Problem
from .small_samples import small_and_skewed

# Findings of the fit to the pooled matrix that hold for every population.
STRUCTURAL = ("single_item_group", "ungrouped_items", "two_item_group", "two_group_factors", "not_identified")
# A fit this near a bound is tried again from the solutions of so many of the largest populations.
NEAR_BOUND = 0.02
LARGEST = 3
# How far past the origin, in standard deviations, a start on the other side of a ridge puts the means.
OTHER_SIDE = 1.5
# Under WLSMV each population has a matrix with a row for each pair of items. This many entries take two gigabytes.
MOST_ENTRIES = 5 * 10**8


def check_ordinal_size(n_items: int, n_populations: int) -> None:
    """Refuse a WLSMV fit whose matrices would not fit in memory."""

    def n_entries(size: int) -> int:
        n_statistics = size * (size - 1) // 2 + 4 * size  # with four thresholds an item
        return n_populations * n_statistics**2

    if n_entries(n_items) > MOST_ENTRIES:
        most = max(size for size in range(n_items) if n_entries(size) <= MOST_ENTRIES)
        raise ValueError(
            f"With {n_populations} populations, the limit for method='wlsmv' is {most} items; got {n_items}. Use "
            "GradedBifactorIRT, or fewer populations at a time."
        )


class LinearProblem(Problem):
    """`fit_alone` fits the model to one sample. Its fit to the pooled correlations is the `template` of the table.

    The table models ``(answers - center) / unit``, with the items' pooled means and standard deviations.
    """

    objective: TableObjective

    def __init__(
        self, populations: Populations, method: str, fit_alone: Callable[[Sample], LinearFit], starts: Starts
    ) -> None:
        self.populations = populations
        self.method = method
        self.fit_alone = fit_alone
        self.starts = starts
        is_ordinal = method == "wlsmv"
        self.is_scale_free = is_ordinal
        self.levels = tuple(level for level in LEVELS if is_ordinal or level != "thresholds")

        self.samples: list[Sample] = []
        self.findings = []
        for label, answers in zip(populations.labels, populations.parts, strict=True):
            with in_population(label):
                sample = answers_sample(answers, method, "polychoric" if is_ordinal else "pearson", thresholds=True)
            self.samples.append(sample)
            self.findings += of_population(label, sample.findings)
            if not is_ordinal:
                self.findings += of_population(label, small_and_skewed(answers, method))
        self.evidences = [LinearEvidence.of(sample) for sample in self.samples]

        shares = populations.sizes / populations.sizes.sum()
        scales = np.array([sample.scale for sample in self.samples])
        self.center = shares @ [sample.mean for sample in self.samples]
        self.unit = np.sqrt(shares @ scales**2)
        self.codebook = self._shared_codebook()
        self.sampling_variances = pooled_variances([sample.sampling_variances for sample in self.samples], scales)
        pooled = fit_alone(self._pooled_sample())
        self.template = pooled.model
        self.findings += [finding for finding in pooled.findings if finding.code in STRUCTURAL]

        has_threshold = np.isfinite(self._thresholds(self.samples[0]))
        self.cells = cells = invariance.population_cells(self.template.table().cells, has_threshold)
        functions = [sample.fit_function(self.center, self.unit) for sample in self.samples]
        self.objective = TableObjective(cells, functions, lower_bounds(cells, scales / self.unit))
        self.owners = cells.owners
        locations = cells.at.thresholds if is_ordinal else cells.at.intercepts
        self.compared = cells.mark(cells.at.loadings) | cells.mark(locations)

    def _thresholds(self, sample: Sample) -> Array:
        """A sample's thresholds (J, T), with no columns if its items are continuous."""
        return np.empty((len(self.unit), 0)) if sample.thresholds is None else sample.thresholds

    def _shared_codebook(self) -> Codebook:
        """It has the items' categories only if they have some in every population."""
        pooled = self.populations.pooled
        levels = [categories for categories in pooled.levels if categories is not None]
        all_have_levels = all(sample.codebook.levels is not None for sample in self.samples)
        return Codebook.of(pooled, levels if all_have_levels and len(levels) == len(self.unit) else None)

    def _pooled_sample(self) -> Sample:
        """The correlations within populations, as if they came from one sample."""
        correlation = self.sampling_variances.correlation
        if correlation.eigenvalues[0] <= 1e-6:
            correlation = SymmetricMatrix(standardize(correlation.raised(0.01))[0])
        return Sample(
            self.codebook,
            fingerprint=self.samples[0].fingerprint,  # The pooled fit is not kept, so any will do.
            n_samples=float(self.populations.sizes.sum()),
            method="ml",
            correlation=correlation,
            observed=self.sampling_variances.weights() > 0,
            mean=np.zeros(len(self.unit)),
            scale=np.ones(len(self.unit)),
            sampling_variances=self.sampling_variances,
            untestable="pooled",
        )

    def constraints(self, level: str, exempt: Array, values: Array) -> Constraints:
        return invariance.invariance_table(self.cells, values, level, exempt, self.populations.reference).constraints

    # Starting values

    @cached_property
    def separate_models(self) -> list[LinearModel]:
        """The model as it is fitted to each population alone."""
        models = []
        for label, sample in zip(self.populations.labels, self.samples, strict=True):
            without_test = copy(sample)
            without_test.robust = False
            with in_population(label), silence():
                models.append(self.fit_alone(without_test).model)
        return models

    def _values(self, sample: Sample, model: LinearModel, scale: Array) -> Array:
        """The values (n,) of a standardized `model`, for items with this `scale` and the sample's means."""
        mean = (sample.mean - self.center) / self.unit
        return invariance.population_values(self.cells, model.table(), mean, scale, self._thresholds(sample))

    def _all_from(self, model: LinearModel, level: str) -> Array:
        """Starting values (P, n) that give every population the loadings of one `model`."""
        values = np.array([self._values(sample, model, np.ones(len(self.unit))) for sample in self.samples])
        if reaches(level, "scalar"):
            # The reference has factor means of zero, so its intercepts and thresholds are the ones that are shared.
            for block in (self.cells.at.intercepts, self.cells.at.thresholds):
                values[:, block.span] = values[self.populations.reference, block.span]
        return values

    def first_values(self, level: str) -> Array:
        if reaches(level, "metric"):
            return self._all_from(self.template, level)
        fits = zip(self.samples, self.separate_models, strict=True)
        return np.array([self._values(sample, model, sample.scale / self.unit) for sample, model in fits])

    def other_values(self, level: str, estimate: Estimate) -> Iterator[Array]:
        """A fit on a bound is tried from the populations' own solutions.

        Where general and group loadings are nearly proportional, the means can also go either way along a ridge, with
        the loadings distorted to suit. So the other way is tried too.
        """
        if not reaches(level, "metric"):
            return
        if not estimate.converged or np.any(estimate.values < self.objective.lower + NEAR_BOUND):
            by_size = np.argsort(-self.populations.sizes, kind="stable")
            for population in by_size[:LARGEST].tolist():
                yield self._all_from(self.separate_models[population], level)
        if not reaches(level, "scalar") or invariance.has_confounded_means(self.cells):
            return
        if self._proportionality is not None and self._proportionality.weak:
            yield self._across_the_ridge(level, estimate)

    def _across_the_ridge(self, level: str, estimate: Estimate) -> Array:
        """The first values, with the estimate's factor means moved through the origin along the ridge."""
        values = self.first_values(level)
        loadings = ImpliedMoments(self.cells, values[0]).reduced_loadings
        ridge = np.linalg.svd(loadings, full_matrices=False)[2][-1]
        span = self.cells.at.factor_means.span
        along_ridge = estimate.values[:, span] @ ridge
        values[:, span] = estimate.values[:, span] - np.outer(along_ridge + OTHER_SIDE * np.sign(along_ridge), ridge)
        return values

    # Results

    @cached_property
    def _proportionality(self) -> Proportionality | None:
        return self.template.factors.proportionality(self.sampling_variances)

    def proportionality(self, anchors: Array) -> Proportionality | None:
        if anchors.all():
            return self._proportionality
        return self.template.factors.proportionality(self.sampling_variances, anchors)

    def solution(self, values: Array) -> PopulationSolution:
        moments = ImpliedMoments(self.cells, values)
        matrices = moments.matrices
        scale = np.sqrt(moments.covariance.diagonal())
        margins: Continuous | Ordinal = Continuous(self.center + self.unit * moments.mean, self.unit * scale)
        if self.cells.at.thresholds.size:
            standardized = (matrices.thresholds - moments.mean[:, None]) / scale[:, None]
            margins = Ordinal(np.where(self.cells.thresholds, standardized, np.nan))
        model = replace(
            self.template,
            codebook=self.codebook,
            factors=factors_of_table(moments, self.template.factors),
            margins=margins,
            second_order=standardized_second_order(moments) or self.template.second_order,
        )
        return PopulationSolution(model, matrices.factor_means, np.sqrt(matrices.factor_covariance.diagonal()))

    def standardized_errors(self, values: Array, free: Array, delta_method: DeltaMethod) -> PerParameter:
        solution = StandardizedSolution(ImpliedMoments(self.cells, values))
        if self.cells.at.paths.size:
            return solution.second_order_errors(delta_method, equal_paths=False).schmid_leiman
        return solution.standard_errors(delta_method)


def pooled_variances(separate: list[SamplingVariances], scales: Array) -> SamplingVariances:
    """The correlations within populations, pooled, with their sampling variances.

    The populations' items have the standard deviations `scales` (P, J). Each pair counts by its effective sample size.
    """
    sizes = []
    weights = []
    covariances = []
    for variances, scale in zip(separate, scales, strict=True):
        size = np.full(variances.correlation.matrix.shape, variances.n_samples)
        sizes.append(size if variances.inflation is None else size / variances.inflation)
        weights.append(sizes[-1] + 1e-9 * variances.n_samples)  # so that a pair that nobody answered has an average
        covariances.append(variances.correlation.matrix * np.outer(scale, scale))
    correlation, _ = standardize(np.average(covariances, axis=0, weights=weights))
    pooled = SamplingVariances.normal(SymmetricMatrix(correlation), sum(variances.n_samples for variances in separate))
    if all(variances.inflation is None for variances in separate):
        return pooled
    with np.errstate(divide="ignore"):
        return replace(pooled, inflation=pooled.n_samples / np.sum(sizes, axis=0))
