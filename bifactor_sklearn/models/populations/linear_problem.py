"""What the normal likelihood and WLSMV share in several populations: their parameters and their starts."""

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
from ...estimation.engine.constraints import LEVELS, Estimate, reaches
from ...estimation.linear.discrepancy import LOWEST_UNIQUENESS
from ...estimation.linear.sample import Sample
from ...estimation.linear.sample_builders import answers_sample
from ...estimation.linear.sampling_variances import SamplingVariances
from ...reporting.proportionality import Proportionality
from ..common.evidence import LinearEvidence
from ..linear.linear_fit import LinearFit
from ..linear.linear_model import LinearModel
from .moments import LOWEST_VARIANCE, LinearParameters
from .problem import Placed, Problem

# Findings of the fit to the pooled matrix that hold for every population.
STRUCTURAL = ("single_item_group", "ungrouped_items", "two_item_group", "two_group_factors", "not_identified")
# The populations whose own solutions are tried as starts for all.
LARGEST = 3


class LinearProblem(Problem):
    """`single` fits the model to one sample."""

    def __init__(
        self, populations: Populations, method: str, single: Callable[[Sample], LinearFit], starts: Starts
    ) -> None:
        self.populations, self.method, self.single, self.starts = populations, method, single, starts
        ordinal, sizes = method == "wlsmv", populations.sizes
        self.levels, self.scale_free = tuple(level for level in LEVELS if ordinal or level != "thresholds"), ordinal
        self.samples, self.findings = [], []
        for label, answers in zip(populations.labels, populations.parts, strict=True):
            with in_population(label):
                self.samples.append(answers_sample(answers, method, "polychoric" if ordinal else "pearson", True))
            self.findings += of_population(label, self.samples[-1].findings)
        self.evidences = [LinearEvidence.of(sample) for sample in self.samples]
        scales, shares = np.array([sample.scale for sample in self.samples]), sizes / sizes.sum()
        self.center, self.unit = shares @ [sample.mean for sample in self.samples], np.sqrt(shares @ scales**2)
        known = [sample.codebook.levels for sample in self.samples]
        levels = [found for found in populations.pooled.levels if found is not None]
        ordered = all(each is not None for each in known) and len(levels) == len(self.unit)
        self.codebook = Codebook.of(populations.pooled, levels if ordered else None)

        self.sampling_variances = pooled_variances([sample.sampling_variances for sample in self.samples], scales)
        pooled = single(self._pooled_sample())
        self.findings += [found for found in pooled.findings if found.code in STRUCTURAL]
        thresholds = self.samples[0].thresholds
        present = np.empty((len(self.unit), 0), dtype=bool) if thresholds is None else np.isfinite(thresholds)
        self.parameters = parameters = LinearParameters(pooled.model, present)
        self.owners, at = parameters.owners, parameters.at
        self.compared = np.zeros(parameters.size, dtype=bool)
        self.compared[at["loadings"]] = self.compared[at["thresholds" if ordinal else "intercepts"]] = True
        self.lower = np.full((len(sizes), parameters.size), -np.inf)
        self.lower[:, at["uniquenesses"]] = LOWEST_UNIQUENESS * (scales / self.unit) ** 2
        self.lower[:, at["variances"]] = LOWEST_VARIANCE

    def _pooled_sample(self) -> Sample:
        sampling_variances, ones = self.sampling_variances, np.ones(len(self.unit))
        observed = sampling_variances.weights() > 0
        matrix = (
            sampling_variances.correlation
            if sampling_variances.correlation.eigenvalues[0] > 1e-6
            else SymmetricMatrix(standardize(sampling_variances.correlation.raised(0.01))[0])
        )
        fingerprint, size = self.samples[0].fingerprint, float(self.populations.sizes.sum())
        return Sample(
            self.codebook,
            fingerprint,
            size,
            "ml",
            matrix,
            observed,
            0 * ones,
            ones,
            sampling_variances,
            untestable="pooled",
        )

    @cached_property
    def apart(self) -> list[LinearModel]:
        """Each population's own fit."""
        models = []
        for label, sample in zip(self.populations.labels, self.samples, strict=True):
            plain = copy(sample)
            plain.robust = False
            with in_population(label), silence():
                models.append(self.single(plain).model)
        return models

    def _vector(self, g: int, model: LinearModel, own_scale: bool) -> Array:
        sample = self.samples[g]
        scale = sample.scale / self.unit if own_scale else np.ones(len(self.unit))
        thresholds = self.parameters.present * 0.0 if sample.thresholds is None else sample.thresholds
        return self.parameters.vector(model, (sample.mean - self.center) / self.unit, scale, thresholds)

    def _all_from(self, model: LinearModel, level: str) -> Array:
        values = np.array([self._vector(g, model, False) for g in range(len(self.samples))])
        if reaches(level, "scalar"):  # The reference has factor means of zero.
            for part in ("intercepts", "thresholds"):
                values[:, self.parameters.at[part]] = values[self.populations.reference, self.parameters.at[part]]
        return values

    def roles(self, level: str, free: Array, values: Array) -> Array:
        return self.parameters.roles(level, free, self.populations.reference, values)

    def first_values(self, level: str) -> Array:
        if reaches(level, "metric"):
            return self._all_from(self.parameters.template, level)
        return np.array([self._vector(g, model, True) for g, model in enumerate(self.apart)])

    @cached_property
    def _proportionality(self) -> Proportionality | None:
        return self.parameters.template.factors.proportionality(self.sampling_variances)

    def proportionality(self, anchors: Array) -> Proportionality | None:
        return (
            self._proportionality
            if anchors.all()
            else self.parameters.template.factors.proportionality(self.sampling_variances, anchors)
        )

    def other_values(self, level: str, found: Estimate) -> Iterator[Array]:
        """A fit on a bound is tried from the populations' own solutions. Where loadings are nearly proportional, the
        means can also go either way along a ridge, with the loadings bent to suit."""
        if not reaches(level, "metric"):
            return
        if not found.converged or (found.values < self.lower + 0.02).any():
            for g in np.argsort(-self.populations.sizes, kind="stable")[:LARGEST].tolist():
                yield self._all_from(self.apart[g], level)
        ratio = self._proportionality if reaches(level, "scalar") and not self.parameters.means_confounded else None
        if ratio is not None and ratio.weak:
            values, means = self.first_values(level), self.parameters.at["means"]
            ridge = np.linalg.svd(self.parameters.moments(values[0]).total, full_matrices=False)[2][-1]
            along = found.values[:, means] @ ridge
            values[:, means] = found.values[:, means] - np.outer(along + 1.5 * np.sign(along), ridge)
            yield values

    def placed(self, values: Array) -> Placed:
        model = self.parameters.model(values, self.codebook, self.center, self.unit)
        return Placed(model, values[self.parameters.at["means"]], np.sqrt(values[self.parameters.at["variances"]]))


def pooled_variances(all_variances: list[SamplingVariances], scales: Array) -> SamplingVariances:
    """Of the correlations within populations whose items have these `scales` (P, J)."""
    sizes = [
        np.full(each.correlation.matrix.shape, each.n_samples) / (1.0 if each.inflation is None else each.inflation)
        for each in all_variances
    ]
    shares = [size + 1e-9 * each.n_samples for size, each in zip(sizes, all_variances, strict=True)]
    covariances = [
        each.correlation.matrix * np.outer(scale, scale) for each, scale in zip(all_variances, scales, strict=True)
    ]
    correlation = SymmetricMatrix(standardize(np.average(covariances, axis=0, weights=shares))[0])
    pooled = SamplingVariances.normal(correlation, sum(each.n_samples for each in all_variances))
    if all(each.inflation is None for each in all_variances):
        return pooled
    with np.errstate(divide="ignore"):
        return replace(pooled, inflation=pooled.n_samples / np.sum(sizes, axis=0))
